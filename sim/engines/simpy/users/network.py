"""The running network, as a user's own processes and routing functions see it."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from typing import Any, NoReturn

from numpy.random import Generator

from queuecheck.model.components.routing import Target
from queuecheck.model.errors import RequestError
from queuecheck.model.spec.spelling import shown, suggest
from queuecheck.model.topology import Stay
from queuecheck.sim.engines.replication import MOST_JOBS
from queuecheck.sim.engines.simpy.jobs import ClassState
from queuecheck.sim.engines.simpy.network import RunningNetwork
from queuecheck.sim.engines.simpy.nodes.general import GeneralNode
from queuecheck.sim.engines.simpy.users.nodes import NodeView, whole_number
from queuecheck.sim.engines.simpy.users.quantities import Quantities


class _Nodes(dict[str, NodeView]):
    def __missing__(self, name: str) -> NoReturn:
        raise RequestError(f"{shown(name)} is not a node; {suggest(str(name), self)}")


class Controls:
    """What the views of one replication share."""

    def __init__(self, network: RunningNetwork) -> None:
        self.network, self.flow = network, network.flow
        self.quantities = Quantities(self.flow.env)
        general = network.general.items()
        self.nodes = _Nodes({name: NodeView(node, network.breakdowns[name], self.change) for name, node in general})
        self.routing = False
        """Whether a routing function is running, which is in the middle of an event."""

    def takes_from_outside(self, target: ClassState) -> bool:
        """Whether the model knows where a job that enters here can go, and under which class to count it."""
        stay = Stay(target.job_class, (), Target(target.node.name, target.job_class))
        return stay in self._stays and target.role != "join" and target.job_class not in self.network.model.populations

    @cached_property
    def _stays(self) -> set[Stay]:
        return set(self.network.model.stays)

    @contextmanager
    def change(self, node: GeneralNode | None = None) -> Iterator[None]:
        """A change by a process is an event like any other, after which the network settles."""
        if self.routing:
            raise RequestError("a routing function may only look at the network; make changes in a process")
        if node and node.station.role != "queue":
            raise RequestError(f"{node.name!r} is a {node.station.role}, which has no servers; name another node")
        if node:
            node.touch(self.flow.env.tick)
        yield
        if node and (blocking := self.network.blocking):
            blocking.heed_changes(node)
        self.network.settle()


class NetworkView:
    """The running network: the second argument of a user's process, and of a routing function.

    What is given to `record`, `track` or `count` becomes a row of the results, at the node `all`, with an interval.

    >>> def rush_orders(env, network):
    ...     while True:
    ...         yield env.timeout(network.random.exponential(50))
    ...         network.record("found", network.nodes["desk"].jobs)
    ...         network.send("desk")
    """

    nodes: Mapping[str, NodeView]
    """By name."""
    random: Generator
    """A stream of this process's own, derived from the seed. Draw from nothing else, or runs cannot be repeated."""

    def __init__(self, controls: Controls, random: Generator) -> None:
        self._controls, self._flow = controls, controls.flow
        self.nodes, self.random = controls.nodes, random

    @property
    def now(self) -> float:
        return self._flow.env.now

    @property
    def jobs(self) -> int:
        """The jobs in the network."""
        return self._flow.jobs

    def send(self, node: str, job_class: str | None = None, *, count: int = 1, data: Mapping[str, Any] = {}) -> int:
        """Offer a batch of `count` jobs from outside, and return how many the node admits.

        `job_class` is needed where several come to the node. Each job's `data` starts as a copy of that given.
        """
        count = whole_number("the count of jobs", count, 0, MOST_JOBS)
        classes = {each.job_class: each for each in self._flow.nodes[self.nodes[node].name].classes}
        if job_class is None and len(classes) > 1:
            raise RequestError(f"several classes come to node {node!r}; name one of {', '.join(classes)}")
        target = next(iter(classes.values()), None) if job_class is None else classes.get(job_class)
        if not target or not self._controls.takes_from_outside(target):
            jobs = "job" if job_class is None else f"job of the class {shown(job_class)}"
            raise RequestError(
                f"in the model no open {jobs} comes to node {node!r}; add a source there, with a rate of 0"
            )
        with self._controls.change():
            entry_class = self._flow.layout.classes.index(target.job_class)
            return count and self._flow.offer(target.choose_this, entry_class, count, self._flow.env.tick, dict(data))

    def record(self, name: str, value: float) -> None:
        """Add one observation. The result is the mean of the observations."""
        self._controls.quantities.add("record", name, value)

    def track(self, name: str, level: float) -> None:
        """Set a level, which is 0 at first and holds until it is set again. The result is its mean over time."""
        self._controls.quantities.add("track", name, level)

    def count(self, name: str, amount: float = 1) -> None:
        """Add to a total. The result is the amount per unit time."""
        self._controls.quantities.add("count", name, amount)
