"""A sweep of 20 simulated points on one worker and on two, by the wall clock, as whole commands with their start-up."""

import subprocess
import sys
import time

from benchmarks._measure import Figure

_SWEEP = ["sweep", "example:tandem4", "--vary", "load=0.3:1.1:20", "--engine", "compiled", "--format", "csv"]
_ARRIVALS = 10_000_000


def _timed(workers: int, arrivals: int) -> tuple[float, bytes]:
    command = [sys.executable, "-m", "queuecheck", *_SWEEP, "--arrivals", str(arrivals), "--workers", str(workers)]
    start = time.perf_counter()
    table = subprocess.run(command, capture_output=True, check=True).stdout
    return time.perf_counter() - start, table


def run() -> list[Figure]:
    _timed(1, 10_000)  # so that neither run has to compile the engine
    (one, expected), (two, table) = _timed(1, _ARRIVALS), _timed(2, _ARRIVALS)
    if table != expected:
        raise AssertionError("one worker and two gave different tables")
    detail = f"tandem4, {_ARRIVALS:,} jobs a point: {one:.1f} s on one worker, {two:.1f} s on two; the same table"
    return [Figure("sweep of 20 points, speed on two workers over one", one / two, detail, at_least=1.7)]
