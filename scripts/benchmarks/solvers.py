"""The chain solvers: the targets, and the tables of docs/background/solvers.md."""

import math
from collections.abc import Callable, Iterator, Mapping
from functools import partial

import numpy as np

from benchmarks._chains import multiprocessor, packet_link, processor_blocks
from benchmarks._measure import Figure, peak_megabytes, seconds
from queuecheck.analytic import SOLVERS, Chain, rate_matrix, solve
from queuecheck.model.errors import AccuracyError, UnsupportedError

# Runs that take tens of seconds and show nothing new.
SKIPPED = {("substitution", "192 cells")}


def run() -> Iterator[Figure]:
    yield from against_line()
    yield long_batches()
    yield long_buffer()
    program = "from benchmarks.solvers import *\nsolve(multiprocessor(500, 300)).mean()"
    yield Figure("500 processors, peak memory in MB", peak_megabytes(program), at_most=2000)
    loads = (0.5, 0.9, 0.999, 0.9999999)
    yield table("by load, 10 processors", {f"load {load}": multiprocessor(10, load * 20 / 3) for load in loads})
    yield table("by size, load 0.9", {f"{n + 1} phases": multiprocessor(n, 0.6 * n) for n in (10, 50, 100, 200)})
    yield table("by batch, 5 phases, load 0.97", {f"{n} cells": packet_link(n, 0.97) for n in (4, 16, 64, 192)})
    buffers = (100, 10**4, 10**6)
    yield table("by buffer, 10 processors, load 0.9", {f"{n} places": multiprocessor(10, 6, n) for n in buffers})


def in_turn(one: Callable[[], object], other: Callable[[], object], rounds: int) -> tuple[float, float]:
    """The shortest time of each. They alternate, so that both meet the same state of the machine."""
    times = np.array([(seconds(one, 1), seconds(other, 1)) for _ in range(rounds)]).min(axis=0)
    return times[0], times[1]


def against_line() -> Iterator[Figure]:
    from line_solver.lib.thirdparty.smc import qbd_cr

    for processors, rounds in ((10, 200), (50, 40), (200, 8)):
        down, local, up = processor_blocks(processors, 0.6 * processors)
        ours, theirs = partial(rate_matrix, {-1: down, 0: local, 1: up}), partial(qbd_cr, down, local, up)
        np.testing.assert_allclose(ours(), theirs()["R"], rtol=0, atol=1e-10)
        our_time, their_time = in_turn(ours, theirs, rounds)
        detail = f"{1e3 * our_time:.3g} ms against {1e3 * their_time:.3g} ms, multiprocessor at load 0.9"
        yield Figure(f"R for {processors + 1} phases, speed over LINE's qbd_cr", their_time / our_time, detail, 1)


def mean_by(chain: Chain, solver: str = "auto") -> float:
    return solve(chain, solver).mean()


def long_batches() -> Figure:
    chain = packet_link(192, 0.97)
    auto = seconds(partial(mean_by, chain))
    reblocked, name = min((seconds(partial(mean_by, chain, name), 1), name) for name in ("naoumov", "cyclic-reduction"))
    detail = f"{1e3 * auto:.3g} ms against {1e3 * reblocked:.0f} ms by {name}, the fastest solver that reblocks"
    return Figure("batches of 192 cells, speed of auto over reblocking", reblocked / auto, detail, at_least=10)


def long_buffer() -> Figure:
    def ratio(arrival_rate: float) -> float:
        short, long = (partial(mean_by, multiprocessor(10, arrival_rate, buffer)) for buffer in (100, 10**6))
        short_time, long_time = in_turn(short, long, 20)
        return long_time / short_time

    ratios = {load: ratio(load * 20 / 3) for load in (0.45, 0.9, 1, 1.2)}
    detail = "the worst of " + ", ".join(f"{value:.2f} at load {load}" for load, value in ratios.items())
    return Figure("cost of a buffer of 10^6 over one of 100", max(ratios.values()), detail, at_most=5)


def table(title: str, chains: Mapping[str, Chain]) -> Figure:
    """Milliseconds for the mean level, with the steps in brackets; the figure is the largest disagreement."""
    lines = ["| Solver | " + " | ".join(chains) + " |", "|---|" + "--:|" * len(chains)]
    means: dict[str, list[float]] = {column: [] for column in chains}
    for solver in ("auto", *SOLVERS):
        cells = [cell(solver, column, chain, means[column]) for column, chain in chains.items()]
        if set(cells) != {"–"}:
            lines.append(f"| `{solver}` | " + " | ".join(cells) + " |")
    spread = max(np.ptp(values) / values[0] for values in means.values())
    return Figure(f"solvers {title}; largest relative difference", spread, "\n    ".join(lines), at_most=1e-6)


def cell(solver: str, column: str, chain: Chain, means: list[float]) -> str:
    if (solver, column) in SKIPPED or (solver == "direct" and (chain.last_level or math.inf) > 10**4):
        return "–"
    steps = []

    def work() -> None:
        solution = solve(chain, solver)
        means.append(solution.mean())
        steps.append(solution.iterations)

    try:
        time = seconds(work, 1)
    except (AccuracyError, UnsupportedError):
        return "refuses"
    if time < 0.2:
        time = seconds(work, 5)
    return f"{float(f'{1e3 * time:.2g}'):g}" + (f" ({steps[0]})" if steps[0] else "")
