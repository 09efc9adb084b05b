"""The rows and distributions of a steady state, by the names that a model gives its nodes and classes."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import TypeVar

from queuecheck.analytic.exact.budget import Budget
from queuecheck.analytic.exact.chain_support import CHAIN_SUPPORT
from queuecheck.analytic.exact.distributions import TailDistribution, mixture
from queuecheck.analytic.exact.separate import Separate
from queuecheck.analytic.exact.steady_state import CLOSED_FORM, NeverSeenError, NoFormulaError, SteadyState
from queuecheck.analytic.totals import Tally, numbering
from queuecheck.model.arrays import Floats
from queuecheck.model.errors import UnsupportedError
from queuecheck.model.results.metrics import Model, Quantity, percentile_of, threshold_of
from queuecheck.model.slotted import SlottedQueue

_ROUNDING = 1e-6
K = TypeVar("K")
T = TypeVar("T")
Key = tuple[int | None, int | None, str, int | None]
"""A node, a class, the variable, and the operative servers that are given."""


class Reader:
    """Reads rows from a steady state. A distribution that its route lacks comes from a chain."""

    def __init__(self, model: Model, steady_state: SteadyState, budget: Callable[[], Budget]) -> None:
        self._model, self._steady_state, self._budget = model, steady_state, budget
        self._distributions: dict[Key, TailDistribution | UnsupportedError] = {}
        self._chains: dict[str, SteadyState | UnsupportedError] = {}
        self._nodes, self._classes = numbering(model)
        parts = steady_state.parts if isinstance(steady_state, Separate) else ()
        self._parts = [Reader(part, solved, budget) for part, solved in parts]

    def value(self, quantity: Quantity) -> float | None:
        node, job_class = self._nodes.get(quantity.node), self._classes.get(quantity.job_class)
        if percentile := percentile_of(quantity.metric):
            return self._distribution(node, job_class, percentile.of, percentile.operative).percentile(percentile.level)
        if threshold := threshold_of(quantity.metric):
            time = self._distribution(node, job_class, threshold.of)
            return 1 - (time.late or time.tail)(threshold.limit)
        mean = self._steady_state.totals.mean(quantity.metric, node, job_class)
        if mean is None and quantity.metric == "wait_probability":
            wait = self._distribution(node, job_class, "wait")
            return (wait.late or wait.tail)(0)
        return mean

    def cdf(self, node: str, job_class: str, of: str, points: Floats) -> Floats:
        try:
            return self._distribution(self._nodes.get(node), self._classes.get(job_class), of).cdf(points)
        except UnsupportedError as error:
            raise UnsupportedError(f"exact cannot give this distribution: {error}; simulate it instead") from None

    def _distribution(
        self, node: int | None, job_class: int | None, of: str, operative: int | None = None
    ) -> TailDistribution:
        if node is not None and isinstance(self._steady_state, Separate):
            part, place = self._steady_state.places[node]
            return self._parts[part]._distribution(place, job_class, of, operative)
        if of == "jobs":
            find = partial(self._ask, lambda route: route.jobs(node, job_class, operative))
        else:
            find = partial(self._time, node, job_class, of)
        return remembered(self._distributions, (node, job_class, of, operative), find)

    def _time(self, node: int | None, job_class: int | None, of: str) -> TailDistribution:
        totals = self._steady_state.totals
        if not totals.total(Tally.ADMITTED, node, job_class) > 0:
            raise NeverSeenError("no job is ever admitted")
        if job_class is None:
            rates = [totals.total(Tally.ADMITTED, node, each) for each in range(totals.tallies.shape[2])]
            return mixture([(self._distribution(node, each, of), rate) for each, rate in enumerate(rates) if rate > 0])
        if node is None and self._parts:
            entering = [
                (part, part._steady_state.totals.total(Tally.ADMITTED, None, job_class)) for part in self._parts
            ]
            return mixture([(part._distribution(None, job_class, of), rate) for part, rate in entering if rate > 0])
        if node is None and (only := self._only_visit(job_class)) is not None:
            return self._distribution(only, job_class, of)
        found = self._ask(
            lambda route: {"wait": route.wait, "response": route.response}[of](node, job_class, self._budget())
        )
        admitted, completed = (totals.total(tally, node, job_class) for tally in (Tally.ADMITTED, Tally.COMPLETED))
        lost = admitted - completed if of == "response" else totals.total(Tally.ABANDONED, node, job_class)
        return replace(found, late=_unknown) if found.late is None and lost > _ROUNDING * admitted else found

    def _only_visit(self, job_class: int) -> int | None:
        """The node, if every job of a class comes to the same one and to no other, once."""
        if isinstance(self._model, SlottedQueue):
            return 0
        name = self._model.class_names[job_class]
        first, *others = (stay for stay in self._model.stays if name in (stay.entry_class, stay.at.job_class))
        return None if others or self._model.onward(first) else self._nodes[first.at.node]

    def _ask(self, question: Callable[[SteadyState], TailDistribution]) -> TailDistribution:
        if isinstance(model := self._model, SlottedQueue):
            return question(self._steady_state)
        with suppress(NoFormulaError):
            return question(self._steady_state)
        from queuecheck.analytic.exact.markov_chain import chain_route, general_route, is_single_node_qbd

        if self._steady_state.evidence.solver == CLOSED_FORM and is_single_node_qbd(model):
            with suppress(NoFormulaError):
                return question(
                    remembered(self._chains, "single node", lambda: chain_route(model, "auto", self._budget())())
                )
        CHAIN_SUPPORT.require(model, subject="no formula gives it, and a Markov chain")
        return question(remembered(self._chains, "general", lambda: general_route(model, self._budget())()))


def _unknown(_: float) -> float:
    raise UnsupportedError("its distribution does not tell the jobs that are lost from those that are served")


def remembered(known: dict[K, T | UnsupportedError], key: K, find: Callable[[], T]) -> T:
    """A refusal is remembered too, as it may have taken long."""
    if key not in known:
        try:
            known[key] = find()
        except UnsupportedError as error:
            known[key] = error.with_traceback(None)
    if isinstance(found := known[key], UnsupportedError):
        raise found
    return found
