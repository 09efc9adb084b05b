"""Naoumov's reduction (Naoumov, Krieger and Wagner, 1997; Tran 2002, chapter 3), here free of subtraction."""

import numpy as np

from queuecheck.analytic.chains.blocks import Array
from queuecheck.analytic.chains.elimination import sojourn
from queuecheck.analytic.chains.repeating import Repeating
from queuecheck.model.errors import AccuracyError


def first_passage(repeating: Repeating) -> tuple[Array, int]:
    down, local, up = repeating.reblocked()
    first_down, censored = down, local
    for step in range(1, 80):
        times = sojourn(local, (down + up).sum(axis=1))
        fall, rise = times @ down, times @ up
        returns = up @ fall
        censored = censored + returns
        if rise.max() < 1e-9 and np.all(returns <= 1e-9 * censored):
            return repeating.first_passage(sojourn(censored, first_down.sum(axis=1)) @ first_down), step
        local, down, up = local + returns + down @ rise, down @ fall, up @ rise
    raise AccuracyError("naoumov did not converge.")
