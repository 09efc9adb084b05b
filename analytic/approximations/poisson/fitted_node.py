"""Networks of one node, which the exact method solves in place of a node of a larger network."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple, TypeVar

from queuecheck.analytic import exact
from queuecheck.analytic.answer import Answer
from queuecheck.analytic.approximations.poisson.sources import merged, scv_of
from queuecheck.analytic.exact.budget import Budget, TooLargeError
from queuecheck.analytic.solver_names import SolverName
from queuecheck.analytic.totals import Totals
from queuecheck.model.distributions.base import Distribution
from queuecheck.model.distributions.phase_type import TwoMoment
from queuecheck.model.errors import UnsupportedError
from queuecheck.model.flows.overload import require_stable
from queuecheck.model.network import Network
from queuecheck.model.node import Node
from queuecheck.model.source import JobClass, Source
from queuecheck.model.spec.base import Spec
from queuecheck.model.spec.fields import FrozenDict
from queuecheck.model.spec.validation_errors import path

T = TypeVar("T")
Alone = Callable[[Node, Sequence[Source]], Network]
"""From a form of a node, and of its sources that are not Poisson, to a network of just that node."""

_FITTED_PHASES = (16, 4, 2)  # the most that one fitted time may have; the next is tried if the chain is too large
_FEW_SERVERS = 8
_TIMES = ("arrivals", "service", "failure", "repair", "global_failure", "global_repair", "patience")


def cut_out(name: str, node: Node) -> Node:
    """The node with its self-loops and no other route."""

    def own(routing: object) -> object:
        return (
            FrozenDict({to: p for to, p in routing.items() if to == name}) if isinstance(routing, Mapping) else routing
        )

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


class _Form(NamedTuple):
    node: Node
    sources: Sequence[Source]
    notes: tuple[str, ...] = ()


class FittedNode:
    """The node and its sources as they are if the exact method can reach them, and else with fitted distributions.

    Raises `UnsupportedError` if no form of them is within reach.
    """

    def __init__(self, name: str, node: Node, sources: Sequence[Source], alone: Alone) -> None:
        self._name, self._forms = name, _forms(name, node, sources)
        self._form = next(self._forms)
        self._attempt(lambda: exact.check_exact(alone(*self._form[:2])), UnsupportedError)

    @property
    def notes(self) -> tuple[str, ...]:
        return self._form.notes

    def solve(self, alone: Alone, metrics: tuple[str, ...], solver: SolverName) -> tuple[Answer, Totals]:
        def solved() -> tuple[Answer, Totals]:
            require_stable(network := alone(*self._form[:2]))
            # A crowded chain is seldom in reach, and finding that out takes long. An inexact answer is not worth it.
            crowded = len(network.classes) > 1 and self._form.node.server_count > _FEW_SERVERS
            budget = (Budget.small() if crowded else Budget.modest()) if self.notes else None
            return exact.solve_with_totals(network, metrics, solver, budget)

        return self._attempt(solved, TooLargeError)

    def _attempt(self, work: Callable[[], T], curable: type[UnsupportedError]) -> T:
        try:
            while True:
                try:
                    return work()
                except curable:
                    if not (form := next(self._forms, None)):
                        raise
                    self._form = form
        except UnsupportedError as error:
            raise UnsupportedError(f"{path('nodes', self._name)} cannot be solved in isolation: {error}") from None


def _forms(name: str, node: Node, sources: Sequence[Source]) -> Iterator[_Form]:
    """Ever coarser forms, each with the notes that it needs."""
    yield (form := _Form(node, sources))
    for phases in _FITTED_PHASES:
        fit = _Fit(phases)
        fitted = [source.model_copy(update=fit.times(source)) for source in sources], fit.node(node)
        if fit.keys and (fit.raised or phases == _FITTED_PHASES[0]):
            yield (form := _Form(fitted[1], fitted[0], (fit.note,)))
    if by_class := {source.job_class: None for source in sources if not source.depends_on_node}:
        dependent = [source for source in form.sources if source.depends_on_node]
        groups = [[s for s in sources if s.job_class == each and not s.depends_on_node] for each in by_class]
        note = "the sources of a class become one, with independent interarrival times and the same long-run variance."
        renewal = [merged(group, name, 1 / _FITTED_PHASES[-1]) for group in groups]
        yield _Form(form.node, dependent + renewal, (note, *form.notes))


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
        changes = self.times(node)
        changes["classes"] = FrozenDict(
            {k: spec.model_copy(update=self.times(spec)) for k, spec in node.classes.items()}
        )
        if isinstance(node.servers, tuple):
            changes["servers"] = tuple(server.model_copy(update=self.times(server)) for server in node.servers)
        return node.model_copy(update=changes)

    def times(self, spec: Spec) -> dict[str, object]:
        fitted: dict[str, object] = {}
        for key in _TIMES:
            time, word = getattr(spec, key, None), "interarrival" if key == "arrivals" else key
            if isinstance(time, Distribution) and time.phase_type() is None:
                scv = scv_of(time, word)
                fitted[key] = TwoMoment(mean=time.mean, scv=max(scv, self._least_scv))
                self.raised |= scv < self._least_scv
                self.keys[word] = None
        return fitted
