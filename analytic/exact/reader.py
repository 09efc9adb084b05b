"""The rows and distributions of a steady state, by the names that a model gives its nodes and classes."""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property

from queuecheck.analytic.exact.budget import Budget
from queuecheck.analytic.exact.closed_forms import product_form
from queuecheck.analytic.exact.distributions import TailDistribution, mixture
from queuecheck.analytic.exact.markov_chain import general
from queuecheck.analytic.exact.markov_chain.single_node_qbd import SingleNodeQbd
from queuecheck.analytic.exact.markov_chain.truncation import solve_general
from queuecheck.analytic.exact.state_space.sizes import layout_of
from queuecheck.analytic.exact.steady_state import NeverSeenError, NoFormulaError, SteadyState
from queuecheck.analytic.totals import Tally, numbering
from queuecheck.model.arrays import Floats
from queuecheck.model.errors import UnsupportedError
from queuecheck.model.network import Network
from queuecheck.model.results.metrics import Model, Quantity, percentile_of
from queuecheck.model.slotted import SlottedQueue


class Reader:
    """Reads rows from a steady state. A distribution that its route lacks comes from the general chain."""

    def __init__(self, model: Model, steady_state: SteadyState, budget: Callable[[], Budget]) -> None:
        self._model, self._steady_state, self._budget = model, steady_state, budget
        self._distributions: dict[
            tuple[int | None, int | None, str, int | None], TailDistribution | UnsupportedError
        ] = {}
        self._general: SteadyState | UnsupportedError | None = None
        self._nodes, self._classes = numbering(model)

    @cached_property
    def _formula(self) -> SteadyState | None:
        """A single node is solved by its chain, but its response time may still have a closed form."""
        if isinstance(self._steady_state, SingleNodeQbd) and isinstance(self._model, Network):
            return product_form.product_form(self._model) if product_form.SUPPORT.covers(self._model) else None
        return None

    def value(self, quantity: Quantity) -> float | None:
        node, job_class = self._nodes.get(quantity.node), self._classes.get(quantity.job_class)
        if percentile := percentile_of(quantity.metric):
            return self._distribution(node, job_class, percentile.of, percentile.operative).percentile(percentile.level)
        return self._steady_state.totals.mean(quantity.metric, node, job_class)

    def cdf(self, node: str, job_class: str, of: str, points: Floats) -> Floats:
        try:
            return self._distribution(self._nodes.get(node), self._classes.get(job_class), of).cdf(points)
        except UnsupportedError as error:
            raise UnsupportedError(f"exact cannot give this distribution: {error}; simulate it instead") from None

    def _distribution(
        self, node: int | None, job_class: int | None, of: str, operative: int | None = None
    ) -> TailDistribution:
        if (key := (node, job_class, of, operative)) not in self._distributions:
            try:
                if of == "response":
                    self._distributions[key] = self._response(node, job_class)
                else:
                    self._distributions[key] = self._ask(lambda route: route.jobs(node, job_class, operative))
            except UnsupportedError as error:
                self._distributions[key] = error.with_traceback(None)
        if isinstance(distribution := self._distributions[key], UnsupportedError):
            raise distribution
        return distribution

    def _response(self, node: int | None, job_class: int | None) -> TailDistribution:
        totals = self._steady_state.totals
        if not totals.total(Tally.ADMITTED, node, job_class) > 0:
            raise NeverSeenError("no job is ever admitted")
        if job_class is None:
            rates = [totals.total(Tally.ADMITTED, node, each) for each in range(totals.tallies.shape[2])]
            return mixture(
                [(self._distribution(node, each, "response"), rate) for each, rate in enumerate(rates) if rate > 0]
            )
        if node is None and (only := self._only_visit(job_class)) is not None:
            return self._distribution(only, job_class, "response")
        return self._ask(lambda route: route.response(node, job_class, self._budget()))

    def _only_visit(self, job_class: int) -> int | None:
        """The node, if every job of a class comes to the same one and to no other, once."""
        if isinstance(self._model, SlottedQueue):
            return 0
        name = self._model.class_names[job_class]
        first, *others = (station for station in self._model.stations.values() if name in station.classes)
        return None if others or first.classes[name].routing else self._nodes[first.name]

    def _ask(self, question: Callable[[SteadyState], TailDistribution]) -> TailDistribution:
        if self._formula:
            with suppress(NoFormulaError):
                return question(self._formula)
        with suppress(NoFormulaError):
            return question(self._steady_state)
        assert isinstance(self._model, Network)
        if self._general is None:
            try:
                general.SUPPORT.require(self._model)
                self._general = solve_general(layout_of(self._model), "auto", self._budget())
            except UnsupportedError as error:
                self._general = error.with_traceback(None)
        if isinstance(self._general, UnsupportedError):
            raise self._general
        return question(self._general)
