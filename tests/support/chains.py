"""Chains for the solver tests, and an answer for them that shares no code with the solvers."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from queuecheck.analytic import Chain


def environment(n, global_failure=0.05, global_repair=0.1):
    """Rates between the numbers of operative processors (Chakka 1995, section 5.3)."""
    operative = np.arange(n + 1)
    rates = np.diag(0.1 * (n - operative[:-1]), 1) + np.diag(0.05 * operative[1:], -1)
    rates[1:, 0] += global_failure
    rates[:-1, n] += global_repair
    return rates


def multiprocessor(n, load, capacity=None, **rates):
    local, operative = environment(n, **rates), np.arange(n + 1)

    def blocks_at(jobs):
        return {1: np.full(n + 1, load), 0: local, -1: np.minimum(operative, jobs)}

    return Chain.from_function(blocks_at, repeats_from=n, last_level=capacity, overshoot="drop")


def packets(cells, load, phases=5):
    """Packets of `cells` cells from a modulated source, onto a slotted link (Wolfner and Telek, section 4.1)."""
    moves = 0.98 * np.eye(phases) + 0.02 * np.roll(np.eye(phases), 1, axis=1)
    chance = np.arange(1, phases + 1) * 2 / (phases + 1) * load / cells
    silent, sending = (1 - chance)[:, None] * moves, chance[:, None] * moves
    return Chain({-1: silent, cells - 1: sending}, bottom=[{0: silent, cells: sending}], discrete=True)


def rate_table(levels):
    """The rates between all states of a list of levels {jump: matrix}, and where each level starts.

    A jump past an end stops at that end.
    """
    starts = np.cumsum([0, *(len(next(iter(blocks.values()))) for blocks in levels)])
    rates = np.zeros((starts[-1], starts[-1]))
    for level, blocks in enumerate(levels):
        for jump, block in blocks.items():
            target = min(max(level + jump, 0), len(levels) - 1)
            rates[starts[level] : starts[level + 1], starts[target] : starts[target + 1]] += block
    return rates, starts


def eliminate_states(rates):
    """The stationary vector by removing one state at a time; None if there are several closed classes."""
    count, labels = connected_components(csr_array(rates), connection="strong")
    closed = [label for label in range(count) if not rates[labels == label][:, labels != label].any()]
    if len(closed) > 1:
        return None
    members = labels == closed[0]
    table = rates[members][:, members]
    for state in range(len(table) - 1, 0, -1):
        table[:state, state] /= table[state, :state].sum()
        sources = np.flatnonzero(table[:state, state])
        table[sources, :state] += np.outer(table[sources, state], table[state, :state])
    weights = np.ones(len(table))
    for state in range(1, len(table)):
        weights[state] = weights[:state] @ table[:state, state]
        weights[: state + 1] /= weights[: state + 1].sum()
    vector = np.zeros(len(rates))
    vector[members] = weights / weights.sum()
    return vector


def level_vectors(levels):
    rates, starts = rate_table(levels)
    vector = eliminate_states(rates)
    return None if vector is None else np.split(vector, starts[1:-1])


def random_blocks(random, phases, jumps, load=None, density=1.0):
    """Blocks with some entries zero. With `load`, the mean rise is that share of the mean fall."""
    blocks = {jump: random.random((phases, phases)) * (random.random((phases, phases)) < density) for jump in jumps}
    if load is not None and (vector := eliminate_states(sum(blocks.values()))) is not None:
        rise, fall = (sum(max(sign * k, 0) * vector @ blocks[k].sum(axis=1) for k in jumps) for sign in (1, -1))
        if rise > 0 and fall > 0:
            blocks = {jump: block * (load * fall / rise if jump > 0 else 1) for jump, block in blocks.items()}
    return blocks
