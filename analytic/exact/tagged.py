"""Response times, by following one job from the states in which jobs are admitted until it leaves."""

from array import array
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from queuecheck.analytic.exact.absorption import Absorption
from queuecheck.analytic.exact.budget import Budget, TooLargeError
from queuecheck.analytic.exact.laws import Law
from queuecheck.analytic.exact.margins import most_joining
from queuecheck.analytic.exact.occupancy import Occupancy
from queuecheck.analytic.exact.rules.desk import TAG
from queuecheck.analytic.exact.rules.plan import AHEAD, NOWHERE, Line, Plan
from queuecheck.analytic.exact.rules.step import Shape, Tagging
from queuecheck.analytic.exact.space import Space
from queuecheck.analytic.exact.transitions import Transitions, unit
from queuecheck.model.errors import UnsupportedError

NEGLECT = 1e-10
"""The probability of the states from which no job is followed."""
_MOST_UNACCOUNTED = 1e-6


def response_time(
    space: Space,
    occupancy: Occupancy,
    limits: Mapping[Line, int],
    visit: tuple[int | None, int],
    expected: tuple[float, float],
    budget: Budget,
) -> Law:
    """For the `visit` (node, class), whose rate of admissions and mean response time are `expected`."""
    plan, (admitted, mean) = space.transitions.plan, expected
    tagging = _tagging(plan, *visit)
    states, above, weights = occupancy.unfolded(NEGLECT, budget.states)
    one = unit(space.line.slot) if space.stretch else 0
    codes = [space.codes[state] + levels * one for state, levels in zip(states.tolist(), above.tolist(), strict=True)]
    if space.stretch:
        highest = max(
            space.transitions.jobs_in(space.line, codes[at]) for at in (int(above.argmax()), int(states.argmax()))
        )
        limits = {**limits, space.line: highest + most_joining(plan, plan.nodes[space.line.node])}
    if len(codes) * (1 if tagging.alone else _places(space, tagging, limits)) > budget.states:
        raise TooLargeError("following a job takes more states than the limit allows")
    entering, following = Transitions(plan, budget, replace(tagging, entering=True)), Transitions(plan, budget, tagging)
    entering.truncate(limits)
    following.truncate(limits)
    first: dict[int, float] = defaultdict(float)
    at_once = 0.0
    for code, weight in zip(codes, (weights / admitted).tolist(), strict=True):
        number, counts = space.transitions.decode(code)
        targets, leaving = entering.targets(entering.encode(space.transitions.facts[number].shape, counts))
        at_once += weight * leaving
        for target, rate in targets:
            first[target] += weight * rate
    start: dict[int, float] = defaultdict(float)
    for code, weight in first.items():
        number, counts = entering.decode(code)
        shape = entering.facts[number].shape
        start[following.encode(*(_alone(following, tagging, shape, counts) if tagging.alone else (shape, counts)))] += (
            weight
        )
    if abs((accounted := sum(start.values()) + at_once) - 1) > _MOST_UNACCOUNTED:
        raise UnsupportedError("its jobs are admitted in states too rare to follow")
    return Law(_follow(following, {code: weight / accounted for code, weight in start.items()}).tail, mean)


def _tagging(plan: Plan, node: int | None, job_class: int) -> Tagging:
    visited = [each for each in plan.nodes if job_class in each.visits and node in (None, each.index)]
    for line in (each.line_of[job_class] for each in visited):
        if plan.gives_companions(line):
            raise UnsupportedError(f"at {line.name}, service_batch takes pooled jobs in an order that is not kept")
    if node is None:
        return Tagging(None, job_class)
    own, line = visited[0], visited[0].line_of[job_class]
    # With several servers that fail, a later job can hold the server that an interrupted one would have taken.
    overtaken = line.rank > 0 or (own.servers > 1 and own.station.can_fail) or (line.shared and own.station.servers)
    return Tagging(node, job_class, alone=not (overtaken or own.holds_finished or own.can_stall))


def _places(space: Space, tagging: Tagging, limits: Mapping[Line, int]) -> float:
    """Roughly the least number of places that the job can have in one state."""
    nodes = [node for node in space.transitions.plan.nodes if tagging.node in (None, node.index)]
    lines = [node.line_of[tagging.job_class] for node in nodes if tagging.job_class in node.visits]
    return sum(1 if line.shared else max(1, (limits.get(line) or line.bound or 0) / 3) for line in lines)


def _alone(following: Transitions, tagging: Tagging, shape: Shape, counts: list[int]) -> tuple[Shape, list[int]]:
    """The state without all that cannot affect the tagged job: other nodes, the sources, and whoever waits behind."""
    assert tagging.node is not None
    line, desk = following.plan.nodes[tagging.node].line_of[tagging.job_class], shape.desks[tagging.node]
    own, kept = desk.marks[line.rank], [0] * len(counts)
    if not line.slots:
        own = own[: own.index(TAG) + 1] if TAG in own else ()
    elif not line.shared:
        kept[AHEAD] = kept[line.slot] = counts[AHEAD]
    desk = desk._replace(marks=(own, *[()] * (len(desk.marks) - 1)), pool=desk.pool if line.shared else NOWHERE)
    empty = following.facts[0].shape
    return empty._replace(desks=(*empty.desks[: line.node], desk, *empty.desks[line.node + 1 :])), kept


def _follow(following: Transitions, start: Mapping[int, float]) -> Absorption:
    codes = list(start)
    index = {code: state for state, code in enumerate(codes)}
    ends, columns, rates, leaving = array("q", [0]), array("q"), array("d"), array("d")
    for code in codes:
        following.budget.spend(states=1)
        targets, leaves = following.targets(code)
        for target, rate in targets:
            if (state := index.get(target)) is None:
                state = index[target] = len(codes)
                codes.append(target)
            columns.append(state)
            rates.append(rate)
        ends.append(len(columns))
        leaving.append(leaves)
    matrix = csr_array((np.array(rates), np.array(columns), np.array(ends)), shape=(len(codes), len(codes)))
    initial = np.append(list(start.values()), np.zeros(len(codes) - len(start)))
    return Absorption(initial, matrix, np.array(leaving), following.budget)
