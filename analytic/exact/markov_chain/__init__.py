"""From a model to its Markov chain, and to the steady state of that chain."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

from queuecheck.analytic.exact.budget import Budget, TooLargeError
from queuecheck.analytic.exact.chain_support import GENERAL_SUPPORT, SLOTTED_SUPPORT
from queuecheck.analytic.exact.markov_chain import slotted
from queuecheck.analytic.exact.markov_chain.general import GeneralChain, SparseChain
from queuecheck.analytic.exact.markov_chain.single_node_qbd import QbdLevels, SingleNodeQbd, is_single_node_qbd
from queuecheck.analytic.exact.markov_chain.truncation import solve_truncated
from queuecheck.analytic.exact.rules.layout import StateLayout
from queuecheck.analytic.exact.state_space.margins import repeating_range
from queuecheck.analytic.exact.state_space.parts import Configurations
from queuecheck.analytic.exact.state_space.sizes import layout_of, least_phases, level_choices
from queuecheck.analytic.exact.state_space.transitions import Transitions
from queuecheck.analytic.exact.steady_state import SteadyState
from queuecheck.analytic.solver_names import SolverName
from queuecheck.model.network import Network
from queuecheck.model.results.metrics import Model
from queuecheck.model.slotted import SlottedQueue

__all__ = ["chain_route", "general_route", "is_single_node_qbd"]

_NARROW = 400
"""The phases up to which levels are quicker than iteration."""
_LONG_RUN = 200


def chain_route(model: Model, solver: SolverName, budget: Budget | None = None) -> Callable[[], SteadyState]:
    """Raise `UnsupportedError` for what can be seen without exploring a state, and return the rest of the work."""
    budget = budget or Budget.full()
    if isinstance(model, SlottedQueue):
        SLOTTED_SUPPORT.require(model)
        slotted.slotted_levels(model, budget)
        return partial(slotted.SlottedChain, model, solver, budget)
    if is_single_node_qbd(model):
        QbdLevels(model, budget)
        return partial(SingleNodeQbd, model, solver, budget)
    return general_route(model, budget, solver)


def general_route(network: Network, budget: Budget, solver: SolverName = "auto") -> Callable[[], SteadyState]:
    """The same for the general chain, which alone can follow a job."""
    GENERAL_SUPPORT.require(network)
    if not _suits_iteration(layout := layout_of(network), solver, budget):
        level_choices(layout, budget)
    return partial(solve_general, layout, solver, budget)


def _suits_iteration(layout: StateLayout, solver: SolverName, budget: Budget) -> bool:
    finite = all(queue.bound for queue in layout.queues)
    return solver == "auto" and finite and least_phases(layout, None, {}) <= budget.sparse_states


def solve_general(layout: StateLayout, solver: SolverName, budget: Budget) -> GeneralChain:
    chain = _by_levels_or_iteration(layout, solver, budget)
    chain.split_by_entry()
    return chain


def _by_levels_or_iteration(layout: StateLayout, solver: SolverName, budget: Budget) -> GeneralChain:
    """By levels where they are narrow or repeat for long, as that is accurate in every entry; else by iteration."""
    transitions, widest = Transitions(Configurations(layout), budget), budget.phases

    def by_levels(phases: int, truncating: bool) -> GeneralChain:
        budget.phases = phases
        tiers = [tier for tier in level_choices(layout, budget) if truncating or not tier[0][1]]
        if not tiers:
            raise TooLargeError("the model has too many states")
        return solve_truncated(transitions, tiers, solver)

    if not _suits_iteration(layout, solver, budget):
        return by_levels(widest, truncating=True)
    ranges = (repeating_range(layout, queue) for queue in layout.queues)
    long = any(each and each.length > _LONG_RUN for each in ranges)
    with suppress(TooLargeError):
        return by_levels(widest if long else min(widest, _NARROW), truncating=long)
    try:
        chain = SparseChain(transitions)
    except TooLargeError:
        with suppress(TooLargeError):
            return by_levels(widest, truncating=True)
        raise
    with suppress(TooLargeError):
        return by_levels(widest, truncating=False) if chain.hides else chain
    return chain
