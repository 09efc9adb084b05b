"""Elimination of every level of a finite chain, without subtraction: the reference for tiny probabilities."""

from collections.abc import Callable

from queuecheck.analytic.chains.blocks import Array
from queuecheck.analytic.chains.boundary import Sweep, state_name
from queuecheck.analytic.chains.chain import Chain


def level_vectors(chain: Chain, name: Callable[[int, int], str] = state_name) -> dict[int, Array]:
    """The vector of each level, up to a common factor. `name` gives the words for a state in an error."""
    assert chain.last_level is not None
    sweep = Sweep(chain, name)
    sweep.eliminate(range(chain.last_level + 1))
    return sweep.vectors()
