"""Compile the kernels once, and keep the machine code on disk."""

import hashlib
import sys
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, cast

import numba
from numba.core import event

from queuecheck.model.errors import UnsupportedError
from queuecheck.sim.engines import tallies
from queuecheck.sim.engines.compiled.kernels.loop import advance
from queuecheck.sim.engines.compiled.numba_extension import OPTIONS

_LOCK = threading.Lock()


def entry_point() -> Callable[[int], None]:
    """`loop.advance`, which takes the address of a `Net` and runs without the interpreter's lock."""
    with _LOCK:
        return _compiled()


@cache
def _compiled() -> Callable[[int], None]:
    if cast(Any, numba.config).DISABLE_JIT:
        raise UnsupportedError("the compiled engine cannot run with NUMBA_DISABLE_JIT set; unset it")
    return compile_cached(advance, sources())


def sources() -> list[Path]:
    """Every file that can shape the machine code."""
    return [Path(tallies.__file__), *sorted(Path(__file__).parent.rglob("*.py"))]


def compile_cached(function: Callable[[int], None], files: list[Path]) -> Callable[[int], None]:
    """Numba watches only the file of the function itself, but it files the code under the function's name.

    So the name gets a digest of all the sources. Numba writes beside the package or, failing that, in the user's
    cache folder.
    """
    digest = hashlib.blake2b(b"\0".join(path.read_bytes() for path in files), digest_size=8).hexdigest()
    function.__qualname__ = f"{function.__name__}_{digest}"
    compiled: Any = numba.njit(nogil=True, **OPTIONS)(function)
    notice = _Notice("this is done once")
    try:
        compiled.enable_caching()
    except RuntimeError:
        notice = _Notice("no folder can be written to keep it; set NUMBA_CACHE_DIR to one that can")
    with cast(Any, event).install_listener("numba:compile", notice):
        try:
            compiled.compile("void(int64)")
        except OSError:
            if not compiled.signatures:  # otherwise only the saving failed, as on a full disk
                raise
    compiled.disable_compile()
    return cast(Callable[[int], None], compiled)


class _Notice(event.Listener):
    """Speaks only if the code is not found on disk."""

    def __init__(self, remark: str) -> None:
        self._text = f"Compiling the simulation engine, which takes about half a minute ({remark}) ...\n"

    def on_start(self, _: object) -> None:
        sys.stderr.write(self._text)
        sys.stderr.flush()
        self._text = ""

    def on_end(self, _: object) -> None:
        pass
