"""The names of the chain solvers, which can be checked without loading SciPy."""

from typing import Literal, get_args

from queuecheck.model.errors import RequestError
from queuecheck.model.spec.spelling import shown, suggest

SolverName = Literal[
    "auto",
    "spectral",
    "substitution",
    "logarithmic-reduction",
    "naoumov",
    "cyclic-reduction",
    "invariant-subspace",
    "generalised-subspace",
    "level-block",
    "direct",
]
_NAMES: tuple[SolverName, ...] = get_args(SolverName)
SOLVERS = _NAMES[1:]


def solver_named(name: object) -> SolverName:
    from queuecheck.model.spec.fields import keyword  # not at the top: --help lists the names, and loads no pydantic

    if keyword(name) not in _NAMES:
        raise RequestError(f"solver: {shown(name)} is not known; {suggest(name, _NAMES)}")
    return _NAMES[_NAMES.index(keyword(name))]
