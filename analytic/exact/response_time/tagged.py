"""The chain of a tagged job, from the states in which jobs are admitted until it leaves or is served."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from queuecheck.analytic.exact.budget import Budget
from queuecheck.analytic.exact.rules.jobs import NOWHERE, Tagging
from queuecheck.analytic.exact.rules.layout import StateLayout
from queuecheck.analytic.exact.rules.node_layout import AHEAD, Queue
from queuecheck.analytic.exact.rules.node_state import NodeConfiguration
from queuecheck.analytic.exact.state_space.census import Census
from queuecheck.analytic.exact.state_space.entry import Entry
from queuecheck.analytic.exact.state_space.parts import Configurations
from queuecheck.analytic.exact.state_space.reachable import Reachable
from queuecheck.analytic.exact.state_space.transitions import Transitions
from queuecheck.model.arrays import Integers
from queuecheck.model.errors import UnsupportedError

NEGLECT = 1e-9
"""The probability of the states from which no job is followed."""
LEAST_TRANSITIONS = 3
"""Out of a typical state, for estimates."""


def tagging_of(layout: StateLayout, node: int | None, job_class: int, until_served: bool = False) -> Tagging:
    name = layout.network.class_names[job_class]
    stops = (
        [stop for stop, entries in layout.entries.items() if name in entries] if node is None else [(node, job_class)]
    )
    for index, own in () if until_served and not layout.nodes[node or 0].station.servers else stops:
        _require_order(layout, layout.nodes[index].queue_of[own], until_served)
    if node is None:
        reference = layout.network.classes[name].reference if name in layout.network.populations else None
        if any(layout.nodes[n].station.name == reference and c not in layout.nodes[n].ends_cycle for n, c in stops):
            raise UnsupportedError("a cycle ends at a router, or in a class that several closed classes switch to")
        return Tagging(None, job_class)
    own_node, queue = layout.nodes[node], layout.nodes[node].queue_of[job_class]
    station = own_node.station
    overtaken = queue.rank > 0 or own_node.most > 1 or station.push_out or not own_node.in_order
    # With several servers that go down, a later job can hold the server that an interrupted one would have taken.
    displaced = own_node.servers > 1 and (station.can_fail or (station.shifts and not station.migrate))
    if not until_served:
        overtaken |= bool(displaced or (queue.shared and station.servers))
    alone = not (overtaken or own_node.holds_finished or own_node.blocked_by or own_node.crew)
    return Tagging(node, job_class, until_served, alone)


def _require_order(layout: StateLayout, queue: Queue, until_served: bool) -> None:
    node = layout.nodes[queue.node]
    if node.station.servers and node.gives_companions(queue):
        raise UnsupportedError(f"at {queue.name}, service_batch takes pooled jobs in an order that is not kept")
    pushed = queue.shared and any(c in weaker for weaker in node.pushes_out.values() for c in queue.classes)
    if pushed or (not (until_served or node.in_order or node.keeps_ages) and node.compares_started):
        raise UnsupportedError(f"at {queue.name}, the order in which the jobs in service came is not kept")


class TaggedChain:
    """All that can happen to the jobs that `tagging` describes.

    Attributes:
        admitting, opening: How the job to be followed comes from each of the `rows`, and at the start of a run.
        states, census: The states with a tagged job in them, and what that job counts for in each.
    """

    def __init__(
        self,
        configurations: Configurations,
        limits: Mapping[Queue, int],
        tagging: Tagging,
        rows: Integers,
        budget: Budget,
        opening: bool = False,
    ) -> None:
        layout = configurations.layout
        if not tagging.alone:
            queues = [q for q in layout.queues if tagging.job_class in q.classes and tagging.node in (None, q.node)]
            places = sum(1 if q.shared else max(1, (limits.get(q) or q.bound or 0) / 2) for q in queues)
            budget.require(followed=len(rows) * places * LEAST_TRANSITIONS)
        admitting, following = (
            Transitions(configurations, budget, replace(tagging, entering=each)) for each in (True, False)
        )
        admitting.truncate(limits)
        following.truncate(limits)
        self.states, reduced = (
            Reachable(following),
            partial(_isolated, configurations, tagging) if tagging.alone else None,
        )
        self.admitting = Entry(admitting, rows, self.states, reduced)
        self.opening = Entry(admitting.opening(), admitting.origin, self.states, reduced) if opening else None
        self.census = Census.of(following, self.states.rows, self.states.moves)


def _isolated(configurations: Configurations, tagging: Tagging, rows: Integers) -> Integers:
    """Without the other parts, and without whoever waits behind the tagged job."""
    assert tagging.node is not None
    layout, alone = configurations.layout, np.zeros_like(rows)
    queue, column = layout.nodes[tagging.node].queue_of[tagging.job_class], layout.slots + tagging.node

    def shortened(node: NodeConfiguration) -> NodeConfiguration:
        own = node.listed[0][
            : [job.tagged for job in node.listed[0]].index(True) + 1 if any(j.tagged for j in node.listed[0]) else 0
        ]
        return node._replace(listed=(own, *[()] * (len(node.listed) - 1)), pool=node.pool if queue.shared else NOWHERE)

    numbers, which = np.unique(rows[:, column], return_inverse=True)
    met = configurations.met[queue.node]
    alone[:, column] = np.array([configurations.number(queue.node, shortened(met[n])) for n in numbers.tolist()], int)[
        which
    ]
    if queue.slots and not queue.shared:
        alone[:, AHEAD] = alone[:, queue.slot] = rows[:, AHEAD]
    return alone
