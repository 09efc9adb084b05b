"""The errors of the approximations, and of LINE's, against simulation on random networks of each family."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

import queuecheck as qc
from benchmarks import _line
from benchmarks._measure import Figure
from queuecheck.validation.experiments.random_networks import random_network, read_ranges

SEED = 2  # no constant of any method was chosen on these networks
OPEN = ("projection", "modified-joint-state", "mmpp", "qna", "poisson", "reduced-work-rate")
GROUPS = {
    "unreliable M/M/1 nodes": (("tandem", "ring", "sparse", "dense"), 1, OPEN),
    "mixed": (("mixed",), 3, ("projection", "poisson")),
    "general": (("general",), 4, ("qna", "poisson")),
    "closed": (("closed",), 4, ("approximate-mva",)),
}
LINES = 40


def drawn(family: str, size: int, number: int) -> qc.Network:
    return random_network(size, number, read_ranges(None), SEED, family).model


def by_node(result: qc.Solution | qc.Simulation, metric: str = "mean_jobs", column: str = "value") -> np.ndarray:
    rows = result.table.query("node != 'all' and `class` == 'all' and metric == @metric")
    return rows[column].to_numpy()


def summary(name: str, errors: Sequence[np.ndarray], **target: float) -> Figure:
    each = 100 * np.concatenate(errors)
    spread = f"95% within {np.quantile(each, 0.95):.2g}%, worst {each.max():.3g}%"
    return Figure(f"{name}: mean error, %", each.mean(), f"{spread}; {len(errors)} networks", **target)


def networks(group: str) -> Iterator[Figure]:
    families, count, methods = GROUPS[group]
    errors, covered = defaultdict(list), []
    for first, family in enumerate(families):
        for size in (3, 4, 5, 6):
            for number in range(first * count, (first + 1) * count):
                model = drawn(family, size, number)
                jobs = (60_000_000 if "projection" in methods else 10_000_000) // size
                run = qc.simulate(model, arrivals=jobs, metrics="mean_jobs", engine="compiled", workers=1)
                truth = by_node(run)
                errors["(half-width of the simulation)"].append(noise := by_node(run, column="high") / truth - 1)
                for method in methods:
                    with suppress(qc.UnsupportedError):
                        found = qc.solve(model, method, metrics="mean_jobs")
                        errors[method].append(abs(by_node(found) / truth - 1))
                        if method == "projection":
                            covered += list(errors[method][-1] <= noise + by_node(found, column="estimated_error"))
                for solver, means in _line.mean_jobs(model) if group != "mixed" else ():
                    errors[solver].append(abs(means / truth - 1))
    for method, found in errors.items():
        yield summary(f"{group}, mean jobs, {method}", found, **({"at_most": 1} if method == "projection" else {}))
    if covered:
        yield Figure(f"{group}: share of projection's errors within its estimate plus the half-width", np.mean(covered))


def lines() -> Iterator[Figure]:
    errors, metrics = defaultdict(list), ["throughput", "mean_jobs", "blocked", "starved"]
    for number, size in enumerate(np.linspace(3, 20, LINES).round().astype(int).tolist()):
        model = drawn("production-line", size, number)
        run = qc.simulate(model, arrivals=150_000, metrics=metrics, engine="compiled", controls=False, workers=1)
        found = qc.solve(model, "line-decomposition", metrics=metrics)
        capacities = np.array([station.capacity or 1 for station in model.stations.values()])
        errors["throughput"].append(abs(by_node(found, "throughput") / by_node(run, "throughput") - 1)[-1:])
        errors["jobs, as a share of the capacity"].append((abs(by_node(found) - by_node(run)) / capacities)[1:])
        for share in metrics[2:]:
            errors[f"{share}, as a share of the time"].append(abs(by_node(found, share) - by_node(run, share)))
    for name, each in errors.items():
        yield summary(f"line-decomposition, {name}", each, **({"at_most": 2} if name == "throughput" else {}))
    yield Figure("line-decomposition, throughput: worst error, %", 100 * np.max(errors["throughput"]), at_most=5)


def run() -> Iterator[Figure]:
    for group in GROUPS:
        yield from networks(group)
    yield from lines()
