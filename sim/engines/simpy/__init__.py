"""The SimPy engine. It runs every model, and defines the rules that docs/background/rules.md states."""

from queuecheck.model.features import Feature as F, Support
from queuecheck.model.results.metrics import Model
from queuecheck.model.slotted import SlottedQueue
from queuecheck.sim.engines.replication import Replication
from queuecheck.sim.engines.simpy.sampling import Randomness
from queuecheck.sim.engines.simpy.slotted import SlottedStream
from queuecheck.sim.engines.simpy.stream import NetworkStream

__all__ = ["SUPPORT", "open_replication"]

SUPPORT = Support(
    F.SLOTTED, F.ROUTING, F.CLASSES, F.PHASE_TYPE_ARRIVALS, F.GENERAL_ARRIVALS, F.MMPP, F.MAP, F.RATE_BY_JOBS,
    F.RATE_BY_OPERATIVE, F.SCRIPTED_ARRIVALS, F.BATCH_ARRIVALS, F.BATCH_BY_PHASE, F.BATCH_BY_OPERATIVE,
    F.PHASE_TYPE_SERVICE, F.GENERAL_SERVICE, F.PYTHON_TIMES, F.SERVICE_BATCH, F.SEVERAL_SERVERS, F.UNLIMITED_SERVERS,
    F.SERVER_SPEEDS, F.DIFFERENT_SERVERS, F.PRIORITY, F.PREEMPTIVE, F.PREEMPTED_RESAMPLE, F.PREEMPTED_RESTART,
    F.PREEMPTED_LOST, F.PROCESSOR_SHARING, F.POOLED, F.BREAKDOWNS, F.PHASE_TYPE_UP_TIMES, F.GENERAL_UP_TIMES,
    F.PHASE_TYPE_REPAIRS, F.GENERAL_REPAIRS, F.FAILS_WHEN_BUSY, F.GLOBAL_BREAKDOWNS, F.LIMITED_REPAIRERS,
    F.PRIORITY_REPAIR, F.PREEMPTIVE_REPAIR, F.SHARED_REPAIR, F.OUTAGES, F.INTERRUPTED_RESAMPLE, F.INTERRUPTED_RESTART,
    F.INTERRUPTED_LOST, F.CAPACITY, F.CLASS_CAPACITY, F.WHOLE_ADMISSION, F.EARLY_DROP, F.BLOCK_AFTER, F.BLOCK_BEFORE,
)  # fmt: skip


def open_replication(model: Model, seed: int, number: int, *, trace: bool = False) -> Replication:
    SUPPORT.require(model, subject="the SimPy engine")
    random = Randomness(seed, number)
    if isinstance(model, SlottedQueue):
        return SlottedStream(model, random, trace)
    return NetworkStream(model, random, trace)
