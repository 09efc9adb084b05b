"""The names of the analytic methods, which `--help` can list without loading any library."""

from typing import Literal

MethodName = Literal[
    "exact",
    "reduced-work-rate",
    "poisson",
    "mmpp",
    "mmpp-cycle",
    "joint-state",
    "modified-joint-state",
    "projection",
    "line-decomposition",
    "many-server",
    "qna",
    "approximate-mva",
    "modified-offered-load",
    "pointwise-stationary",
]
