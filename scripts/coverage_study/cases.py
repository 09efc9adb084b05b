"""The models whose coverage is measured, each with the row that is judged and the runs that are made."""

from dataclasses import dataclass

import queuecheck as qc
from queuecheck.model.results.metrics import Model, Quantity


@dataclass(frozen=True)
class Case:
    title: str
    model: Model
    quantity: Quantity
    runs: tuple[dict, ...]
    """The options of each run."""
    cost: int = 1
    """It gets this many times fewer seeds."""
    either_way: bool = True
    """Whether it is run without control variates as well."""


def _lengths(quantity: Quantity, precision: float, *lengths: int) -> tuple[dict, ...]:
    """From too short, through the edge of trust, to long enough; and then to a precision."""
    return (*({"arrivals": length} for length in lengths), {"precision": precision, "targets": [quantity]})


def one_node(arrivals: float | dict, **node: object) -> qc.Network:
    source = {"to": "q", "arrivals": arrivals if isinstance(arrivals, dict) else {"rate": arrivals}}
    return qc.Network(sources={"s": source}, nodes={"q": {"service": {"mean": 1}, **node}})


def _breakdowns(up: float, down: float) -> dict:
    return {"failure": {"mean": up}, "repair": {"mean": down}}


def cases() -> dict[str, Case]:
    jobs, wait = Quantity("q", "all", "mean_jobs"), Quantity("q", "all", "mean_wait")
    second, urgent = Quantity("b", "all", "mean_jobs"), Quantity("desk", "urgent", "loss_probability")
    short, heavy = ({"arrivals": 200_000},), {"dist": "lognormal", "mean": 1, "scv": 50}
    long_repair = {"dist": "hyperexponential", "probabilities": [0.99999, 0.00001], "means": [1, 1e4]}
    burst = {"dist": "mmpp", "rates": [0.5, 2], "switching": [[0, 1e-7], [1e-4, 0]]}
    unmet = {
        "rare-long-repair": ("A rare long repair", one_node(0.5, failure={"mean": 100}, repair=long_repair)),
        "rare-burst": ("A rare burst", one_node(burst)),
        "retry-storm": ("A retry storm", one_node({"rate_by_jobs": [0.5] * 25 + [2]}, capacity=100)),
        "one-server": ("One server fails rarely", one_node(1.2, servers=[_breakdowns(100, 1), _breakdowns(1e7, 2e4)])),
    }
    return rare_event_cases() | {
        "mm1": Case("M/M/1, load 0.9", one_node(0.9), jobs, _lengths(jobs, 0.08, 10_000, 100_000, 300_000)),
        "outages": Case(
            "Long outages", one_node(0.5, **_breakdowns(1000, 50)), jobs, _lengths(jobs, 0.2, 20_000, 300_000)
        ),
        "pair": Case("`pair`, jobs at b", qc.load("example:pair"), second, _lengths(second, 0.05, 10_000, 50_000)),
        "everything": Case(
            "`everything`, urgent loss", qc.load("example:everything"), urgent, _lengths(urgent, 0.1, 5_000, 30_000)
        ),
        "seldom-full": Case("M/M/1/70, load 0.9", one_node(0.9, capacity=70), jobs, ({},), cost=5, either_way=False),
        "seldom-waits": Case("M/M/24, wait", one_node(10, servers=24), wait, ({},), cost=5, either_way=False),
        "heavy-tail": Case("Lognormal service, scv 50", one_node(0.3, service=heavy), jobs, short, cost=5),
        **{name: Case(title, model, jobs, short, cost=10) for name, (title, model) in unmet.items()},
    }


def rare_event_cases() -> dict[str, Case]:
    """None of these models was used to choose a constant of the methods."""
    jobs, loss = Quantity("q", "all", "mean_jobs"), Quantity("q", "all", "loss_probability")
    spread = {"failure": {"mean": 4e5}, "repair": {"mean": 250, "scv": 2.5}, "service": {"mean": 1, "scv": 0.5}}
    bursts = {"dist": "mmpp", "rates": [0.2, 0.7], "switching": [[0, 0.1], [0.3, 0]]}
    feeder = {"p": {"service": {"rate": 2.5}, "routing": {"q": 1}}, "q": {"service": {"rate": 3.5}, "capacity": 16}}
    models = {
        "forced-spread": ("Forced: spread-out repairs", one_node(0.4, **spread), jobs),
        "forced-pair": (
            "Forced: loss while two servers are down",
            one_node(0.45, servers=2, capacity=25, **_breakdowns(5e5, 300)),
            loss,
        ),
        "forced-bursts": (
            "Forced: bursts, failing while busy",
            one_node(bursts, fails="busy", **_breakdowns(2e5, 400)),
            jobs,
        ),
        "split-servers": ("Split: M/M/3/24", one_node(1.2, servers=3, capacity=24), loss),
        "split-tandem": (
            "Split: behind a slower node",
            qc.Network(sources={"s": {"to": "p", "arrivals": {"rate": 1}}}, nodes=feeder),
            loss,
        ),
        "split-bursts": (
            "Split: bursts, Erlang service",
            one_node(bursts, capacity=22, service={"mean": 1, "scv": 0.5}),
            loss,
        ),
    }
    return {
        name: Case(title, model, row, ({"precision": 0.2, "targets": [row]},), cost=10, either_way=False)
        for name, (title, model, row) in models.items()
    }
