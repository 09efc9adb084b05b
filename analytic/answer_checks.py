"""The check of every analytic answer before it is returned, and of the moments that a method may rest on."""

import math
from collections.abc import Mapping
from functools import reduce
from typing import Any

from queuecheck.model.distributions.base import Distribution
from queuecheck.model.errors import AccuracyError
from queuecheck.model.results.metrics import OF_SERVERS, Model, Quantity
from queuecheck.model.slotted import SlottedQueue
from queuecheck.model.spec.base import Spec
from queuecheck.model.spec.spelling import shown
from queuecheck.model.spec.validation_errors import path

_ROUNDING = 1e-8


def checked(method: str, model: Model, values: Mapping[Quantity, float]) -> dict[Quantity, float]:
    """The values, with rounding past their bounds taken off. Only a heavy tail can make a mean infinite."""
    found, largest = {}, max((value for value in values.values() if math.isfinite(value)), default=0.0)
    for quantity, value in values.items():
        node, _, metric = quantity
        most = 1.0 if metric in OF_SERVERS or metric.endswith("_probability") or "_within_" in metric else math.inf
        infinite = value == math.inf and not (metric.startswith("mean_") and heavy_tail(model))
        if infinite or not 0 <= value <= most:
            rounding = _ROUNDING * (1 if most == 1 else max(largest, _time_scale(model)))
            if infinite or not -rounding <= value <= most + rounding:
                raise AccuracyError(
                    f"{method} gave {value:.6g} for {metric} at {shown(node)}, which is impossible; "
                    "use another method or solver, or simulate the model"
                )
        found[quantity] = min(max(value, 0.0), most)
    return found


def _time_scale(model: Model) -> float:
    return 1.0 if isinstance(model, SlottedQueue) else min(time.typical for time in model.distributions())


def heavy_tail(model: Model) -> str | None:
    """The place of a time whose variance is infinite, if there is one."""

    def inner(item: Any, step: str | int) -> Any:
        return getattr(item, str(step), None) if isinstance(item, Spec | None) else item[step]

    times = ((use.place, reduce(inner, use.place, model)) for use in model.features)
    return next(
        (path(*place) for place, time in times if isinstance(time, Distribution) and time.tail_index <= 2), None
    )
