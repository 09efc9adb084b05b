"""Approximations of open networks, after chapters 7 and 8 of Chakka (1995). Each solves one node at a time."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Protocol

from queuecheck.analytic.answer import Answer
from queuecheck.analytic.approximations.joint_state import JointStateModel
from queuecheck.analytic.approximations.mmpp.method import MmppModel
from queuecheck.analytic.approximations.poisson.method import PoissonModel
from queuecheck.model.results.metrics import Model

__all__ = ["METHODS", "check_method"]


class _Approximation(Protocol):
    """Building one is quick, and raises `UnsupportedError` if the method does not apply."""

    def solve(self, metrics: tuple[str, ...], solver: str) -> Answer: ...


_APPROXIMATIONS: Mapping[str, Callable[[Model], _Approximation]] = {
    "reduced-work-rate": partial(PoissonModel, reliable=True),
    "poisson": partial(PoissonModel, reliable=False),
    "mmpp": partial(MmppModel, by_cycle=False),
    "mmpp-cycle": partial(MmppModel, by_cycle=True),
    "joint-state": partial(JointStateModel, modified=False),
    "modified-joint-state": partial(JointStateModel, modified=True),
}


def check_method(name: str, model: Model) -> None:
    """Raise `UnsupportedError`, with the reason, if the method does not apply."""
    _APPROXIMATIONS[name](model)


def _solve(name: str, model: Model, metrics: tuple[str, ...], solver: str) -> Answer:
    return _APPROXIMATIONS[name](model).solve(metrics, solver)


METHODS: Mapping[str, Callable[[Model, tuple[str, ...], str], Answer]] = {
    name: partial(_solve, name) for name in _APPROXIMATIONS
}
