"""The form that the approximations share."""

from collections.abc import Callable
from typing import Protocol

from queuecheck.analytic.answer import Answer
from queuecheck.analytic.contract import Method
from queuecheck.analytic.solver_names import SolverName
from queuecheck.model.features import Support
from queuecheck.model.network import Network
from queuecheck.model.results.metrics import Model


class Approximation(Protocol):
    """A network made ready for one method. Building it is quick, and refuses what is beyond the method's limits."""

    def solve(self, metrics: tuple[str, ...], solver: SolverName) -> Answer: ...


def network_method(support: Support, build: Callable[[Network], Approximation]) -> Method:
    def solve(model: Model, metrics: tuple[str, ...], solver: SolverName) -> Answer:
        assert isinstance(model, Network), "no approximation supports slotted time"
        return build(model).solve(metrics, solver)

    return Method(support, solve)
