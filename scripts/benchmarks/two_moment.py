"""The errors of `qna` and `approximate-mva` on random networks, against `exact` or a simulation."""

import random
import warnings
from collections.abc import Iterator

import numpy as np

import queuecheck as qc
from benchmarks._measure import Figure
from queuecheck.model.features import Feature
from queuecheck.model.flows.capacity import most_work
from queuecheck.model.flows.traffic import offered_rates

NETWORKS = 30
FAMILIES = ("exponential times", "general times", "breakdowns")


def nodes_of(draw: random.Random, family: str) -> dict:
    """Two to six queues in a row, each of which sends some jobs elsewhere, and a delay that closes the row."""
    names = [f"n{index}" for index in range(draw.randint(2, 6))]
    nodes = {"delay": {"servers": "unlimited", "service": {"mean": draw.uniform(0.5, 15)}, "routing": "n0"}}
    for name, following in zip(names, [*names[1:], "delay"], strict=True):
        servers, aside = draw.choice([1, 1, 2, 4]), draw.uniform(0, 0.4)
        other = draw.choice([each for each in (*names, "delay") if each not in (name, following)])
        service = {"mean": servers * draw.uniform(0.4, 1)}
        nodes[name] = {"servers": servers, "service": service, "routing": {following: 1 - aside, other: aside}}
        if family != "exponential times":
            service["scv"] = draw.choice([0, 0.25, 0.5, 1, 2, 4])
        if family == "breakdowns" and draw.random() < 0.7:
            repair = draw.uniform(2, 10)
            nodes[name] |= {"failure": {"mean": repair * draw.uniform(5, 30)}, "repair": {"mean": repair}}
    return nodes


def closed_network(seed: int, family: str) -> qc.Network:
    draw = random.Random(seed)
    nodes, chains = nodes_of(draw, family), draw.randint(1, 3)
    classes = {
        f"c{each}": {"population": draw.randint(1, 30 // chains), "reference": "delay"} for each in range(chains)
    }
    return qc.Network(classes=classes, nodes=nodes)


def open_network(seed: int, family: str) -> qc.Network:
    """Jobs leave at the delay. The busiest node has a load of 0.5 to 0.85."""
    draw = random.Random(seed)
    nodes = nodes_of(draw, family)
    del nodes["delay"]["routing"]

    def fed(rate: float, scv: float = 1) -> qc.Network:
        return qc.Network(sources={"s": {"to": "n0", "arrivals": {"mean": 1 / rate, "scv": scv}}}, nodes=nodes)

    visits = offered_rates(model := fed(1))
    loads = [visits[name, "all"] * nodes[name]["service"]["mean"] / most_work(model.stations[name]) for name in nodes]
    return fed(draw.uniform(0.5, 0.85) / max(loads), draw.choice([0.25, 1, 3]))


def errors(model: qc.Network, method: str, whole: str) -> tuple[float, list[float]]:
    """Of one metric of the network, and of the jobs at each queue."""
    metrics = [whole, "mean_jobs"]
    if model.populations and not model.features.has(
        Feature.PHASE_TYPE_SERVICE, Feature.GENERAL_SERVICE, Feature.BREAKDOWNS
    ):
        truth = qc.solve(model, "exact", metrics=metrics)
    else:
        truth = qc.simulate(model, metrics=metrics, arrivals=300_000, engine="compiled", workers=1)
    found = qc.solve(model, method, metrics=metrics)
    rows = [("all", whole), *((name, "mean_jobs") for name in model.nodes if name != "delay")]
    first, *others = (abs(found.value(*row) / truth.value(*row) - 1) for row in rows)
    return first, others


def run() -> Iterator[Figure]:
    studies = [
        ("qna", open_network, "mean_response", FAMILIES[1:]),
        ("approximate-mva", closed_network, "throughput", FAMILIES),
    ]
    for method, network, whole, families in studies:
        for family in families:
            with warnings.catch_warnings(action="ignore", category=qc.QueuecheckWarning):
                found = [errors(network(seed, family), method, whole) for seed in range(NETWORKS)]
            overall, nodes = (
                100 * np.array([each for each, _ in found]),
                100 * np.concatenate([each for _, each in found]),
            )
            detail = (
                f"at worst {overall.max():.1f}%; a queue's mean_jobs {nodes.mean():.1f}%, at worst {nodes.max():.0f}%"
            )
            yield Figure(f"{method}, {family}: mean error of the network's {whole}, in %", overall.mean(), detail)
