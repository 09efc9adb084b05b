"""Successive substitution, G ← (−local − up G)⁻¹ down (Neuts, 1981; Tran 2002, figure 3.3).

The papers start from zero, and then need ever more steps as the load nears 1. Started from a stochastic matrix,
every iterate is stochastic, and the rate of convergence depends on how fast the phases mix instead.
"""

import math

import numpy as np

from queuecheck.analytic.chains.blocks import EPSILON, NoConvergenceError
from queuecheck.analytic.chains.repeating import Factors, Repeating
from queuecheck.model.arrays import Floats

_MOST_STEPS = 100_000
_MOST_OPERATIONS = 2e11
_STEPS_BETWEEN_FORECASTS = 250
_ROUNDING = 256 * EPSILON


def first_passage(repeating: Repeating) -> tuple[Floats, int]:
    grouped = repeating.grouped
    passage = grouped.passage_pattern()
    passage /= passage.sum(axis=1, keepdims=True)
    most = max(2 * _STEPS_BETWEEN_FORECASTS, min(_MOST_STEPS, int(_MOST_OPERATIONS / grouped.phases**3)))
    change = earlier = math.inf
    for step in range(1, most + 1):
        before, passage = passage, Factors.from_passage(grouped, passage).passage
        last_change, change = change, float(np.abs(passage - before).max())
        if change <= EPSILON or last_change <= change <= _ROUNDING:
            return repeating.first_passage(passage), step
        if step % _STEPS_BETWEEN_FORECASTS == 0:
            forecast = change * min(1, change / earlier) ** ((most - step) / _STEPS_BETWEEN_FORECASTS)
            if forecast > _ROUNDING and step >= most / 20:
                break
            earlier = change
    raise NoConvergenceError(f"would need more than {most} steps")
