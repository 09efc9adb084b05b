"""Random networks of unreliable single-server nodes, by the recipe of Chakka (1995), section 8.4.1."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from queuecheck.model.errors import RequestError
from queuecheck.model.network import Network
from queuecheck.model.spec import limits
from queuecheck.model.spec.base import as_written
from queuecheck.model.spec.scope import Scope
from queuecheck.model.spec.spelling import shown, suggest
from queuecheck.validation.results.study import THESIS_RANGES, Ranges

_BOUNDS = {"exit_probability": (0, 1), "capacity_ratio": (1, math.inf)}


@dataclass(frozen=True)
class Sample:
    """A random network, with the traits by which a study groups its errors."""

    model: Network
    load: float
    """The share of its operative time for which the busiest node is serving."""
    outage: float
    """The mean length of an outage in that node's service times, averaged over the nodes."""


def read_ranges(given: Mapping[str, Sequence[float] | float] | None) -> Ranges:
    """The thesis's ranges, with those given in their place. A single number fixes the value."""
    ranges = dict(THESIS_RANGES)
    for name, written in (given or {}).items():
        if name not in ranges:
            raise RequestError(f"{shown(name)} is not a range of the generator; {suggest(name, ranges)}")
        ends = as_written(written)
        try:
            low, high = map(Scope().number, ends if isinstance(ends, list) else (ends, ends))
        except ValueError:
            raise RequestError(f"{name}: {shown(written)} is not a range; give two numbers, low and high") from None
        above, most = _BOUNDS.get(name, (0, math.inf))
        if not (above < low <= high <= most and low >= limits.SMALLEST_NUMBER):
            rule = f"{above} < low <= high" + (f" <= {most}" if most < math.inf else "")
            raise RequestError(f"{name}: the range from {low:g} to {high:g} is not allowed; keep {rule}")
        ranges[name] = (low, high)
    return ranges


def random_network(size: int, number: int, ranges: Ranges, seed: int) -> Sample:
    """Network `number` of its size. It does not depend on which other networks a study holds."""
    generator = np.random.default_rng([seed, size, number])
    drawn = {name: generator.uniform(*ranges[name], size) for name in THESIS_RANGES}
    failure, outside = drawn["failure_rate"], drawn["arrival_rate"]
    repair = failure * drawn["repair_ratio"]
    routing = np.zeros((size, size))
    if size > 1:
        # A flat Dirichlet sample is a length cut at uniformly random places.
        shares = generator.dirichlet(np.ones(size - 1), size) * (1 - drawn["exit_probability"][:, None])
        routing[~np.eye(size, dtype=bool)] = shares.ravel()
    flow = np.linalg.solve(np.eye(size) - routing.T, outside)
    service = drawn["capacity_ratio"] * flow * (failure + repair) / repair

    names = [f"n{index + 1}" for index in range(size)]
    description = {
        "name": f"Random network {number} of size {size} (seed {seed})",
        "sources": {name: {"to": name, "arrivals": _rate(outside[index])} for index, name in enumerate(names)},
        "nodes": {
            name: {
                "service": _rate(service[index]),
                "failure": _rate(failure[index]),
                "repair": _rate(repair[index]),
                "routing": {to: _short(p) for to, p in zip(names, routing[index], strict=True) if p > 0},
            }
            for index, name in enumerate(names)
        },
    }
    load, outage = 1 / drawn["capacity_ratio"].min(), float(np.mean(service / repair))
    return Sample(Network.from_description(description), _short(load), _short(outage))


def _short(value: float) -> float:
    """Without the last digits, which may differ between two linear algebra libraries."""
    return float(f"{value:.10g}")


def _rate(value: float) -> dict[str, Any]:
    return {"rate": _short(value)}
