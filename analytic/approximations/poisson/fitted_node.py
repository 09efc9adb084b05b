"""Networks of one node, which the exact method solves in place of a node of a larger network."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import TypeVar

from queuecheck.analytic import exact
from queuecheck.analytic.answer import Answer
from queuecheck.analytic.exact.budget import TooLargeError
from queuecheck.analytic.solver_names import SolverName
from queuecheck.analytic.totals import Totals
from queuecheck.model.distributions.general import Distribution
from queuecheck.model.distributions.phase_type import TwoMoment
from queuecheck.model.errors import UnsupportedError
from queuecheck.model.flows.traffic import require_stable
from queuecheck.model.network import Network
from queuecheck.model.node import Node
from queuecheck.model.source import JobClass, Source
from queuecheck.model.spec.base import Spec
from queuecheck.model.spec.fields import FrozenDict
from queuecheck.model.spec.validation_errors import path

T = TypeVar("T")

_FITTED_PHASES = (16, 4, 2)  # the most that one fitted time may have; the next is tried if the chain is too large
_TIMES = ("service", "failure", "repair", "global_failure", "global_repair")


def cut_out(name: str, node: Node) -> Node:
    """The node with its self-loops and no other route."""

    def own(routing: Mapping[str, float] | None) -> Mapping[str, float] | None:
        return routing and FrozenDict({name: routing[name]} if name in routing else {})

    classes = {key: spec.model_copy(update={"routing": own(spec.routing)}) for key, spec in node.classes.items()}
    return node.model_copy(update={"routing": own(node.routing), "classes": FrozenDict(classes), "when_full": "lose"})


def isolated_network(name: str, node: Node, sources: Sequence[Source], classes: Mapping[str, JobClass]) -> Network:
    """Its parts come from a checked model, so it is not checked again; that would warn of settings left idle."""
    used = {source.job_class for source in sources}
    return Network.model_construct(
        classes=FrozenDict({key: spec for key, spec in classes.items() if key in used or None in used}),
        sources=FrozenDict({f"into {name} {index + 1}": source for index, source in enumerate(sources)}),
        nodes=FrozenDict({name: node}),
    )


class FittedNode:
    """The node as it is if the exact method can reach it, and else with phase-type times in place of the others.

    `alone` makes a network of the node. Raises `UnsupportedError` if no form of it is within reach.
    """

    def __init__(self, name: str, node: Node, alone: Callable[[Node], Network]) -> None:
        self._name, self._forms = name, _forms(node)
        self._node, self.notes = next(self._forms)
        self._attempt(lambda: exact.check_exact(alone(self._node)), UnsupportedError)

    def solve(
        self, alone: Callable[[Node], Network], metrics: tuple[str, ...], solver: SolverName
    ) -> tuple[Answer, Totals]:
        def solved() -> tuple[Answer, Totals]:
            require_stable(network := alone(self._node))
            return exact.solve_with_totals(network, metrics, solver)

        return self._attempt(solved, TooLargeError)

    def _attempt(self, work: Callable[[], T], curable: type[UnsupportedError]) -> T:
        while True:
            try:
                return work()
            except UnsupportedError as error:
                if not isinstance(error, curable) or not (form := next(self._forms, None)):
                    raise UnsupportedError(
                        f"{path('nodes', self._name)} cannot be solved in isolation: {error}"
                    ) from None
                self._node, self.notes = form


def _forms(node: Node) -> Iterator[tuple[Node, tuple[str, ...]]]:
    """Ever coarser forms of a node, each with the notes that it needs."""
    yield node, ()
    for phases in _FITTED_PHASES:
        fit = _Fit(phases)
        fitted = fit.node(node)
        if not fit.keys:
            return
        if fit.raised or phases == _FITTED_PHASES[0]:
            yield fitted, (fit.note,)


class _Fit:
    """Replaces each time that is not phase-type by one with its mean and, as far as `phases` allow, its variance."""

    def __init__(self, phases: int) -> None:
        self._least_scv = 1 / phases
        self.raised = False
        self.keys: dict[str, None] = {}

    @property
    def note(self) -> str:
        floor = f", but an scv of at least {self._least_scv:g}" if self.raised else ""
        *others, last = self.keys
        keys = f"{', '.join(others)} and {last}" if others else last
        return f"the {keys} times are taken as phase-type, with the same mean and variance{floor}."

    def node(self, node: Node) -> Node:
        changes = self._times(node)
        changes["classes"] = FrozenDict(
            {k: spec.model_copy(update=self._times(spec)) for k, spec in node.classes.items()}
        )
        if isinstance(node.servers, tuple):
            changes["servers"] = tuple(server.model_copy(update=self._times(server)) for server in node.servers)
        return node.model_copy(update=changes)

    def _times(self, spec: Spec) -> dict[str, object]:
        fitted: dict[str, object] = {}
        for key in _TIMES:
            time = getattr(spec, key, None)
            if isinstance(time, Distribution) and time.phase_type() is None:
                with suppress(ArithmeticError):
                    if math.isfinite(scv := time.moment(2) / time.mean**2 - 1):
                        fitted[key] = TwoMoment(mean=time.mean, scv=max(scv, self._least_scv))
                        self.raised |= scv < self._least_scv
                        self.keys[key] = None
        return fitted
