"""The choice of a route to the steady state, and the rows that follow from it."""

from collections.abc import Callable, Iterable
from functools import reduce

from queuecheck.analytic.answer import Answer
from queuecheck.analytic.answer_checks import heavy_tail
from queuecheck.analytic.contract import ON_TRIAL, Method
from queuecheck.analytic.exact.budget import Budget, TooLargeError
from queuecheck.analytic.exact.chain_support import CHAIN_SUPPORT, require_visited_crews
from queuecheck.analytic.exact.closed_forms import CLOSED_FORMS, closed_form
from queuecheck.analytic.exact.reader import Reader
from queuecheck.analytic.exact.separate import Separate, independent_parts
from queuecheck.analytic.exact.steady_state import SteadyState
from queuecheck.analytic.solver_names import SolverName
from queuecheck.analytic.totals import Totals
from queuecheck.model.errors import UnsupportedError
from queuecheck.model.features import Support
from queuecheck.model.flows.zeros import structural_zeros
from queuecheck.model.network import Network
from queuecheck.model.results.metrics import DEFAULT_METRICS, Model, Quantity, default_metrics, quantities
from queuecheck.model.slotted import SlottedQueue
from queuecheck.model.spec.fields import ALL
from queuecheck.model.spec.validation_errors import path

SUPPORT = reduce(Support.__or__, (support for support, _ in CLOSED_FORMS.values()), CHAIN_SUPPORT)
_QUICK_SERVERS, _QUICK_BATCH = 1_000, 32
_AT_FULL_QUEUES = ("loss_probability", "batch_loss_probability", "blocked")
_CLEAR_OF_NEGLECT = 1e4
_SLOW_NOTE = "exact leaves out percentiles that are slow or out of reach; it tries harder for one that is named."


def check_exact(model: Model) -> None:
    """Raise `UnsupportedError` if the model is clearly out of reach. One that passes may yet prove too large."""
    _route(model, "auto")


def solve_exact(model: Model, metrics: Iterable[str] = DEFAULT_METRICS, solver: SolverName = "auto") -> Answer:
    """The rows of `metrics`. Among the default metrics, a percentile that would be slow is left out with a note."""
    return solve_with_totals(model, tuple(metrics), solver)[0]


EXACT = Method(SUPPORT, solve_exact, heavy_tails=True)


def solve_with_totals(
    model: Model, metrics: tuple[str, ...], solver: SolverName, budget: Budget | None = None
) -> tuple[Answer, Totals]:
    """The same, with the averages and rates behind the means."""
    steady_state = _route(model, solver, budget)()
    values, notes = _rows(model, steady_state, metrics)
    evidence = steady_state.evidence
    answer = Answer(
        values=values,
        solver=evidence.solver,
        residual=evidence.residual,
        iterations=evidence.iterations,
        neglected_mass=evidence.neglected_mass,
        notes=(*evidence.notes, *notes),
        cdf=Reader(model, steady_state, Budget.full).cdf,
    )
    return answer, steady_state.totals


def _rows(model: Model, steady_state: SteadyState, metrics: tuple[str, ...]) -> tuple[dict[Quantity, float], list[str]]:
    """The values, and notes on those that are left out."""
    by_default, shared = metrics in (DEFAULT_METRICS, default_metrics(model)), Budget.small()
    reader = Reader(model, steady_state, (lambda: shared) if by_default or ON_TRIAL.get() else Budget.full)
    values: dict[Quantity, float] = {}
    reasons: dict[str, str] = {}
    slow = False
    for quantity in quantities(model, metrics):
        try:
            if (value := reader.value(quantity)) is not None:
                values[quantity] = value
        except UnsupportedError as error:
            slow |= isinstance(error, TooLargeError)
            place = "for the network" if quantity.node == ALL else f"at {path('nodes', quantity.node)}"
            reasons.setdefault(quantity.metric, f"{quantity.metric} {place}: {error}")
    notes, bound = [], _CLEAR_OF_NEGLECT * (steady_state.evidence.neglected_mass or 0)
    if hidden := _rarer_than(bound, model, values):
        values = {quantity: value for quantity, value in values.items() if quantity not in hidden}
        names = " and ".join(dict.fromkeys(quantity.metric for quantity in hidden))
        reasons[names] = f"{names} below {bound:.0e}, which the truncation may distort"
        notes.append(f"exact leaves out {reasons[names]}.")
    if by_default:
        return values, notes + [_SLOW_NOTE] * slow
    if reasons and not values:
        raise UnsupportedError(f"it cannot give {next(iter(reasons.values()))}")
    return values, [f"exact leaves out {reason}." for reason in reasons.values()]


def _rarer_than(bound: float, model: Model, values: dict[Quantity, float]) -> list[Quantity]:
    """The losses and blocking that are small but not zero by structure. A truncated queue is never seen full."""
    small = [quantity for quantity, value in values.items() if quantity.metric in _AT_FULL_QUEUES and value < bound]
    zeros = structural_zeros(model, small) if small else set()
    return [quantity for quantity in small if quantity not in zeros]


def _route(model: Model, solver: SolverName, budget: Budget | None = None) -> Callable[[], SteadyState]:
    """Check what can be checked at once, and return the rest of the work."""
    budget = Budget.small() if ON_TRIAL.get() else budget or Budget.full()
    if isinstance(model, SlottedQueue):
        return _chain_route(model, solver, budget)
    if model.scripted:
        raise UnsupportedError("a model with scripted arrivals or outages has no steady state")
    require_visited_crews(model)
    chain_first = solver != "auto" or _has_quick_chain(model)
    if not chain_first and (formula := closed_form(model)):
        return lambda: formula
    if solver == "auto" and len(parts := independent_parts(model)) > 1:
        routes = [(part, _route(part, solver)) for part in parts]
        return lambda: Separate(model, [(part, route()) for part, route in routes])
    try:
        if place := heavy_tail(model):
            raise UnsupportedError(f"no closed form fits, and {place} has an infinite variance, which no chain has")
        CHAIN_SUPPORT.require(model, subject="no closed form fits, and a Markov chain")
        return _chain_route(model, solver, budget)
    except UnsupportedError:
        if not (fallback := chain_first and closed_form(model)):
            raise
        if solver == "auto":
            return lambda: fallback
        raise UnsupportedError(
            f"only a closed form reaches this model, and it has no use for the solver {solver}; leave the solver out"
        ) from None


def _chain_route(model: Model, solver: SolverName, budget: Budget) -> Callable[[], SteadyState]:
    from queuecheck.analytic.exact.markov_chain import chain_route

    return chain_route(model, solver, budget)


def _has_quick_chain(network: Network) -> bool:
    """With breakdowns, the chain of a single node gives more than the closed form does, such as jobs by servers up."""
    stations = network.stations.values()
    small = all(source.largest_batch <= _QUICK_BATCH for source in network.sources.values())
    if not (small and any(each.can_fail and len(each.servers) <= _QUICK_SERVERS for each in stations)):
        return False
    from queuecheck.analytic.exact.markov_chain import is_single_node_qbd

    return is_single_node_qbd(network)
