"""What every analytic method is, and what it may take for granted."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import pairwise
from numbers import Real
from typing import NamedTuple

from queuecheck.analytic.answer import Answer
from queuecheck.analytic.solver_names import SolverName
from queuecheck.model.errors import RequestError, UnsupportedError
from queuecheck.model.features import Support
from queuecheck.model.flows.overload import require_stable
from queuecheck.model.network import Network
from queuecheck.model.results.metrics import Model
from queuecheck.model.results.windows import Window, windows_of
from queuecheck.model.spec.spelling import shown

ON_TRIAL = ContextVar("ON_TRIAL", default=False)
"""True while a method is run only to see whether it can be recommended. It should then refuse whatever is slow."""


@contextmanager
def on_trial() -> Iterator[None]:
    token = ON_TRIAL.set(True)
    try:
        yield
    finally:
        ON_TRIAL.reset(token)


class Method(NamedTuple):
    """An analytic method. It is handed only models within its `support` that have passed `require_steady_state`."""

    support: Support
    solve: Callable[[Model, tuple[str, ...], SolverName], Answer]
    """From a model, metrics and a solver. Past its limits it raises `UnsupportedError`, before any long work."""
    heavy_tails: bool = False
    """Whether it can be given times with an infinite variance."""


class Horizon(NamedTuple):
    """The time that a result covers: from the model's start, or one `cyclic` period of its long run."""

    duration: float
    windows: tuple[Window, ...]
    """They cover the duration, which is the only one if none was asked for."""
    cyclic: bool
    by_window: bool

    @classmethod
    def of(cls, model: Model, duration: float | None, window: float | None) -> "Horizon | None":
        """None for the steady state."""
        for name, time in (("duration", duration), ("window", window)):
            if time is not None and (isinstance(time, bool) or not isinstance(time, Real) or not 0 < time < math.inf):
                raise RequestError(f"{name}: {shown(time)} is not allowed; give a finite time above 0")
        if duration:
            whole = float(duration)
            return cls(whole, tuple(windows_of(whole, float(window or whole))), False, bool(window))
        if isinstance(model, Network) and model.cycle and not model.scripted:
            steps = (Window(*ends) for ends in pairwise([0.0, *model.change_times(model.cycle), model.cycle]))
            windows = windows_of(model.cycle, float(window)) if window else steps
            return cls(model.cycle, tuple(windows), True, True)
        if window:
            raise RequestError("window has no effect without a duration or a timetable that repeats; give a duration")
        return None


class TimedMethod(NamedTuple):
    """An analytic method that follows a network through time. It fills the `windows` of its answer."""

    support: Support
    solve: Callable[[Network, tuple[str, ...], Horizon], Answer]


def require_steady_state(model: Model) -> None:
    if getattr(model, "scripted", False):
        raise UnsupportedError("a scripted model has no steady state; give a duration, or simulate it instead")
    require_stable(model)
