"""What every analytic method is, and what it may take for granted."""

from collections.abc import Callable
from contextvars import ContextVar
from typing import NamedTuple

from queuecheck.analytic.answer import Answer
from queuecheck.analytic.solver_names import SolverName
from queuecheck.model.errors import UnsupportedError
from queuecheck.model.features import Support
from queuecheck.model.flows.traffic import require_stable
from queuecheck.model.results.metrics import Model

ON_TRIAL = ContextVar("ON_TRIAL", default=False)
"""True while a method is run only to see whether it can be recommended. It should then refuse whatever is slow."""


class Method(NamedTuple):
    """An analytic method. It is handed only models within its `support` that have passed `require_steady_state`."""

    support: Support
    solve: Callable[[Model, tuple[str, ...], SolverName], Answer]
    """From a model, metrics and a solver. Past its limits it raises `UnsupportedError`, before any long work."""
    heavy_tails: bool = False
    """Whether it can be given times with an infinite variance."""


def require_steady_state(model: Model) -> None:
    if getattr(model, "scripted", False):
        raise UnsupportedError("a model with scripted arrivals or outages has no steady state; simulate it instead")
    require_stable(model)
