"""The waits before any work: the first compile, and the command line's imports."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator

from benchmarks._measure import Figure, seconds

_SLOWING = ("PYTHONDONTWRITEBYTECODE", "QUEUECHECK_COMPILE_ALL")
_LOAD = "import queuecheck as qc; from queuecheck.sim.engines.compiled import prepare; prepare(qc.load('example:{}'))"


def python(*arguments: str, **settings: str) -> None:
    inherited = {name: value for name, value in os.environ.items() if name not in _SLOWING}
    subprocess.run([sys.executable, *arguments], env=inherited | settings, capture_output=True, check=True)


def compile_time(example: str, **settings: str) -> float:
    """A first load of the engine, less a second."""
    with tempfile.TemporaryDirectory() as cache:
        first, second = (
            seconds(lambda: python("-c", _LOAD.format(example), NUMBA_CACHE_DIR=cache, **settings), 1) for _ in range(2)
        )
    return first - second


def run() -> Iterator[Figure]:
    solving = seconds(lambda: python("-m", "queuecheck", "solve", "example:mm1"), 4)
    libraries = seconds(lambda: python("-c", "import pandas, pydantic.main, rich.console, scipy.special, typer"), 4)
    detail = f"{solving:.2f} s, of which {libraries:.2f} s is the import of those libraries alone"
    yield Figure("solve example:mm1 over importing its libraries", solving / libraries, detail, at_most=2)
    own, whole = compile_time("pair"), compile_time("pair", QUEUECHECK_COMPILE_ALL="1")
    yield Figure(
        "first compile for pair over that of everything", own / whole, f"{own:.1f} s and {whole:.1f} s", at_most=0.5
    )
