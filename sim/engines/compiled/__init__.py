"""The compiled engine: the rules of the SimPy engine in Numba kernels, for every model that a file can describe.

`building` writes a model as the linked records of `state`, which `kernels` read, so one compilation serves all models.
"""

from queuecheck.model.network import Network
from queuecheck.model.results.metrics import Model
from queuecheck.sim.engines.compiled.compiling import entry_point
from queuecheck.sim.engines.compiled.samplers import python_times
from queuecheck.sim.engines.compiled.stream import CompiledStream
from queuecheck.sim.engines.replication import Replication

__all__ = ["open_replication", "prepare"]


def prepare(model: Model) -> None:
    """Load or compile the kernels now, so that worker processes find them on disk."""
    if isinstance(model, Network) and model.uses_python:
        raise python_times()
    entry_point()


def open_replication(model: Model, seed: int, number: int, *, trace: bool = False) -> Replication:
    return CompiledStream(model, seed, number, trace)
