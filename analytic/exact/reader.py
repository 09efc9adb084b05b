"""The rows and distributions of a steady state, by the names that a model gives its nodes and classes."""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from queuecheck.analytic.exact.budget import Budget
from queuecheck.analytic.exact.closed_forms.product_form import ProductForm, has_product_form
from queuecheck.analytic.exact.distributions import Law, mixture
from queuecheck.analytic.exact.markov_chain.single_node_qbd import Counted
from queuecheck.analytic.exact.markov_chain.sizing import plan_of
from queuecheck.analytic.exact.markov_chain.truncation import solve_general
from queuecheck.analytic.exact.steady_state import NeverSeenError, NoFormulaError, SteadyState
from queuecheck.analytic.exact.totals import Tally
from queuecheck.model.errors import UnsupportedError
from queuecheck.model.network import Network
from queuecheck.model.results.metrics import Model, Quantity, percentile_of
from queuecheck.model.slotted import SlottedQueue
from queuecheck.model.spec.fields import ALL


class Reader:
    """Reads rows from a steady state. A distribution that its route lacks comes from the general chain."""

    def __init__(self, model: Model, equilibrium: SteadyState, budget: Callable[[], Budget]) -> None:
        self._model, self._equilibrium, self._budget = model, equilibrium, budget
        self._laws: dict[tuple[int | None, int | None, str, int | None], Law | UnsupportedError] = {}
        self._general: SteadyState | UnsupportedError | None = None
        if isinstance(model, SlottedQueue):
            nodes, classes = [model.node_name], [ALL]
        else:
            nodes, classes = [name for name, station in model.stations.items() if station.classes], [*model.class_names]
        self._nodes = {name: node for node, name in enumerate(nodes)}
        self._classes = {name: job_class for job_class, name in enumerate(classes) if name != ALL}

    @cached_property
    def _formula(self) -> SteadyState | None:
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
        first, *others = (station for station in self._model.stations.values() if name in station.classes)
        return None if others or first.classes[name].routing else self._nodes[first.name]

    def _ask(self, question: Callable[[SteadyState], Law]) -> Law:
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
