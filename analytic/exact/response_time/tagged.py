"""Response times, by following one job from the states in which jobs are admitted until it leaves."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from queuecheck.analytic.exact.budget import Budget
from queuecheck.analytic.exact.markov_chain.margins import most_joining
from queuecheck.analytic.exact.markov_chain.occupancy import Occupancy, Whole
from queuecheck.analytic.exact.markov_chain.rules.desk import TAG
from queuecheck.analytic.exact.markov_chain.rules.plan import AHEAD, NOWHERE, Line, Plan
from queuecheck.analytic.exact.markov_chain.rules.step import Shape, Tagging, empty_shape
from queuecheck.analytic.exact.markov_chain.space import Space
from queuecheck.analytic.exact.markov_chain.transitions import Transitions
from queuecheck.analytic.exact.response_time.absorption import Absorption
from queuecheck.analytic.exact.response_time.tagged_chain import Follower, absorption, in_parts
from queuecheck.model.errors import UnsupportedError

NEGLECT = 1e-9
"""The probability of the states from which no job is followed."""
LEAST_TRANSITIONS = 3
"""Out of a typical state, for estimates."""
_MOST_UNACCOUNTED = 1e-6


def tagging_of(plan: Plan, node: int | None, job_class: int) -> Tagging:
    visited = [each for each in plan.nodes if job_class in each.classes and node in (None, each.index)]
    for line in (each.line_of[job_class] for each in visited):
        if plan.gives_companions(line):
            raise UnsupportedError(f"at {line.name}, service_batch takes pooled jobs in an order that is not kept")
    if node is None:
        return Tagging(None, job_class)
    own, line = visited[0], visited[0].line_of[job_class]
    # With several servers that fail, a later job can hold the server that an interrupted one would have taken.
    overtaken = line.rank > 0 or (own.servers > 1 and own.station.can_fail) or (line.shared and own.station.servers)
    return Tagging(node, job_class, alone=not (overtaken or own.holds_finished or own.can_stall))


def response_time(
    space: Space, occupancy: Occupancy, limits: Mapping[Line, int], tagging: Tagging, admitted: float, budget: Budget
) -> Absorption:
    """Of the jobs that `tagging` describes, which are `admitted` at the given rate."""
    plan = space.transitions.plan
    chosen, above, weights = occupancy.unfolded(NEGLECT, budget.followed / LEAST_TRANSITIONS)
    states = np.column_stack([space.shapes[chosen], space.counts[chosen]])
    if space.stretch:
        states[:, 1 + space.line.slot] += above
        node = plan.nodes[space.line.node]
        highest = int((space.levels[chosen] + above).max()) + most_joining(plan, node)
        limits = limits if highest >= (space.line.bound or np.inf) else {**limits, space.line: highest}
    lengths = {line: limits.get(line) or line.bound or 0 for line in plan.lines}
    if not tagging.alone:
        lines = [line for line in plan.lines if tagging.job_class in line.classes and tagging.node in (None, line.node)]
        places = sum(1 if line.shared else max(1, lengths[line] / 2) for line in lines)
        budget.require(followed=len(states) * places * LEAST_TRANSITIONS)
    entering, following = Transitions(plan, budget, replace(tagging, entering=True)), Transitions(plan, budget, tagging)
    entering.truncate(limits)
    following.truncate(limits)
    start, shares = _admissions(
        Follower(entering), _renumbered(states, space.transitions, entering), weights / admitted
    )
    most = [0] * plan.slots
    for line, length in lengths.items():
        # The tagged job is let in even past a truncation.
        for slot in (*line.slots.values(), *[AHEAD] * (not line.shared)):
            most[slot] = max(most[slot], length + 1)
    return absorption(Follower(following), _renumbered(start, entering, following, tagging), shares, most)


def _admissions(entering: Follower, states: Whole, weights: NDArray[np.float64]) -> tuple[Whole, NDArray[np.float64]]:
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


def _renumbered(states: Whole, old: Transitions, new: Transitions, tagging: Tagging | None = None) -> Whole:
    """The states in the numbering of `new`; for a job that is alone, without all that cannot affect it."""
    numbers, which = np.unique(states[:, 0], return_inverse=True)
    shapes = [old.facts[number].shape for number in numbers.tolist()]
    counts = states[:, 1:]
    if tagging and tagging.alone and tagging.node is not None:
        line = old.plan.nodes[tagging.node].line_of[tagging.job_class]
        shapes, counts = [_alone(old.plan, line, shape) for shape in shapes], np.zeros_like(counts)
        if line.slots and not line.shared:
            counts[:, AHEAD] = counts[:, line.slot] = states[:, 1 + AHEAD]
    return np.column_stack([np.array([new.encode(shape, ()) for shape in shapes])[which], counts])


def _alone(plan: Plan, line: Line, shape: Shape) -> Shape:
    """Without the other nodes, the phases of the sources, and whoever waits behind the tagged job."""
    desk, empty = shape.desks[line.node], empty_shape(plan)
    own = desk.marks[line.rank]
    if not line.slots:
        own = own[: own.index(TAG) + 1] if TAG in own else ()
    desk = desk._replace(marks=(own, *[()] * (len(desk.marks) - 1)), pool=desk.pool if line.shared else NOWHERE)
    return empty._replace(desks=(*empty.desks[: line.node], desk, *empty.desks[line.node + 1 :]))
