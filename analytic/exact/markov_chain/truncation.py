"""The general chain, with all long queues but one truncated at lengths that grow until the answer settles."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from queuecheck.analytic.exact.budget import Budget, TooLargeError
from queuecheck.analytic.exact.markov_chain.general import LevelChain
from queuecheck.analytic.exact.rules.node_layout import Queue
from queuecheck.analytic.exact.state_space.sizes import LevelChoice, least_phases, require_size
from queuecheck.analytic.exact.state_space.transitions import Transitions
from queuecheck.analytic.solver_names import SolverName
from queuecheck.analytic.totals import Tally

AIM = 1e-10
"""The probability that a truncation may leave out."""
LAST_RESORT = 1e-7
"""The same, where the limit on phases allows no better."""
_ERROR_PER_MASS = 100
"""The relative error that may remain in a mean, as a multiple of those."""
_CHEAP_PHASES = 250
_MOST_GROWTH = 4
_ROUNDING = 1e-15

Attempt = Callable[[Queue, dict[Queue, int]], LevelChain]


class Tail(NamedTuple):
    """What a truncation leaves out of a queue, by extending the geometric decay below its limit."""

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


def solve_truncated(transitions: Transitions, tiers: list[list[LevelChoice]], solver: SolverName) -> LevelChain:
    layout, budget, states = transitions.layout, transitions.budget, transitions.budget.states

    def attempt(queue: Queue, limits: dict[Queue, int]) -> LevelChain:
        require_size(layout, queue, limits, budget)
        budget.states = states
        return LevelChain(transitions, queue, limits, solver)

    refusals = []
    for tier in tiers:
        try:
            return _settled(_best_of(tier, attempt), attempt, budget)
        except TooLargeError as refusal:
            refusals.append(refusal.with_traceback(None))
    raise refusals[0]


def _best_of(tier: list[LevelChoice], attempt: Attempt) -> LevelChain:
    """The queue with the longest tail is the one to leave whole."""

    def size(trial: LevelChain) -> float:
        return math.prod(min(tail.limit_for(AIM), 1e6 * (1 + tail.mass)) for tail in _tails(trial).values())

    trials = []
    for choice in tier:
        try:
            trials.append(attempt(*choice))
        except TooLargeError:
            if choice is tier[-1] and not trials:
                raise
    return min(trials, key=size)


def _settled(chain: LevelChain, attempt: Attempt, budget: Budget) -> LevelChain:
    if not chain.limits:
        return chain
    aim, error, tails = AIM, math.inf, _tails(chain)
    while (mass := _mass(tails)) > aim or error > aim * _ERROR_PER_MASS:
        wanted = min(aim, mass / 4, aim if math.isinf(error) else mass * aim * _ERROR_PER_MASS / max(error, 1e-300))
        wanted /= 2 * len(tails)
        try:
            limits = _next_limits(chain, tails, wanted, budget)
            queue, before = chain.queue, chain.totals.tallies[Tally.JOBS]
            chain = attempt(queue, limits)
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
    lengths = " and ".join(f"{queue.name} at {limit:,} jobs" for queue, limit in chain.limits.items())
    note = f"exact truncated {lengths}, which neglects a probability of about {mass:.1e}."
    chain.evidence = replace(chain.evidence, neglected_mass=mass, notes=(note,))
    return chain


def _mass(tails: dict[Queue, Tail]) -> float:
    return min(1.0, math.fsum(tail.mass for tail in tails.values()))


def _tails(chain: LevelChain, earlier: dict[Queue, Tail] | None = None) -> dict[Queue, Tail]:
    tails = {}
    for queue, limit in chain.limits.items():
        width, distribution = limit // 4, chain.present.among([(queue.node, c) for c in queue.classes])
        first, second, last = -np.diff([distribution.tail(limit - windows * width) for windows in (3, 2, 1, 0)])
        # The last window is distorted by the truncation, so it sets the size but not the ratio.
        ratio = second / first if first > 0 else float(last > 0 or second > 0)
        mass = min(1.0, max(last, second * ratio) * ratio / (1 - ratio)) if ratio < 1 else 1.0
        at_limit, decay = distribution.tail(limit - 1), float(np.clip(ratio, 1e-30, 1) ** (1 / width))
        if first + second + last < _ROUNDING:
            mass = abs(last)
        elif earlier and 2 * at_limit > earlier[queue].at_limit and decay ** (limit - earlier[queue].limit) < 0.1:
            # Rare long periods, such as outages, pile up at any limit before they show in the decay.
            mass = decay = 1.0
        tails[queue] = Tail(limit, float(max(mass, at_limit)), decay, at_limit)
    return tails


def _next_limits(chain: LevelChain, tails: dict[Queue, Tail], mass: float, budget: Budget) -> dict[Queue, int]:
    """Small chains grow step by step, as their decay may mislead. A large one goes to its goal or is refused."""
    goals = {queue: max(tail.limit_for(mass), tail.limit + 2) for queue, tail in tails.items()}
    layout, cheap = chain.layout, chain.space.phases <= _CHEAP_PHASES
    for queue, tail in tails.items():
        growth = _MOST_GROWTH if len(queue.slots) == 1 and tail.decay < 1 else 2 if queue.slots else 1.25
        goals[queue] = min(goals[queue], growth * tail.limit if cheap else 1e9, queue.bound or math.inf)
    # A queue that has reached its own bound needs no truncation.
    limits = {queue: int(goal) for queue, goal in goals.items() if goal != queue.bound}
    scale = chain.space.phases / least_phases(layout, chain.queue, chain.limits)
    budget.require_phases(scale * least_phases(layout, chain.queue, limits))
    return limits


def _unsettled(tails: dict[Queue, Tail], refusal: TooLargeError) -> TooLargeError:
    queue, tail = max(tails.items(), key=lambda item: item[1].mass)
    if math.isinf(needed := tail.limit_for(LAST_RESORT)):
        return TooLargeError(f"the queue at {queue.name} is overloaded, or too long to be truncated within the limits")
    return TooLargeError(
        f"the queue at {queue.name} cannot be truncated below about {needed:,} jobs, and then {refusal}"
    )
