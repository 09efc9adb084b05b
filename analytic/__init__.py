"""Markov-chain solvers, exact solutions of models and network approximations."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from queuecheck.analytic.chains import (
        SOLVERS,
        Chain,
        ChainSolution,
        JoinedChains,
        JoinedSolution,
        rate_matrix,
        solve,
        stationary_vector,
    )

__all__ = [
    "SOLVERS",
    "Chain",
    "ChainSolution",
    "JoinedChains",
    "JoinedSolution",
    "rate_matrix",
    "solve",
    "stationary_vector",
]


def __getattr__(name: str) -> Any:
    # SciPy loads only when a chain is wanted, not whenever another part of this package is imported.
    if name in __all__:
        return getattr(import_module("queuecheck.analytic.chains"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
