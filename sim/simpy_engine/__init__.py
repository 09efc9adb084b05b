"""The SimPy engine. It runs every model, and defines the rules that docs/background/rules.md states."""

from queuecheck.model.metrics import Model
from queuecheck.model.slotted import SlottedQueue
from queuecheck.sim.simpy_engine.sampling import Randomness
from queuecheck.sim.simpy_engine.slotted import SlottedStream
from queuecheck.sim.simpy_engine.stream import NetworkStream
from queuecheck.sim.streams import Stream

__all__ = ["open_stream"]


def open_stream(model: Model, seed: int, number: int, *, trace: bool = False) -> Stream:
    random = Randomness(seed, number)
    if isinstance(model, SlottedQueue):
        return SlottedStream(model, random, trace)
    return NetworkStream(model, random, trace)
