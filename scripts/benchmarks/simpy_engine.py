"""The SimPy engine: its speed beside Ciw's, its memory, and how its cost per event grows."""

from collections.abc import Iterator

import ciw
import numpy as np

from benchmarks._measure import Figure, peak_megabytes, seconds
from queuecheck.model.files.reading import build
from queuecheck.model.results.metrics import Model
from queuecheck.sim import simulate
from queuecheck.sim.engines.simpy import open_replication

JOBS = 40_000
ROUNDS = 3
EVENTS = 30_000


def in_series(count: int, lines: int = 1, **node: object) -> dict[str, object]:
    """Separate lines of `count` M/M/1 nodes, with arrival rate 1 and service rate 2."""
    sources, nodes = {}, {}
    for line in range(lines):
        sources[f"s{line}"] = {"to": f"n{line}-0", "arrivals": {"rate": 1}}
        for index in range(count):
            routing = {f"n{line}-{index + 1}": 1} if index + 1 < count else {}
            nodes[f"n{line}-{index}"] = {"service": {"rate": 2}, "routing": routing, **node}
    return {"sources": sources, "nodes": nodes}


def run_ciw() -> None:
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(1), None, None],
        service_distributions=[ciw.dists.Exponential(2) for _ in range(3)],
        routing=[[0.0, 1.0, 0.0], [0.0, 0.0, 1.0], [0.0, 0.0, 0.0]],
        number_of_servers=[1, 1, 1],
    )
    ciw.seed(1)
    ciw.Simulation(network).simulate_until_max_customers(JOBS, method="Arrive")


def speed() -> Figure:
    """Ours includes the warm-up and the intervals; Ciw's is the run alone. They take turns, to share any drift."""
    model = build(in_series(3))
    rounds = [
        (seconds(lambda: simulate(model, arrivals=JOBS, engine="simpy", workers=1), 1), seconds(run_ciw, 1))
        for _ in range(ROUNDS)
    ]
    ours, theirs = np.min(rounds, axis=0)
    detail = f"{JOBS / ours:,.0f} jobs a second against {JOBS / theirs:,.0f} for Ciw {ciw.__version__}"
    return Figure("speed over Ciw on three M/M/1 nodes in series", theirs / ours, detail, at_least=1.5)


def memory() -> Figure:
    run = f"import queuecheck as qc\nqc.simulate(qc.Network(**{in_series(3)}), engine='simpy', workers=1, arrivals="
    short, long = (peak_megabytes(f"{run}{jobs})") for jobs in (10**5, 10**6))
    return Figure("peak memory at 10^6 jobs over 10^5", long / short, f"{long:.0f} MB and {short:.0f} MB", at_most=1.1)


def event_cost(model: Model, warm_up: float, span: float) -> float:
    """Microseconds, over a `span` of the clock that follows the warm-up."""
    replication = open_replication(model, 1, 0)
    replication.run(np.array([warm_up]), "time")
    ends, events = iter(warm_up + span * np.arange(1, ROUNDS + 1)), []
    taken = seconds(lambda: events.append(replication.run(np.array([next(ends)]), "time").events), ROUNDS)
    return 1e6 * taken / float(np.mean(events))


def growth(name: str, small: float, large: float) -> Figure:
    return Figure(f"cost per event {name}", large / small, f"{large:.1f} and {small:.1f} microseconds", at_most=2)


def run() -> Iterator[Figure]:
    yield speed()
    yield memory()
    breakdowns = {"failure": {"mean": 50}, "repair": {"mean": 2}}
    # Copies of one line, so that both sizes have the same mix of events.
    few, many = (event_cost(build(in_series(3, lines, **breakdowns)), 100, EVENTS / 4 / lines) for lines in (1, 100))
    yield growth("with 300 unreliable nodes over 3", few, many)
    for discipline in ("fcfs", "processor-sharing"):
        costs = []
        for jobs in (10, 50_000):
            node = {"service": {"rate": 0.5}, "capacity": jobs, "discipline": discipline, **breakdowns}
            costs.append(event_cost(build(in_series(1, **node)), 2.5 * jobs, EVENTS / 2))
        yield growth(f"with 50,000 jobs queued over 10, {discipline}", *costs)
