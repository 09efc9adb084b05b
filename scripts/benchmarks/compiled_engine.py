"""The compiled engine: its speed beside that of LDES, how its cost per event grows, and its memory."""

from collections.abc import Iterator

import numpy as np

from benchmarks._ldes import run_ldes
from benchmarks._measure import Figure, peak_megabytes, seconds
from benchmarks.simpy_engine import in_series
from queuecheck.model.network import Network
from queuecheck.sim import simulate
from queuecheck.sim.engines.compiled import open_replication, prepare

BREAKDOWNS = {"failure": {"rate": 0.1}, "repair": {"rate": 1}}
JOBS, LDES_JOBS = 20_000_000, 1_000_000
EVENTS = 10_000_000
ROUNDS = 3


def speed() -> Figure:
    """Ours is the whole of `simulate`, with its controls and intervals. They take turns, to share any drift."""
    model = Network(**in_series(3, **BREAKDOWNS))
    prepare(model)
    rounds = [
        (
            JOBS / seconds(lambda: simulate(model, arrivals=JOBS, engine="compiled", workers=1), 1),
            run_ldes(model, LDES_JOBS).jobs_per_second,
        )
        for _ in range(ROUNDS)
    ]
    ours, theirs = np.max(rounds, axis=0)
    detail = f"{ours:,.0f} jobs a second against {theirs:,.0f}"
    return Figure("speed over LDES on three unreliable nodes in series", ours / theirs, detail, at_least=5)


def nanoseconds_per_event(nodes: int) -> float:
    """Timed once jobs have filled the whole line."""
    stream = open_replication(Network(**in_series(nodes, **BREAKDOWNS)), 1, 0)
    clock, events = 3.0 * nodes, []
    stream.run(np.array([clock]), "time")

    def go_on() -> None:
        nonlocal clock
        clock += EVENTS / nodes
        events.append(stream.run(np.array([clock]), "time").events)

    return 1e9 * seconds(go_on, ROUNDS) / np.mean(events)


def growth() -> Figure:
    small, large = nanoseconds_per_event(10), nanoseconds_per_event(1000)
    return Figure(
        "cost of an event at 1,000 nodes over 10", large / small, f"{large:.0f} and {small:.0f} ns", at_most=3
    )


def memory(power: int = 9) -> Figure:
    model = f"qc.Network(**{in_series(3, **BREAKDOWNS)})"
    program = f"import queuecheck as qc\nqc.simulate({model}, engine='compiled', workers=1, arrivals=10**"
    short, long = peak_megabytes(f"{program}7)"), peak_megabytes(f"{program}{power})")
    detail = f"{long:.0f} MB and {short:.0f} MB"
    return Figure(f"peak memory at 10^{power} jobs over 10^7", long / short, detail, at_most=1.1)


def run() -> Iterator[Figure]:
    yield speed()
    yield growth()
    yield memory()
