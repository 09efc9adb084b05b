"""Networks of one node, which the exact method solves in place of a node of a larger network."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress

from queuecheck.analytic.answer import Answer
from queuecheck.model.distributions import Distribution
from queuecheck.model.errors import UnsupportedError
from queuecheck.model.fields import FrozenDict
from queuecheck.model.mistakes import path
from queuecheck.model.network import Network
from queuecheck.model.node import Node
from queuecheck.model.part import Part
from queuecheck.model.phase_type import TwoMoment
from queuecheck.model.source import JobClass, Source
from queuecheck.model.traffic import require_stable

_FITTED_PHASES = (16, 4, 2)  # the most that one fitted time may have; the next is tried if the chain is too large
_TIMES = ("service", "failure", "repair", "global_failure", "global_repair")


def cut_out(name: str, node: Node) -> Node:
    """The node with its self-loops and no other route."""

    def own(routing: Mapping[str, float] | None) -> Mapping[str, float] | None:
        return routing and FrozenDict({name: routing[name]} if name in routing else {})

    classes = {key: part.model_copy(update={"routing": own(part.routing)}) for key, part in node.classes.items()}
    return node.model_copy(update={"routing": own(node.routing), "classes": FrozenDict(classes), "when_full": "lose"})


def lone_network(name: str, node: Node, sources: Sequence[Source], classes: Mapping[str, JobClass]) -> Network:
    """Its parts come from a checked model, so it is not checked again; that would warn of settings left idle."""
    used = {source.job_class for source in sources}
    return Network.model_construct(
        classes=FrozenDict({key: part for key, part in classes.items() if key in used or None in used}),
        sources=FrozenDict({f"into {name} {index + 1}": source for index, source in enumerate(sources)}),
        nodes=FrozenDict({name: node}),
    )


def solve_lone(network: Network, metrics: tuple[str, ...], solver: str) -> Answer:
    from queuecheck.analytic.exact import solve_exact

    require_stable(network)
    try:
        return solve_exact(network, metrics, solver)
    except UnsupportedError as error:
        raise _out_of_reach(next(iter(network.nodes)), error) from None


def within_reach(name: str, node: Node, alone: Callable[[Node], Network]) -> tuple[Node, list[str]]:
    """The node if it can be solved `alone`, or else the node with phase-type times and a note that says so."""
    from queuecheck.analytic.exact import check_exact

    try:
        check_exact(alone(node))
        return node, []
    except UnsupportedError as error:
        refusal = error
    for phases in _FITTED_PHASES:
        fit = _Fit(phases)
        fitted = fit.node(node)
        if not fit.keys:
            break
        try:
            check_exact(alone(fitted))
            return fitted, [fit.note]
        except UnsupportedError as error:
            refusal = error
    raise _out_of_reach(name, refusal)


def _out_of_reach(name: str, reason: UnsupportedError) -> UnsupportedError:
    return UnsupportedError(f"{path('nodes', name)} cannot be solved alone: {reason}")


class _Fit:
    """Replaces each time that is not phase-type by one with its mean and, as far as `phases` allow, its variance."""

    def __init__(self, phases: int) -> None:
        self._least_scv = 1 / phases
        self._raised = False
        self.keys: dict[str, None] = {}

    @property
    def note(self) -> str:
        floor = f", but an scv of at least {self._least_scv:g}" if self._raised else ""
        return f"the {' and '.join(self.keys)} times are taken as phase-type, with the same mean and variance{floor}."

    def node(self, node: Node) -> Node:
        changes = self._times(node)
        changes["classes"] = FrozenDict(
            {k: part.model_copy(update=self._times(part)) for k, part in node.classes.items()}
        )
        if isinstance(node.servers, tuple):
            changes["servers"] = tuple(server.model_copy(update=self._times(server)) for server in node.servers)
        return node.model_copy(update=changes)

    def _times(self, part: Part) -> dict[str, object]:
        fitted: dict[str, object] = {}
        for key in _TIMES:
            time = getattr(part, key, None)
            if isinstance(time, Distribution) and time.phase_type() is None:
                with suppress(ArithmeticError):
                    if math.isfinite(scv := time.moment(2) / time.mean**2 - 1):
                        fitted[key] = TwoMoment(mean=time.mean, scv=max(scv, self._least_scv))
                        self._raised |= scv < self._least_scv
                        self.keys[key] = None
        return fitted
