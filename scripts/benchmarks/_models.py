"""The networks on which the simulators are compared: one for each kind of node."""

from typing import Any

from queuecheck.model.network import Network

BREAKDOWNS = {"failure": {"rate": 0.1}, "repair": {"rate": 1}}


def in_series(*nodes: dict[str, Any], rates: tuple[float, ...] = (1,), population: int = 0) -> Network:
    """Poisson jobs of one class for each rate, best first; or a closed loop. A node serves at rate 2 unless it says."""
    names = [f"n{index}" for index in range(len(nodes))]
    onward = [*({name: 1} for name in names[1:]), {"n0": 1} if population else {}]
    chain = {
        name: {"service": {"rate": 2}, "routing": to, **node}
        for name, to, node in zip(names, onward, nodes, strict=True)
    }
    if population:
        return Network(classes={"c0": {"population": population, "reference": "n0"}}, nodes=chain)
    classes = {f"c{rank}": {"priority": rank} for rank in range(len(rates))}
    sources = {
        name: {"to": "n0", "class": name, "arrivals": {"rate": rate}} for name, rate in zip(classes, rates, strict=True)
    }
    return Network(classes=classes, sources=sources, nodes=chain)


_ERLANG = {"servers": 3, "service": {"dist": "erlang", "phases": 3, "mean": 2}}
_BLOCKING = {"capacity": 3, "when_full": "block-after"}
_SHARING = {"discipline": "processor-sharing"}
MODELS = {
    "reliable": in_series({}, {}, {}),
    "breakdowns": in_series(*[BREAKDOWNS] * 3),
    "Erlang servers": in_series(*[_ERLANG] * 3),
    "priorities": in_series(*[{"discipline": "priority"}] * 3, rates=(0.5, 0.9)),
    "preemption": in_series(*[{"discipline": "preemptive"}] * 3, rates=(0.5, 0.9)),
    "blocking": in_series({}, _BLOCKING, _BLOCKING),
    "processor sharing": in_series(*[_SHARING] * 3),
    "closed": in_series({"servers": "unlimited", "service": {"mean": 10}}, _SHARING, {}, population=20),
    "100 nodes": in_series(*[{}] * 100),
}
