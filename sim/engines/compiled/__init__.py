"""The compiled engine: the rules of a run in Numba kernels, for every model that a file can describe.

`building` writes a model as the linked `records` that the `kernels` read. Numba is imported only once it is needed.
"""

from queuecheck.model.results.metrics import Model
from queuecheck.sim.engines.compiled.support import SUPPORT
from queuecheck.sim.engines.replication import Replication

__all__ = ["PICKLABLE", "SUPPORT", "open_replication", "prepare"]

PICKLABLE = True


def prepare(model: Model, *, trace: bool = False) -> None:
    """Load or compile the kernels now, so that worker processes find them on disk."""
    open_replication(model, 0, 0, trace=trace)


def open_replication(
    model: Model, seed: int, number: int, *, trace: bool = False, timing_bits: int | None = None
) -> Replication:
    """With `timing_bits`, timings that agree in so many bits of their mantissa may be merged: see `Timings.counts`."""
    SUPPORT.require(model, subject="the compiled engine")
    from queuecheck.sim.engines.compiled.replication import CompiledReplication

    return CompiledReplication(model, seed, number, trace, timing_bits)
