"""From a chain to its solution."""

from itertools import groupby

import numpy as np

from queuecheck.analytic.chains.blocks import Array
from queuecheck.analytic.chains.boundary import Sweep
from queuecheck.analytic.chains.chain import Chain
from queuecheck.analytic.chains.repeating import Factors, Repeating
from queuecheck.analytic.chains.solution import ChainSolution
from queuecheck.analytic.chains.solvers import naoumov
from queuecheck.analytic.chains.stretches import Listed, Recurrence, Stretch
from queuecheck.model.errors import RequestError, UnsupportedError

SOLVERS = (
    "spectral",
    "substitution",
    "logarithmic-reduction",
    "naoumov",
    "cyclic-reduction",
    "invariant-subspace",
    "generalised-subspace",
    "level-block",
    "direct",
)


def solve(chain: Chain, solver: str = "auto") -> ChainSolution:
    """The steady state of a chain, by one of `SOLVERS` or by the one that suits its structure."""
    if solver not in ("auto", *SOLVERS):
        raise RequestError(f"solver: {solver!r} is unknown. Choose auto or one of {', '.join(SOLVERS)}.")
    chosen = "naoumov" if chain.last_level is None else "direct"
    if solver not in ("auto", chosen):
        raise UnsupportedError(f"solver: {solver} does not apply to this chain. Use {chosen}.")
    sweep = Sweep(chain)
    if chain.last_level is not None:
        sweep.eliminate(range(chain.last_level + 1))

        def no_factors() -> Factors:
            raise UnsupportedError("A finite chain has no R or G.")

        return ChainSolution(chain, _listed(sweep.vectors()), chosen, 0, no_factors)
    assert chain.repeating is not None
    repeating = Repeating(chain.repeating)
    repeating.require_stable()
    passage, iterations = naoumov.first_passage(repeating)
    factors = Factors.from_passage(repeating, passage)
    stop = max(
        len(chain.bottom) + repeating.up, *(level + max(blocks) + 1 for level, blocks in enumerate(chain.bottom))
    )
    sweep.add_rates(factors.returns())
    sweep.eliminate(range(stop))
    vectors = sweep.vectors()
    before = np.concatenate([vectors[level] for level in range(stop - repeating.up, stop)])
    stretches = [*_listed(vectors), Recurrence(stop, before, factors.ratios)]
    solution = ChainSolution(chain, stretches, chosen, iterations, lambda: factors)
    solution.residual = float(np.abs(factors.passage - passage).max())
    return solution


def _listed(vectors: dict[int, Array]) -> list[Stretch]:
    runs = groupby(enumerate(sorted(vectors)), lambda item: (item[1] - item[0], len(vectors[item[1]])))
    groups = ([level for _, level in run] for _, run in runs)
    return [Listed(levels[0], np.array([vectors[level] for level in levels])) for levels in groups]
