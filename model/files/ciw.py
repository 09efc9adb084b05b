"""Networks of Ciw, read from their attributes, so that Ciw itself is not needed."""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import pairwise
from typing import Any

from queuecheck.model.errors import RequestError
from queuecheck.model.files.draft import Draft, InexpressibleError, Table, routing
from queuecheck.model.graphs import reachable
from queuecheck.model.network import Network
from queuecheck.model.spec.spelling import shown

_DISCIPLINES = {"FIFO": "fcfs", "LIFO": "lcfs", "SIRO": "random"}
_DISPATCH = {"LoadBalancing": "shortest-queue", "Cycle": "round-robin"}
_EXIT = "Exit"


def from_ciw(network: object) -> Network:
    """The model of a `network` that `ciw.create_network` made. Its nodes are named "Node 1", "Node 2" and so on.

    What no model can express is refused, all together, with a `ModelError`. A rule that differs gets a warning.

    >>> import ciw
    >>> arrivals, service = [ciw.dists.Exponential(0.5)], [ciw.dists.Exponential(1)]
    >>> theirs = ciw.create_network(arrivals, service_distributions=service, number_of_servers=[1])
    >>> model = qc.from_ciw(theirs)
    """
    if not (hasattr(network, "service_centres") and hasattr(network, "customer_classes")):
        raise RequestError(f"{shown(network)} is not a network of Ciw; give what ciw.create_network returns")
    draft = _CiwReader(network).draft
    description = draft.description()
    draft.warn("Ciw")
    return Network.from_description(description)


def _kind(item: object) -> str:
    """A user's subclass may do anything, so only Ciw's own classes and functions are known by name."""
    named: Any = item if hasattr(item, "__name__") else type(item)
    return str(named.__name__ if named.__module__.startswith("ciw.") else f"your own {named.__name__}")


def _phase_type(time: Any) -> Table:
    rows = [list(map(float, row[:-1])) for row in time.absorbing_matrix[:-1]]
    return {"dist": "phase-type", "initial": list(time.initial_state[:-1]), "generator": rows}


def _lognormal(time: Any) -> Table:
    return {
        "dist": "lognormal",
        "mean": math.exp(_own(time, "mean") + _own(time, "sd") ** 2 / 2),
        "scv": math.expm1(_own(time, "sd") ** 2),
    }


def _own(time: Any, name: str) -> float:
    """Newer releases keep the argument under an underscore, and give the real moment under its name."""
    return float(vars(time).get(f"_{name}", vars(time).get(name)))


_TIMES: dict[str, Callable[[Any], Table]] = {
    "Exponential": lambda time: {"rate": time.rate},
    "Deterministic": lambda time: {"dist": "deterministic", "value": time.value},
    "Uniform": lambda time: {"dist": "uniform", "low": time.lower, "high": time.upper},
    "Triangular": lambda time: {"dist": "triangular", "low": time.lower, "mode": time.mode, "high": time.upper},
    "Gamma": lambda time: {"dist": "gamma", "shape": time.shape, "scale": time.scale},
    "Normal": lambda time: {"dist": "normal", "mean": _own(time, "mean"), "sd": _own(time, "sd")},
    "Lognormal": _lognormal,
    "Weibull": lambda time: {"dist": "weibull", "shape": time.shape, "scale": time.scale},
    "Empirical": lambda time: {"dist": "empirical", "values": list(time.observations)},
    "Pmf": lambda time: {"dist": "empirical", "values": list(time.values), "probabilities": list(time.probs)},
    "Erlang": lambda time: {"dist": "erlang", "phases": time.num_phases, "mean": time.num_phases / time.rate},
    "HyperExponential": lambda time: {
        "dist": "hyperexponential",
        "probabilities": list(time.probs),
        "rates": list(time.rates),
    },
    **dict.fromkeys(["PhaseType", "HyperErlang", "Coxian"], _phase_type),
}


def _sizes(count: Any) -> dict[int, float]:
    from scipy import stats

    kind = _kind(count)
    if kind in ("Poisson", "Geometric", "Binomial"):
        law = {"Poisson": stats.poisson, "Geometric": stats.geom, "Binomial": stats.binom}[kind](*vars(count).values())
        return {size: float(law.pmf(size)) for size in range(int(law.isf(1e-14)) + 1) if law.pmf(size) > 0}
    if kind not in ("Deterministic", "Empirical", "Pmf"):
        raise InexpressibleError(f"batches of sizes drawn from {kind}")
    time = _TIMES[kind](count)
    values = time.get("values", [time.get("value")])
    sizes: Counter[int] = Counter()
    for size, share in zip(values, time.get("probabilities", [1 / len(values)] * len(values)), strict=True):
        sizes[size] += share
    return dict(sizes)


def _time(time: Any) -> Table:
    if _kind(time) in ("Poisson", "Geometric", "Binomial"):
        sizes = _sizes(time)
        return {"dist": "empirical", "values": list(sizes), "probabilities": list(sizes.values())}
    if _kind(time) not in _TIMES:
        raise InexpressibleError(f"times drawn from {_kind(time)}")
    return _TIMES[_kind(time)](time)


def _lengths(ends: list[float]) -> list[float]:
    return [end - start for start, end in pairwise([0, *ends])]


class _CiwReader:
    def __init__(self, network: Any) -> None:
        self.draft, self._network = Draft("Ciw"), network
        self._classes = self.draft.names(network.customer_classes)
        self._nodes = {number: f"Node {number}" for number in range(1, len(network.service_centres) + 1)}
        self._routes: dict[tuple[int, str], tuple[dict[tuple[int, str], float], str]] = {}
        if math.isfinite(getattr(network, "system_capacity", math.inf)):
            self.draft.refuse("the network", "a system capacity")
        starts = [(number, name) for name in self._classes for number in self._nodes if self._read_source(number, name)]
        reached = reachable(starts, self._onward)
        for number in self._nodes:
            self._read_node(number, [name for name in self._classes if (number, name) in reached])
        ranked = network.number_of_priority_classes > 1
        for name, theirs in network.customer_classes.items():
            self.draft.classes[self._classes[name]] = {"priority": theirs.priority_class} if ranked else {}
            if any(theirs.class_change_time_distributions.values()):
                self.draft.refuse(name, "a change of class while waiting")

    @contextmanager
    def _at(self, number: int) -> Iterator[None]:
        try:
            yield
        except InexpressibleError as what:
            self.draft.refuse(self._nodes[number], what)

    def _read_source(self, number: int, name: str) -> bool:
        theirs, node = self._network.customer_classes[name], self._nodes[number]
        if (arrivals := theirs.arrival_distributions[number - 1]) is None:
            return False
        source = self.draft.sources[f"{self._classes[name]} at {node}"] = {"to": node, "class": self._classes[name]}
        if theirs.baulking_functions[number - 1]:
            self.draft.refuse(node, "a baulking function (use a capacity, or arrivals with rate_by_jobs)")
        with self._at(number):
            source |= {} if (sizes := _sizes(theirs.batching_distributions[number - 1])) == {1: 1} else {"batch": sizes}
        with self._at(number):
            if _kind(arrivals) == "PoissonIntervals":
                source["arrivals"] = {"rates": list(arrivals.rates), "lengths": _lengths(arrivals.endpoints)}
                self.draft.notes.append(f"the arrivals at {node} go on after the time {arrivals.max_sample_date:g}")
            else:
                source["arrivals"] = _time(arrivals)
        return True

    def _onward(self, at: tuple[int, str]) -> list[tuple[int, str]]:
        number, name = at
        changes = self._network.service_centres[number - 1].class_change_matrix
        weights = {new: share for new, share in changes[name].items() if share} if changes else {name: 1.0}
        shares: dict[tuple[int, str], float] = {}
        dispatch = ""
        with self._at(number):
            for new, weight in weights.items():  # the new class's routing applies
                destinations, dispatch = self._destinations(number, new)
                if dispatch and len(weights) > 1:
                    raise InexpressibleError("a random change of class before routing by a rule")
                shares |= {(to, new): weight * share for to, share in destinations.items() if share > 0}
        self._routes[at] = shares, dispatch
        return [target for target in shares if target[0] in self._nodes]

    def _destinations(self, number: int, name: str) -> tuple[dict[int, float], str]:
        whole = self._network.customer_classes[name].routing
        if _kind(whole) not in ("TransitionMatrix", "NetworkRouting"):
            raise InexpressibleError(f"routing by {_kind(whole)} (use classes, or a routing function)")
        router = whole.routers[number - 1]
        kind, shares = _kind(router), Counter[int]()
        if kind == "Probabilistic":
            for to, share in zip(router.destinations, router.probs, strict=True):
                shares[to] += share
            return dict(shares), ""
        if kind in ("Direct", "Leave"):
            return {getattr(router, "to", -1): 1.0}, ""
        listed = list(getattr(router, "cycle", None) or getattr(router, "destinations", ()))
        if (
            kind not in _DISPATCH
            or len(set(listed)) < len(listed)
            or getattr(router, "tie_break", "random") != "random"
        ):
            raise InexpressibleError(
                f"routing by {kind} (LoadBalancing with random ties, and Cycle without repeats, are taken)"
            )
        return dict.fromkeys(listed, 1 / len(listed)), _DISPATCH[kind]

    def _read_node(self, number: int, present: list[str]) -> None:
        centre, name = self._network.service_centres[number - 1], self._nodes[number]
        node = self.draft.nodes[name] = {}
        with self._at(number):
            node |= self._servers(name, centre)
        with self._at(number):
            node |= self._discipline(centre, present)
        for job_class in present:
            theirs, own = self._network.customer_classes[job_class], self.draft.by_class[name][self._classes[job_class]]
            for key, times in (
                ("service", theirs.service_distributions),
                ("patience", theirs.reneging_time_distributions),
            ):
                with self._at(number):
                    own |= {key: _time(times[number - 1])} if times[number - 1] else {}
            shares, dispatch = self._routes[number, job_class]
            if "capacity" in node and any(to == number for to, _ in shares):
                self.draft.notes.append(
                    f"a job that returns to {name} always has room, where Ciw may block it for ever"
                )
            if dispatch and any(to not in self._nodes for to, _ in shares):
                self.draft.nodes[_EXIT] = {"service": "none"}
            targets = {
                (self._nodes.get(to, _EXIT), self._classes[new]): p
                for (to, new), p in shares.items()
                if dispatch or to in self._nodes
            }
            own |= routing(targets, self._classes[job_class], dispatch)

    def _servers(self, name: str, centre: Any) -> Table:
        servers, room = centre.number_of_servers, centre.queueing_capacity
        if centre.server_priority_function or centre.ps_threshold != 1:
            raise InexpressibleError("a server priority function or a threshold of processor sharing")
        if isinstance(servers, int | float):
            limited = {"capacity": servers + room, "when_full": "block-after"} if math.isfinite(servers + room) else {}
            return ({} if servers == 1 else {"servers": servers if math.isfinite(servers) else "unlimited"}) | limited
        if _kind(servers) != "Schedule" or servers.offset or servers.preemption == "reroute" or math.isfinite(room):
            raise InexpressibleError("slotted services, or a schedule with an offset, rerouting or a queue capacity")
        if servers.preemption != "resume":
            self.draft.notes.append(
                f"at {name} only the servers that are too many leave when a shift ends; Ciw replaces all"
            )
        shifts = {"counts": list(servers.numbers_of_servers), "lengths": _lengths(servers.shift_end_dates)}
        return {"servers": shifts, "shift_end": servers.preemption or "finish"}

    def _discipline(self, centre: Any, present: list[str]) -> Table:
        order = _kind(centre.service_discipline)
        ranked = len({self._network.customer_classes[name].priority_class for name in present}) > 1
        if (
            order not in _DISCIPLINES
            or (ranked and order != "FIFO")
            or (ranked and centre.priority_preempt == "reroute")
        ):
            raise InexpressibleError(f"service by {order}" + " among priorities, or rerouting on preemption" * ranked)
        if ranked and centre.priority_preempt:
            return {"discipline": "preemptive", "preempted": centre.priority_preempt}
        return {"discipline": "priority"} if ranked else {} if order == "FIFO" else {"discipline": _DISCIPLINES[order]}
