"""A time by its cumulative hazard, which is exponential with mean 1, so that any part of its tail can be drawn from."""

import math

import numpy as np

from queuecheck.model.arrays import Floats
from queuecheck.model.distributions.base import Distribution

_MOST_HAZARD = 700.0


def hazard_table(time: Distribution) -> Floats:
    """Times, and -log P(X > t) at each. They are so close that it is as good as straight between them."""
    if time.atoms:
        times = np.append(time.atoms.values, np.nextafter(time.atoms.values, -math.inf))
    else:
        (low, high), deviation = time.support, math.sqrt(max(time.moment(2) - time.mean**2, 0.0))
        bulk = time.mean + min(deviation, time.mean) * np.linspace(-10, 10, 4_001)
        times = np.append(bulk, time.mean * np.geomspace(1e-12, 1e12, 4_001)).clip(low, high)
    times = np.unique(times)
    hazards = np.maximum.accumulate(-np.log(np.maximum(time.survival(times), math.exp(-_MOST_HAZARD)))).clip(min=0)
    last = int(hazards.argmax())
    return np.array([[times[0], *times[: last + 1], times[last]], [0.0, *hazards[: last + 1], 2 * _MOST_HAZARD]])
