"""Response times, by following one job from the states in which jobs are admitted until it leaves."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from queuecheck.analytic.exact.budget import Budget
from queuecheck.analytic.exact.response_time.absorption import Absorption
from queuecheck.analytic.exact.response_time.tagged_chain import Follower, absorption, in_parts
from queuecheck.analytic.exact.rules.layout import AHEAD, NOWHERE, Queue, StateLayout
from queuecheck.analytic.exact.rules.node_state import TAG
from queuecheck.analytic.exact.rules.step import Configuration, Tagging, empty_configuration
from queuecheck.analytic.exact.state_space.margins import most_joining
from queuecheck.analytic.exact.state_space.occupancy import Occupancy
from queuecheck.analytic.exact.state_space.space import Space
from queuecheck.analytic.exact.state_space.transitions import Transitions
from queuecheck.model.arrays import Floats, Integers
from queuecheck.model.errors import UnsupportedError

NEGLECT = 1e-9
"""The probability of the states from which no job is followed."""
LEAST_TRANSITIONS = 3
"""Out of a typical state, for estimates."""
_MOST_UNACCOUNTED = 1e-6


def tagging_of(layout: StateLayout, node: int | None, job_class: int) -> Tagging:
    visited = [each for each in layout.nodes if job_class in each.classes and node in (None, each.index)]
    for queue in (each.queue_of[job_class] for each in visited):
        if layout.gives_companions(queue):
            raise UnsupportedError(f"at {queue.name}, service_batch takes pooled jobs in an order that is not kept")
    if node is None:
        return Tagging(None, job_class)
    own, queue = visited[0], visited[0].queue_of[job_class]
    # With several servers that fail, a later job can hold the server that an interrupted one would have taken.
    overtaken = queue.rank > 0 or (own.servers > 1 and own.station.can_fail) or (queue.shared and own.station.servers)
    return Tagging(node, job_class, alone=not (overtaken or own.holds_finished or own.blocks_before))


def response_time(
    space: Space, occupancy: Occupancy, limits: Mapping[Queue, int], tagging: Tagging, admitted: float, budget: Budget
) -> Absorption:
    """Of the jobs that `tagging` describes, which are `admitted` at the given rate."""
    layout = space.transitions.layout
    chosen, above, weights = occupancy.unfolded(NEGLECT, budget.followed / LEAST_TRANSITIONS)
    states = np.column_stack([space.configurations[chosen], space.counts[chosen]])
    if space.repeats:
        states[:, 1 + space.queue.slot] += above
        node = layout.nodes[space.queue.node]
        highest = int((space.levels[chosen] + above).max()) + most_joining(layout, node)
        limits = limits if highest >= (space.queue.bound or np.inf) else {**limits, space.queue: highest}
    lengths = {queue: limits.get(queue) or queue.bound or 0 for queue in layout.queues}
    if not tagging.alone:
        queues = [
            queue
            for queue in layout.queues
            if tagging.job_class in queue.classes and tagging.node in (None, queue.node)
        ]
        places = sum(1 if queue.shared else max(1, lengths[queue] / 2) for queue in queues)
        budget.require(followed=len(states) * places * LEAST_TRANSITIONS)
    entering, following = (
        Transitions(layout, budget, replace(tagging, entering=True)),
        Transitions(layout, budget, tagging),
    )
    entering.truncate(limits)
    following.truncate(limits)
    start, shares = _admissions(
        Follower(entering), _renumbered(states, space.transitions, entering), weights / admitted
    )
    most = [0] * layout.slots
    for queue, length in lengths.items():
        # The tagged job is let in even past a truncation.
        for slot in (*queue.slots.values(), *[AHEAD] * (not queue.shared)):
            most[slot] = max(most[slot], length + 1)
    return absorption(Follower(following), _renumbered(start, entering, following, tagging), shares, most)


def _admissions(entering: Follower, states: Integers, weights: Floats) -> tuple[Integers, Floats]:
    """The states just after a job is admitted, and their probabilities. A job lost in that instant is left out."""
    targets, shares, at_once = [], [], 0.0
    for part in in_parts(len(states)):
        onward = entering.onward(states[part])
        targets.append(onward.targets)
        shares.append(np.repeat(weights[part], onward.number) * onward.rates)
        at_once += float(weights[part] @ onward.leaving)
    accounted = sum(share.sum() for share in shares) + at_once
    if abs(accounted - 1) > _MOST_UNACCOUNTED:
        raise UnsupportedError("its jobs are admitted in states too rare to follow")
    return np.concatenate(targets), np.concatenate(shares) / accounted


def _renumbered(states: Integers, old: Transitions, new: Transitions, tagging: Tagging | None = None) -> Integers:
    """The states in the numbering of `new`; for a job that is alone, without all that cannot affect it."""
    numbers, which = np.unique(states[:, 0], return_inverse=True)
    configurations = [old.facts[number].configuration for number in numbers.tolist()]
    counts = states[:, 1:]
    if tagging and tagging.alone and tagging.node is not None:
        queue = old.layout.nodes[tagging.node].queue_of[tagging.job_class]
        configurations, counts = (
            [_alone(old.layout, queue, configuration) for configuration in configurations],
            np.zeros_like(counts),
        )
        if queue.slots and not queue.shared:
            counts[:, AHEAD] = counts[:, queue.slot] = states[:, 1 + AHEAD]
    return np.column_stack(
        [np.array([new.encode(configuration, ()) for configuration in configurations])[which], counts]
    )


def _alone(layout: StateLayout, queue: Queue, configuration: Configuration) -> Configuration:
    """Without the other nodes, the phases of the sources, and whoever waits behind the tagged job."""
    node_state, empty = configuration.nodes[queue.node], empty_configuration(layout)
    own = node_state.marks[queue.rank]
    if not queue.slots:
        own = own[: own.index(TAG) + 1] if TAG in own else ()
    node_state = node_state._replace(
        marks=(own, *[()] * (len(node_state.marks) - 1)), pool=node_state.pool if queue.shared else NOWHERE
    )
    return empty._replace(nodes=(*empty.nodes[: queue.node], node_state, *empty.nodes[queue.node + 1 :]))
