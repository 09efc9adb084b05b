"""The chains on which the solvers are compared."""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from queuecheck.analytic import Chain

Array = NDArray[np.float64]


def processor_blocks(processors: int, arrival_rate: float, service_rate: float = 1) -> tuple[Array, Array, Array]:
    """The down, local and up blocks of Chakka's multiprocessor (1995, section 5.3) when no processor is idle.

    The phase is the number of operative processors, on average two thirds of them. The rows sum to zero.
    """
    local = np.zeros((processors + 1, processors + 1))
    for working in range(processors):
        local[working, working + 1] += 0.1 * (processors - working)
        local[working, processors] += 0.1
        local[working + 1, working] += 0.05 * (working + 1)
        local[working + 1, 0] += 0.05
    down, up = np.diag(service_rate * np.arange(processors + 1.0)), arrival_rate * np.eye(processors + 1)
    return down, local - np.diag((down + local + up).sum(axis=1)), up


def multiprocessor(processors: int, arrival_rate: float, buffer: int | None = None, service_rate: float = 1) -> Chain:
    down, local, up = processor_blocks(processors, arrival_rate, service_rate)
    changes = csr_array(np.maximum(local, 0))
    return Chain.from_function(
        lambda jobs: {1: up.diagonal(), 0: changes, -1: np.minimum(down.diagonal(), service_rate * jobs)},
        repeats_from=processors,
        last_level=buffer,
        overshoot="drop",
    )


def packet_link(cells: int, load: float, phases: int = 5) -> Chain:
    """Wolfner and Telek's slotted link. In phase i the source has i connections, and moves to a neighbour."""
    neighbours = np.eye(phases, k=1) + np.eye(phases, k=-1)
    moves = 0.05 * neighbours + np.diag(1 - 0.05 * neighbours.sum(axis=1))
    packet = np.linspace(0, 2 * load / cells, phases)[:, None] * moves
    return Chain({-1: moves - packet, cells - 1: packet}, bottom=[{0: moves - packet, cells: packet}], discrete=True)
