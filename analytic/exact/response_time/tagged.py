"""The chain of a tagged job, from the states in which jobs are admitted until it leaves or is served."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import coo_array

from queuecheck.analytic.exact.budget import Budget
from queuecheck.analytic.exact.rules.jobs import NOWHERE, Tagging
from queuecheck.analytic.exact.rules.layout import StateLayout
from queuecheck.analytic.exact.rules.node_layout import AHEAD, Queue
from queuecheck.analytic.exact.rules.node_state import NodeConfiguration
from queuecheck.analytic.exact.state_space.census import Census
from queuecheck.analytic.exact.state_space.parts import Configurations
from queuecheck.analytic.exact.state_space.reachable import Reachable, all_moves, steps_of, targets_of
from queuecheck.analytic.exact.state_space.transitions import Transitions
from queuecheck.model.arrays import Floats, Integers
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
    """Where there are `scales`, each actor of the transitions concerned has one.

    Attributes:
        entering: What the jobs that are admitted from each of the `rows` count for, if they end in that instant.
        states, census: The states with a tagged job in them, and what that job counts for in each.
    """

    def __init__(
        self,
        configurations: Configurations,
        limits: Mapping[Queue, int],
        tagging: Tagging,
        rows: Integers,
        budget: Budget,
    ) -> None:
        layout = configurations.layout
        if not tagging.alone:
            queues = [q for q in layout.queues if tagging.job_class in q.classes and tagging.node in (None, q.node)]
            places = sum(1 if q.shared else max(1, (limits.get(q) or q.bound or 0) / 2) for q in queues)
            budget.require(followed=len(rows) * places * LEAST_TRANSITIONS)
        self.admitting = admitting = Transitions(configurations, budget, replace(tagging, entering=True))
        following = Transitions(configurations, budget, tagging)
        admitting.truncate(limits)
        following.truncate(limits)
        self._steps = steps_of(admitting, moves := all_moves(admitting, rows))
        budget.spend(followed=len(self._steps.states))
        admitted = targets_of(admitting, rows, self._steps)
        self.entering, self.states = Census(admitting, rows, moves), Reachable(following)
        self._targets = self.states.add(_isolated(configurations, tagging, admitted) if tagging.alone else admitted)
        self.census = Census(following, self.states.rows, self.states.moves)

    def admissions(self, scales: Floats | None = None) -> Any:
        """The sparse matrix of the rates at which jobs are admitted, from the `rows` to the `states`."""
        rates, shape = self.admitting.scaled_rates(scales), (len(self.entering.rows), len(self.states.rows))
        return coo_array((rates[self._steps.numbers], (self._steps.states, self._targets)), shape=shape).tocsr()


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
