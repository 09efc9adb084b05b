"""The SimPy engine. It runs every model, and defines the rules that docs/background/rules.md states."""

from queuecheck.model.results.metrics import Model
from queuecheck.model.slotted import SlottedQueue
from queuecheck.sim.engines.replication import Replication
from queuecheck.sim.engines.simpy.sampling import Randomness
from queuecheck.sim.engines.simpy.slotted import SlottedStream
from queuecheck.sim.engines.simpy.stream import NetworkStream

__all__ = ["open_replication"]


def open_replication(model: Model, seed: int, number: int, *, trace: bool = False) -> Replication:
    random = Randomness(seed, number)
    if isinstance(model, SlottedQueue):
        return SlottedStream(model, random, trace)
    return NetworkStream(model, random, trace)
