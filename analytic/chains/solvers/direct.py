"""Elimination of every level of a finite chain, without subtraction: the reference for tiny probabilities."""

from collections.abc import Callable

from queuecheck.analytic.chains.boundary import LevelElimination, state_name
from queuecheck.analytic.chains.chain import Chain
from queuecheck.model.arrays import Floats


def level_vectors(chain: Chain, name: Callable[[int, int], str] = state_name) -> dict[int, Floats]:
    """The vector of each level, up to a common factor. `name` gives the words for a state in an error."""
    assert chain.last_level is not None
    elimination = LevelElimination(chain, name)
    elimination.eliminate(range(chain.last_level + 1))
    return elimination.vectors()
