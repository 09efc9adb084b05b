"""What the benchmarks share: timing, peak memory and the form of a figure."""

import resource
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Figure:
    """One measured ratio or size, with its target if it has one."""

    name: str
    value: float
    detail: str = ""
    at_least: float | None = None
    at_most: float | None = None

    @property
    def met(self) -> bool:
        return (self.at_least is None or self.value >= self.at_least) and (
            self.at_most is None or self.value <= self.at_most
        )

    def __str__(self) -> str:
        bounds = (("at least", self.at_least), ("at most", self.at_most))
        target = " and ".join(f"{words} {bound:g}" for words, bound in bounds if bound is not None)
        verdict = f" (target {target}: {'met' if self.met else 'MISSED'})" if target else ""
        return f"{self.name}: {self.value:.3g}{verdict}" + (f"\n    {self.detail}" if self.detail else "")


def processor_clock() -> float:
    """Processor seconds of this process and its finished children; other load on the machine hardly moves it."""
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def seconds(work: Callable[[], object], repeats: int = 3, clock: Callable[[], float] = processor_clock) -> float:
    """The shortest of several timings."""

    def once() -> float:
        start = clock()
        work()
        return clock() - start

    return min(once() for _ in range(repeats))


def peak_megabytes(program: str) -> float:
    """Peak resident memory of a fresh interpreter that runs `program`."""
    # ru_maxrss would carry over the peak of the parent process.
    report = "\nprint(next(line.split()[1] for line in open('/proc/self/status') if line.startswith('VmHWM')))"
    done = subprocess.run([sys.executable, "-c", program + report], capture_output=True, text=True, check=True)
    return int(done.stdout.split()[-1]) / 1024
