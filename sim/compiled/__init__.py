"""The compiled engine: the rules of the SimPy engine in Numba kernels, for every model that a file can describe.

`building` writes a model as the linked records of `state`, which `kernels` read, so one compilation serves all models.
"""

from queuecheck.model.metrics import Model
from queuecheck.model.network import Network
from queuecheck.sim.compiled.compiling import entry_point
from queuecheck.sim.compiled.samplers import python_times
from queuecheck.sim.compiled.stream import CompiledStream
from queuecheck.sim.streams import Stream

__all__ = ["open_stream", "prepare"]


def prepare(model: Model) -> None:
    """Load or compile the kernels now, so that worker processes find them on disk."""
    if isinstance(model, Network) and model.uses_python:
        raise python_times()
    entry_point()


def open_stream(model: Model, seed: int, number: int, *, trace: bool = False) -> Stream:
    return CompiledStream(model, seed, number, trace)
