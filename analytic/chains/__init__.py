"""Steady states of Markov chains on phases by levels.

Describe a chain by the blocks that leave each level, as {jump: block}. Rates off the diagonal are enough. A block
is a matrix, a sparse array, a vector (a diagonal matrix) or a number (one phase):

    Chain({1: up, 0: local, -1: down}, bottom=[level_0, level_1])                  # no last level
    Chain({3: up, 0: local, -1: down}, last_level=100, overshoot="clip")           # finite
    Chain(repeating, bottom=[...], top=[...], last_level=100, discrete=True)       # both ends listed
    Chain(bottom=[level_0, level_1, level_2])                                      # every level different
    Chain.from_function(blocks_at, repeats_from=500, repeats_to=None, last_level=None)

Listed levels may have any number of phases, except that a level on which a repeating block lands has as many as
the repeating ones. Transient states get probability 0; several closed classes are a ModelError.

`solve(chain, solver="auto")` takes any name in `SOLVERS` and returns a `ChainSolution`:

    level(j), levels(first, last)             v(j), a vector over the phases; a list of them
    phase_sum(first=0, last=None, power=0)    Σ j**power · v(j), both ends included, in closed form
    probability(first, last=None, phases=)    P(level = first), or P(first ≤ level ≤ last)
    distribution(last, phases=)               P(level = j) for j = 0 … last
    tail(j, phases=)                          P(level > j)
    mean(phases=), moment(power, phases=)
    percentile(0.95, phases=)                 the lowest j with P(level ≤ j) ≥ 0.95
    R, G, eigenvalues, decay_rate             of the repeating levels
    solver, iterations, residual, entrywise   the evidence

`phases` makes an answer conditional: phase numbers, a mask, or a function of the level that returns either.

`solve` raises UnstableError if the level drifts upwards without end, UnsupportedError if the solver does not apply,
and AccuracyError rather than return an answer that fails its own check.

`solve` also takes `JoinedChains`, finite chains with links between their levels, and returns a `JoinedSolution`.
`rate_matrix(blocks)` gives R alone. `stationary_vector(generator)` solves a small generator without subtraction.
"""

from queuecheck.analytic.chains.chain import Chain as Chain
from queuecheck.analytic.chains.joined import JoinedChains as JoinedChains, JoinedSolution as JoinedSolution
from queuecheck.analytic.chains.solution import ChainSolution as ChainSolution
from queuecheck.analytic.chains.stationary import (
    rate_matrix as rate_matrix,
    solve as solve,
    stationary_vector as stationary_vector,
)
from queuecheck.analytic.solver_names import SOLVERS as SOLVERS
