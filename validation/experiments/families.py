"""Families of random networks beyond the thesis's: other shapes, other nodes, production lines and closed loops."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.random import Generator

from queuecheck.model.arrays import Floats

Family = Literal["thesis", "tandem", "ring", "sparse", "dense", "mixed", "general", "production-line", "closed"]
Table = dict[str, Any]


class Draw(NamedTuple):
    description: Table
    load: float
    outage: float


def short(value: float) -> float:
    """Without the last digits, which may differ between two linear algebra libraries."""
    return float(f"{value:.10g}")


def rate(value: float) -> Table:
    return {"rate": short(value)}


def routes(shares: Floats) -> Table:
    return {f"n{to + 1}": short(share) for to, share in enumerate(shares) if share > 0}


def dense_routing(generator: Generator, staying: Floats) -> Floats:
    """Each node divides a share of its jobs among all others. A flat Dirichlet sample cuts it at uniform places."""
    size = len(staying)
    routing = np.zeros((size, size))
    if size > 1:
        routing[~np.eye(size, dtype=bool)] = (generator.dirichlet(np.ones(size - 1), size) * staying[:, None]).ravel()
    return routing


def _log_uniform(generator: Generator, low: float, high: float, size: int = 1) -> Floats:
    return np.exp(generator.uniform(np.log(low), np.log(high), size))


def _routing(generator: Generator, size: int, family: Family) -> Floats:
    if family == "dense":
        return dense_routing(generator, generator.uniform(0.5, 0.9, size))
    routing = np.eye(size, k=1)
    if family == "ring":
        routing[-1, 0] = generator.uniform(0.2, 0.7)
    elif family != "tandem" and size > 2:
        for node in np.flatnonzero(generator.random(size - 1) < 2 / 3):
            other = generator.choice([each for each in range(size) if each not in (node, node + 1)])
            routing[node, other] = share = round(generator.uniform(0.15, 0.55), 3)
            routing[node, node + 1] = 1 - share
    return routing


def _nodes(generator: Generator, flows: Floats, routing: Floats, servers: Floats, longest: float) -> Draw:
    """Exponential nodes. An outage holds up from 2 to the `longest` number of jobs, alike within a factor of 4."""
    size = len(flows)
    loads, availability = generator.uniform(0.3, 0.9, size), generator.uniform(0.55, 0.95, size)
    availability[1:][generator.random(size - 1) < 1 / 8] = 1
    service = flows / (loads * availability * servers)
    repair = flows / (_log_uniform(generator, 2, longest) * _log_uniform(generator, 0.5, 2, size))
    nodes = {}
    for at, up in enumerate(availability):
        breakdowns = {"failure": rate(repair[at] * (1 / up - 1)), "repair": rate(repair[at])} if up < 1 else {}
        counted: Table = {"servers": int(servers[at])} if servers[at] > 1 else {}
        nodes[f"n{at + 1}"] = {"service": rate(service[at]), **counted, **breakdowns, "routing": routes(routing[at])}
    return Draw({"nodes": nodes}, loads.max(), float(np.mean((service / repair)[availability < 1])))


def _gamma(generator: Generator, time: Table, lowest: float, highest: float) -> Table:
    return {"dist": "gamma", "mean": short(1 / time["rate"]), "scv": short(*_log_uniform(generator, lowest, highest))}


def _open(generator: Generator, size: int, family: Family) -> Draw:
    routing, richer = _routing(generator, size, family), family in ("mixed", "general")
    outside = generator.uniform(0.1, 1, size) if family == "dense" else np.eye(size)[0]
    flows = np.linalg.solve(np.eye(size) - routing.T, outside)
    servers = generator.choice([1.0, 1, 2, 3], size) if richer else np.ones(size)
    draw = _nodes(generator, flows, routing, servers, 30 if richer else 100)
    sources: Table = {
        f"n{at + 1}": {"to": f"n{at + 1}", "arrivals": rate(each)} for at, each in enumerate(outside) if each
    }
    if family == "general":
        sources["n1"]["arrivals"] = _gamma(generator, rate(1), 0.25, 4)
        for node in draw.description["nodes"].values():
            node["service"] = _gamma(generator, node["service"], 0.1, 4)
    elif family == "mixed":
        pace = short(*_log_uniform(generator, 0.02, 0.2))
        bursts: Table = {"arrivals": {"dist": "mmpp", "rates": [0.3, 1.7], "switching": [[0, pace], [pace, 0]]}}
        sources["n1"] |= [{}, bursts, {"arrivals": rate(0.4), "batch": {1: 0.5, 4: 0.5}}][int(generator.integers(3))]
        for node in draw.description["nodes"].values():
            if "repair" in node and generator.random() < 1 / 2:
                node["repair"] = {"mean": short(1 / node["repair"]["rate"]), "scv": [0.5, 3][generator.integers(2)]}
            if generator.random() < 1 / 3:
                node["capacity"] = int(generator.integers(5, 41))
    draw.description["sources"] = sources
    return draw


def _closed(generator: Generator, size: int, family: Family) -> Draw:
    routing = _routing(generator, size, family)
    visits = np.linalg.solve(np.eye(size) - routing.T, np.eye(size)[0])
    routing[-1, 0], servers = 1, generator.choice([1.0, 1, 2, 3], size)
    draw = _nodes(generator, visits, routing, servers, 10)
    for node in draw.description["nodes"].values():
        node["service"] = _gamma(generator, node["service"], 0.25, 2)
    draw.description["classes"] = {"jobs": {"population": int(generator.integers(size, 6 * size)), "reference": "n1"}}
    loads = [visits[at] * _work(node) for at, node in enumerate(draw.description["nodes"].values())]
    return draw._replace(load=float(np.mean(loads) / max(loads)))


def _work(node: Table) -> float:
    down = node["failure"]["rate"] / node["repair"]["rate"] if "failure" in node else 0
    return float(node["service"]["mean"] * (1 + down) / node.get("servers", 1))


def _production_line(generator: Generator, size: int, _: Family) -> Draw:
    spread, fails = generator.uniform(0, 0.3), ["busy", "always"][generator.integers(2)]
    means = generator.uniform(1 - spread, 1 + spread, size)
    up, down = generator.uniform(60, 400, size), generator.uniform(4, 20, size)
    nodes = {}
    for at, mean in enumerate(means):
        buffer = {"capacity": int(generator.integers(2, 31)), "when_full": "block-after"} if at else {}
        nodes[f"n{at + 1}"] = {
            "service": _gamma(generator, {"rate": 1 / mean}, 0.01, 1),
            "failure": {"mean": short(mean * up[at])},
            "repair": {"mean": short(mean * down[at])},
            "fails": fails,
            "routing": routes(np.eye(size, k=1)[at]),
            **buffer,
        }
    times = means * (1 + down / up)
    sources = {"stock": {"to": "n1", "arrivals": "saturated"}}
    return Draw({"sources": sources, "nodes": nodes}, float(times.mean() / times.max()), float(down.mean()))


RECIPES: dict[Family, Callable[[Generator, int, Family], Draw]] = {
    "tandem": _open,
    "ring": _open,
    "sparse": _open,
    "dense": _open,
    "mixed": _open,
    "general": _open,
    "production-line": _production_line,
    "closed": _closed,
}
