"""The choice of a route to the steady state, and the rows that follow from it."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray

from queuecheck.analytic.answer import Answer
from queuecheck.analytic.exact.budget import Budget, TooLargeError
from queuecheck.analytic.exact.counted import Counted, Outline, can_be_counted
from queuecheck.analytic.exact.equilibrium import Equilibrium, NeverSeenError, NoFormulaError
from queuecheck.analytic.exact.laws import Law, mixture
from queuecheck.analytic.exact.product_form import ProductForm, has_product_form
from queuecheck.analytic.exact.single_server import single_server
from queuecheck.analytic.exact.sizing import layouts, plan_of
from queuecheck.analytic.exact.slots import Slotted, slotted_levels
from queuecheck.analytic.exact.totals import Tally
from queuecheck.analytic.exact.truncation import solve_general
from queuecheck.model.errors import UnsupportedError
from queuecheck.model.fields import ALL
from queuecheck.model.metrics import DEFAULT_METRICS, Model, Quantity, percentile_of, quantities
from queuecheck.model.network import Network
from queuecheck.model.slotted import SlottedQueue

_QUICK_SERVERS = 1_000


def check_exact(model: Model) -> None:
    """Raise `UnsupportedError` if the model is plainly out of reach. One that passes may yet prove too large."""
    _route(model, "auto")


def solve_exact(model: Model, metrics: Iterable[str] = DEFAULT_METRICS, solver: str = "auto") -> Answer:
    """The rows of `metrics`. Among the default metrics, a percentile that would be slow is left out with a note."""
    metrics = tuple(metrics)
    equilibrium = _route(model, solver)()
    by_default = metrics == DEFAULT_METRICS
    shared = Budget.small()
    reader = _Reader(model, equilibrium, (lambda: shared) if by_default else Budget.full)
    values: dict[Quantity, float] = {}
    missing: dict[str, str] = {}
    for quantity in quantities(model, metrics):
        try:
            if (value := reader.value(quantity)) is not None:
                values[quantity] = value
        except UnsupportedError as error:
            if not by_default:
                missing.setdefault(quantity.metric, f"exact leaves out {quantity.metric} at {quantity.node}: {error}.")
            elif isinstance(error, TooLargeError):
                missing[""] = (
                    "exact leaves out the percentiles that are slow to compute, unless they are named as metrics."
                )
    if missing and not values and not by_default:
        raise UnsupportedError(next(iter(missing.values())).replace("exact leaves out", "it cannot give", 1))
    evidence = equilibrium.evidence
    return Answer(
        values=values,
        solver=evidence.solver,
        residual=evidence.residual,
        iterations=evidence.iterations,
        neglected_mass=evidence.neglected_mass,
        notes=(*evidence.notes, *missing.values()),
        cdf=_Reader(model, equilibrium, Budget.full).cdf,
    )


def _route(model: Model, solver: str) -> Callable[[], Equilibrium]:
    """Check what can be checked at once, and return the rest of the work."""
    budget = Budget.full()
    if isinstance(model, SlottedQueue):
        slotted_levels(model, budget)
        return partial(Slotted, model, solver, budget)
    if model.scripted:
        raise UnsupportedError("a model with scripted arrivals or outages has no steady state")
    counted = can_be_counted(model)
    small = counted and sum(len(station.servers) for station in model.stations.values()) <= _QUICK_SERVERS
    if solver == "auto" and not small and (formula := _closed_form(model)):
        return formula
    try:
        if counted:
            Outline(model, budget)
            return partial(Counted, model, solver, budget)
        layouts(plan := plan_of(model), budget)
    except UnsupportedError:
        if not (formula := _closed_form(model)):
            raise
        if solver == "auto":
            return formula
        raise UnsupportedError(
            f"only a closed form reaches this model, and it has no use for the solver {solver}; leave the solver out"
        ) from None
    return partial(solve_general, plan, solver, budget)


def _closed_form(network: Network) -> Callable[[], Equilibrium] | None:
    if has_product_form(network):
        return partial(ProductForm, network)
    solved = single_server(network)
    return (lambda: solved) if solved else None


class _Reader:
    """Reads rows from a steady state. A distribution that its route lacks comes from the general chain."""

    def __init__(self, model: Model, equilibrium: Equilibrium, budget: Callable[[], Budget]) -> None:
        self._model, self._equilibrium, self._budget = model, equilibrium, budget
        self._laws: dict[tuple[int | None, int | None, str, int | None], Law | UnsupportedError] = {}
        self._general: Equilibrium | UnsupportedError | None = None
        if isinstance(model, SlottedQueue):
            nodes, classes = [model.node_name], [ALL]
        else:
            nodes, classes = [name for name, station in model.stations.items() if station.visits], [*model.class_names]
        self._nodes = {name: node for node, name in enumerate(nodes)}
        self._classes = {name: job_class for job_class, name in enumerate(classes) if name != ALL}

    @cached_property
    def _formula(self) -> Equilibrium | None:
        """A lone node is solved by its chain, but its response time may still have a closed form."""
        counted = isinstance(self._equilibrium, Counted)
        return (
            ProductForm(self._model)
            if counted and isinstance(self._model, Network) and has_product_form(self._model)
            else None
        )

    def value(self, quantity: Quantity) -> float | None:
        node, job_class = self._nodes.get(quantity.node), self._classes.get(quantity.job_class)
        if percentile := percentile_of(quantity.metric):
            return self._law(node, job_class, percentile.of, percentile.operative).percentile(percentile.level)
        return self._equilibrium.totals.mean(quantity.metric, node, job_class)

    def cdf(self, node: str, job_class: str, of: str, points: NDArray[np.float64]) -> NDArray[np.float64]:
        try:
            return self._law(self._nodes.get(node), self._classes.get(job_class), of).cdf(points)
        except UnsupportedError as error:
            raise UnsupportedError(f"exact cannot give this distribution: {error}; simulate it instead") from None

    def _law(self, node: int | None, job_class: int | None, of: str, operative: int | None = None) -> Law:
        if (key := (node, job_class, of, operative)) not in self._laws:
            try:
                if of == "response":
                    self._laws[key] = self._response(node, job_class)
                else:
                    self._laws[key] = self._ask(lambda route: route.jobs(node, job_class, operative))
            except UnsupportedError as error:
                self._laws[key] = error.with_traceback(None)
        if isinstance(law := self._laws[key], UnsupportedError):
            raise law
        return law

    def _response(self, node: int | None, job_class: int | None) -> Law:
        totals = self._equilibrium.totals
        if not totals.total(Tally.ADMITTED, node, job_class) > 0:
            raise NeverSeenError("no job is ever admitted")
        if job_class is None:
            rates = [totals.total(Tally.ADMITTED, node, each) for each in range(totals.tallies.shape[2])]
            return mixture([(self._law(node, each, "response"), rate) for each, rate in enumerate(rates) if rate > 0])
        if node is None and (only := self._only_visit(job_class)) is not None:
            return self._law(only, job_class, "response")
        return self._ask(lambda route: route.response(node, job_class, self._budget()))

    def _only_visit(self, job_class: int) -> int | None:
        """The node, if every job of a class comes to the same one and to no other, once."""
        if isinstance(self._model, SlottedQueue):
            return 0
        name = self._model.class_names[job_class]
        first, *others = (station for station in self._model.stations.values() if name in station.visits)
        return None if others or first.visits[name].routing else self._nodes[first.name]

    def _ask(self, question: Callable[[Equilibrium], Law]) -> Law:
        if self._formula:
            with suppress(NoFormulaError):
                return question(self._formula)
        with suppress(NoFormulaError):
            return question(self._equilibrium)
        assert isinstance(self._model, Network)
        if self._general is None:
            try:
                self._general = solve_general(plan_of(self._model), "auto", self._budget())
            except UnsupportedError as error:
                self._general = error.with_traceback(None)
        if isinstance(self._general, UnsupportedError):
            raise self._general
        return question(self._general)
