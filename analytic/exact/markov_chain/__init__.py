"""From a model to its Markov chain, and to the steady state of that chain."""

from collections.abc import Callable
from functools import partial

from queuecheck.analytic.exact.budget import Budget
from queuecheck.analytic.exact.markov_chain import general, slotted
from queuecheck.analytic.exact.markov_chain.single_node_qbd import QbdLevels, SingleNodeQbd, is_single_node_qbd
from queuecheck.analytic.exact.markov_chain.truncation import solve_general
from queuecheck.analytic.exact.state_space.sizes import layout_of, level_choices
from queuecheck.analytic.exact.steady_state import SteadyState
from queuecheck.analytic.solver_names import SolverName
from queuecheck.model.network import Network
from queuecheck.model.results.metrics import Model
from queuecheck.model.slotted import SlottedQueue

__all__ = ["SUPPORT", "chain_route", "general_route", "is_single_node_qbd"]

SUPPORT = general.SUPPORT | slotted.SUPPORT


def chain_route(model: Model, solver: SolverName, budget: Budget | None = None) -> Callable[[], SteadyState]:
    """Raise `UnsupportedError` for what can be seen without exploring a state, and return the rest of the work."""
    budget = budget or Budget.full()
    if isinstance(model, SlottedQueue):
        slotted.SUPPORT.require(model)
        slotted.slotted_levels(model, budget)
        return partial(slotted.SlottedChain, model, solver, budget)
    if is_single_node_qbd(model):
        QbdLevels(model, budget)
        return partial(SingleNodeQbd, model, solver, budget)
    return general_route(model, budget, solver)


def general_route(network: Network, budget: Budget, solver: SolverName = "auto") -> Callable[[], SteadyState]:
    """The same for the general chain, which alone can follow a job."""
    general.SUPPORT.require(network)
    level_choices(layout := layout_of(network), budget)
    return partial(solve_general, layout, solver, budget)
