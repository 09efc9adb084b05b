"""The random networks of a study. By default they follow the recipe of Chakka (1995), section 8.4.1."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import get_args

import numpy as np

from queuecheck.model.errors import RequestError
from queuecheck.model.network import Network
from queuecheck.model.spec import limits
from queuecheck.model.spec.base import as_written
from queuecheck.model.spec.fields import keyword
from queuecheck.model.spec.scope import Scope
from queuecheck.model.spec.spelling import shown, suggest
from queuecheck.validation.experiments.families import RECIPES, Draw, Family, dense_routing, rate, routes, short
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


def family_named(name: object) -> Family:
    names: tuple[Family, ...] = get_args(Family)
    if keyword(name) not in names:
        raise RequestError(f"family: {shown(name)} is not known; {suggest(name, names)}")
    return names[names.index(keyword(name))]


def read_ranges(given: Mapping[str, Sequence[float] | float] | None, family: Family = "thesis") -> Ranges:
    """The thesis's ranges, with those given in their place. A single number fixes the value."""
    if given and family != "thesis":
        raise RequestError(f"ranges are those of the family thesis, and {family} has its own; leave them out")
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


def random_network(size: int, number: int, ranges: Ranges, seed: int, family: Family = "thesis") -> Sample:
    """Network `number` of its size. It does not depend on which other networks a study holds."""
    generator = np.random.default_rng([seed, size, number])
    draw = _thesis(generator, size, ranges) if family == "thesis" else RECIPES[family](generator, size, family)
    kind = "" if family == "thesis" else f"{family} "
    name = f"Random {kind}network {number} of size {size} (seed {seed})"
    return Sample(Network.from_description({"name": name, **draw.description}), short(draw.load), short(draw.outage))


def _thesis(generator: np.random.Generator, size: int, ranges: Ranges) -> Draw:
    drawn = {name: generator.uniform(*ranges[name], size) for name in THESIS_RANGES}
    failure, outside = drawn["failure_rate"], drawn["arrival_rate"]
    repair = failure * drawn["repair_ratio"]
    routing = dense_routing(generator, 1 - drawn["exit_probability"])
    flow = np.linalg.solve(np.eye(size) - routing.T, outside)
    service = drawn["capacity_ratio"] * flow * (failure + repair) / repair

    names = [f"n{index + 1}" for index in range(size)]
    description = {
        "sources": {name: {"to": name, "arrivals": rate(outside[index])} for index, name in enumerate(names)},
        "nodes": {
            name: {
                "service": rate(service[index]),
                "failure": rate(failure[index]),
                "repair": rate(repair[index]),
                "routing": routes(routing[index]),
            }
            for index, name in enumerate(names)
        },
    }
    return Draw(description, 1 / drawn["capacity_ratio"].min(), float(np.mean(service / repair)))
