"""The general chain, with all long queues but one truncated at lengths that grow until the answer settles."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from queuecheck.analytic.exact.budget import Budget, TooLargeError
from queuecheck.analytic.exact.markov_chain.general import General
from queuecheck.analytic.exact.markov_chain.rules.plan import Line, Plan
from queuecheck.analytic.exact.markov_chain.sizing import Layout, layouts, least_phases, require_size
from queuecheck.analytic.exact.markov_chain.transitions import Transitions
from queuecheck.analytic.exact.totals import Tally

AIM = 1e-10
"""The probability that a truncation may leave out."""
LAST_RESORT = 1e-7
"""The same, where the limit on phases allows no better."""
_ERROR_PER_MASS = 100
"""The relative error that may remain in a mean, as a multiple of those."""
_CHEAP_PHASES = 250
_MOST_GROWTH = 4
_ROUNDING = 1e-15

Attempt = Callable[[Line, dict[Line, int]], General]


class Tail(NamedTuple):
    """What a truncation leaves out of a line, by extending the geometric decay below its limit."""

    limit: int
    mass: float
    decay: float
    """Per job; 1 if the probabilities do not fall."""
    at_limit: float

    def limit_for(self, mass: float) -> float:
        if self.mass <= mass:
            return self.limit
        return (
            math.inf if self.decay >= 1 else self.limit + math.ceil(math.log(mass / self.mass) / math.log(self.decay))
        )


def solve_general(plan: Plan, solver: str, budget: Budget) -> General:
    transitions, states = Transitions(plan, budget), budget.states

    def attempt(line: Line, limits: dict[Line, int]) -> General:
        require_size(plan, line, limits, budget)
        budget.states = states
        return General(transitions, line, limits, solver)

    refusals = []
    for tier in layouts(plan, budget):
        try:
            return _settled(_best_of(tier, attempt), attempt, budget)
        except TooLargeError as refusal:
            refusals.append(refusal.with_traceback(None))
    raise refusals[0]


def _best_of(tier: list[Layout], attempt: Attempt) -> General:
    """The queue with the longest tail is the one to leave whole."""

    def size(trial: General) -> float:
        return math.prod(min(tail.limit_for(AIM), 1e6 * (1 + tail.mass)) for tail in _tails(trial).values())

    trials = []
    for layout in tier:
        try:
            trials.append(attempt(*layout))
        except TooLargeError:
            if layout is tier[-1] and not trials:
                raise
    return min(trials, key=size)


def _settled(chain: General, attempt: Attempt, budget: Budget) -> General:
    if not chain.limits:
        return chain
    aim, error, tails = AIM, math.inf, _tails(chain)
    while (mass := _mass(tails)) > aim or error > aim * _ERROR_PER_MASS:
        wanted = min(aim, mass / 4, aim if math.isinf(error) else mass * aim * _ERROR_PER_MASS / max(error, 1e-300))
        wanted /= 2 * len(tails)
        try:
            limits = _next_limits(chain, tails, wanted, budget)
            line, before = chain.line, chain.totals.tallies[Tally.JOBS]
            chain = attempt(line, limits)
        except TooLargeError as refusal:
            if aim == LAST_RESORT:
                raise _unsettled(tails, refusal) from None
            aim = LAST_RESORT
            continue
        tails, after = _tails(chain, tails), chain.totals.tallies[Tally.JOBS]
        change = float(np.max(abs(after - before) / np.minimum(after, before).clip(min=1e-300)))
        # The error of a mean falls with the mass, and the change shows how large it was.
        error = change * min(1.0, 2 * _mass(tails) / mass) if mass else change
    if not chain.limits:
        return chain
    lengths = " and ".join(f"{line.name} at {limit:,} jobs" for line, limit in chain.limits.items())
    note = f"exact truncated {lengths}, which neglects a probability of about {mass:.1e}."
    chain.evidence = replace(chain.evidence, neglected_mass=mass, notes=(note,))
    return chain


def _mass(tails: dict[Line, Tail]) -> float:
    return min(1.0, math.fsum(tail.mass for tail in tails.values()))


def _tails(chain: General, earlier: dict[Line, Tail] | None = None) -> dict[Line, Tail]:
    tails = {}
    for line, limit in chain.limits.items():
        width, law = limit // 4, chain.jobs_among([line.node], line.classes)
        first, second, last = -np.diff([law.tail(limit - windows * width) for windows in (3, 2, 1, 0)])
        # The last window is distorted by the truncation, so it sets the size but not the ratio.
        ratio = second / first if first > 0 else float(last > 0 or second > 0)
        mass = min(1.0, max(last, second * ratio) * ratio / (1 - ratio)) if ratio < 1 else 1.0
        at_limit, decay = law.tail(limit - 1), float(np.clip(ratio, 1e-30, 1) ** (1 / width))
        if first + second + last < _ROUNDING:
            mass = abs(last)
        elif earlier and 2 * at_limit > earlier[line].at_limit and decay ** (limit - earlier[line].limit) < 0.1:
            # Rare long spells, such as outages, pile up at any limit before they show in the decay.
            mass = decay = 1.0
        tails[line] = Tail(limit, float(max(mass, at_limit)), decay, at_limit)
    return tails


def _next_limits(chain: General, tails: dict[Line, Tail], mass: float, budget: Budget) -> dict[Line, int]:
    """Small chains grow step by step, as their decay may mislead. A large one goes to its goal or is refused."""
    goals = {line: max(tail.limit_for(mass), tail.limit + 2) for line, tail in tails.items()}
    plan, cheap = chain.space.transitions.plan, chain.space.phases <= _CHEAP_PHASES
    for line, tail in tails.items():
        growth = _MOST_GROWTH if len(line.slots) == 1 and tail.decay < 1 else 2 if line.slots else 1.25
        goals[line] = min(goals[line], growth * tail.limit if cheap else 1e9, line.bound or math.inf)
    # A line that has reached its own bound needs no truncation.
    limits = {line: int(goal) for line, goal in goals.items() if goal != line.bound}
    scale = chain.space.phases / least_phases(plan, chain.line, chain.limits)
    budget.require_phases(scale * least_phases(plan, chain.line, limits))
    return limits


def _unsettled(tails: dict[Line, Tail], refusal: TooLargeError) -> TooLargeError:
    line, tail = max(tails.items(), key=lambda item: item[1].mass)
    if math.isinf(needed := tail.limit_for(LAST_RESORT)):
        return TooLargeError(f"the queue at {line.name} is overloaded, or too long to be truncated within the limits")
    return TooLargeError(
        f"the queue at {line.name} cannot be truncated below about {needed:,} jobs, and then {refusal}"
    )
