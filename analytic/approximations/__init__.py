"""Approximations of networks, with a folder or file for each method."""

from typing import Any

from queuecheck.analytic.approximations import joint_state
from queuecheck.analytic.approximations.mmpp import method as _mmpp
from queuecheck.analytic.approximations.poisson import method as _poisson

_ALL = {
    "reduced-work-rate": _poisson.REDUCED_WORK_RATE,
    "poisson": _poisson.POISSON,
    "mmpp": _mmpp.MMPP,
    "mmpp-cycle": _mmpp.MMPP_CYCLE,
    "joint-state": joint_state.JOINT_STATE,
    "modified-joint-state": joint_state.MODIFIED_JOINT_STATE,
}


def check_method(name: str, model: Any) -> None:
    _ALL[name].support.require(model)


METHODS: Any = {n: lambda model, *rest, n=n: check_method(n, model) or _ALL[n].solve(model, *rest) for n in _ALL}
