"""A state of the network that one event changes."""

from collections.abc import Callable, Mapping, Sequence
from enum import IntEnum, auto
from typing import Any

from queuecheck.analytic.exact.rules.breakdowns import Breakdowns
from queuecheck.analytic.exact.rules.chance import Chance
from queuecheck.analytic.exact.rules.jobs import Job, Tagging
from queuecheck.analytic.exact.rules.layout import StateLayout
from queuecheck.analytic.exact.rules.node_layout import AHEAD, Queue
from queuecheck.analytic.exact.rules.node_state import NodeState, empty_node
from queuecheck.analytic.totals import Tally


class Extra(IntEnum):
    """What the rules count beside the tallies."""

    WAITED = len(Tally)
    LEFT_UNSERVED = auto()
    """Lost jobs that no lost routing keeps in the network."""
    LEFT_IMPATIENT = auto()
    """Those of them that gave up."""
    VANISHED = auto()
    """Events in which a truncation acts."""
    ON_DUTY = auto()
    OPERATIVE = auto()
    """Servers on duty or in overtime, and those of them that work."""


def initial_parts(layout: StateLayout) -> list[Any]:
    """The parts before the run starts."""
    return [*map(empty_node, layout.nodes), *[0] * (layout.parts - len(layout.nodes) - 1), ()]


class Step:
    """It reads each part only when the rules look at it, and records what the event counts.

    Args:
        limits: The lengths at which queues are truncated: jobs beyond them vanish.
        read: Gives the configuration of a part before the event.
    """

    def __init__(
        self,
        layout: StateLayout,
        limits: Mapping[Queue, int],
        tagging: Tagging | None,
        read: Callable[[int], Any],
        counts: Sequence[int],
        chance: Chance,
    ) -> None:
        self.layout, self.limits, self.tagging, self.chance = layout, limits, tagging, chance
        self.counts, self._read = list(counts), read
        self.changed: dict[int, NodeState] = {}
        self.written: dict[int, Any] = {}
        """The new configurations of the other parts."""
        self.tallies: list[tuple[int, int, int, int]] = []
        """(what, node, class, how many)."""
        self.tag_tallies: list[tuple[int, int, int, int]] = []
        """How the tagged job ended, if it did: COMPLETED, or else LOST and perhaps ABANDONED."""
        self.tag_chosen = self.opens = False
        self.tag_joined = AHEAD
        """The count of the queue that the tagged job joined, if it did."""
        self.moved = 0
        """The jobs offered to nodes."""
        self._views: dict[int, NodeState] = {}

    def read(self, part: int) -> Any:
        return self.written[part] if part in self.written else self._read(part)

    def view(self, node: int) -> NodeState:
        """A node, to be read only."""
        if (view := self._views.get(node)) is None:
            layout = self.layout.nodes[node]
            view = self._views[node] = NodeState(layout, self._read(node), self.counts)
            if layout.crew:
                view.breakdowns.crew = lambda: self._crew(layout.crew)
        return view

    def _crew(self, nodes: list[int]) -> list[Breakdowns]:
        return [self.changing(node).breakdowns for node in nodes]

    def changing(self, node: int) -> NodeState:
        state = self.changed[node] = self.view(node)
        return state

    def blocked_before(self, node: int) -> frozenset[int]:
        """The classes that are blocked before service at a node."""
        blockers = self.layout.nodes[node].blocked_by.items()
        return frozenset([own for own, stops in blockers if any(not self.view(to).room(c) for to, c in stops)])

    def tag_among(self, jobs: list[Job], node: int | None, job_class: int) -> list[Job]:
        """Jobs that come to a node, or to the network. If a job is to be chosen there, each of them may be the one."""
        tagging = self.tagging
        if not (tagging and tagging.entering and jobs) or self.tag_chosen or (node, job_class) != tagging.place:
            return jobs
        alike = node is not None and self.layout.nodes[node].queue_of[job_class].shared
        options = [(0, len(jobs))] if alike else [(place, 1) for place in range(len(jobs))]
        if self.opens or not self.layout.comes_singly(node, job_class):
            options.append((len(jobs), 1))  # the same event may bring another
        chosen = self.chance.pick(options)
        self.tag_chosen = chosen < len(jobs)
        return [job._replace(tagged=True) if place == chosen else job for place, job in enumerate(jobs)]

    def end_tag(self, job: Job, node: int, *ways: Tally, of_network: bool = False) -> Job:
        """The job as it goes on after its visit to a node, or its stay in the network, has ended in some way."""
        if not (job.tagged and self.tagging) or (self.tagging.node is None) != of_network:
            return job
        self.tag_tallies = self.tag_tallies or [(way, node, job.job_class, 1) for way in ways]
        return job._replace(tagged=False)
