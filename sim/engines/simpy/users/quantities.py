"""The quantities that a user's code records, summed over each segment."""

import math
from numbers import Real
from typing import Literal

import numpy as np

from queuecheck.model.errors import RequestError
from queuecheck.model.results.metrics import is_metric
from queuecheck.model.spec.spelling import shown
from queuecheck.sim.engines.simpy.timing import Environment, Level
from queuecheck.sim.engines.tallies import Recorded

Method = Literal["record", "track", "count"]


class _Quantity:
    def __init__(self, method: Method, segments: int) -> None:
        self.method, self.level = method, Level()
        self.total, self.count = 0.0, 0
        self.segments = [(0.0, 0)] * segments


class Quantities:
    def __init__(self, env: Environment) -> None:
        self._env, self._segments = env, 0
        self._by_name: dict[str, _Quantity] = {}

    def add(self, method: Method, name: str, value: float) -> None:
        if not (isinstance(name, str) and name in self._by_name):
            if not isinstance(name, str) or not name.strip() or is_metric(name):
                raise RequestError(f"{shown(name)} cannot name a quantity; give text that is not the name of a metric")
            self._by_name[name] = _Quantity(method, self._segments)
        quantity = self._by_name[name]
        if quantity.method != method:
            raise RequestError(f"{name!r} is already given to {quantity.method}(); use another name for {method}()")
        if not isinstance(value, Real | np.bool_) or not math.isfinite(value):
            raise RequestError(f"the value of {name!r} is {shown(value)}; give a finite number")
        if method == "track":
            quantity.level.set(float(value), self._env.tick)
        else:
            quantity.total += float(value)
            quantity.count += 1

    def end_segment(self) -> None:
        self._segments += 1
        for quantity in self._by_name.values():
            area = self._env.clock.time(quantity.level.take_area(self._env.tick))
            quantity.segments.append((quantity.total + area, quantity.count))
            quantity.total, quantity.count = 0.0, 0

    def take(self) -> dict[str, Recorded]:
        """The sums of the segments since the last call."""
        recorded, self._segments = {}, 0
        for name, quantity in self._by_name.items():
            totals, counts = np.array(quantity.segments, dtype=float).reshape(-1, 2).T
            recorded[name], quantity.segments = Recorded(totals, counts if quantity.method == "record" else None), []
        return recorded
