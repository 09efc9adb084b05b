"""The SimPy engine. It runs every model, and defines the rules that docs/background/rules.md states.

Sources, servers, breakdowns and repairs are SimPy processes. Start at `nodes/fcfs.py`, the shortest kind of node, and
go on to `nodes/general.py` and `network.py`.
"""

from collections.abc import Sequence

from queuecheck.model.errors import UnsupportedError
from queuecheck.model.features import Feature as F, Support
from queuecheck.model.results.metrics import Model
from queuecheck.model.slotted import SlottedQueue
from queuecheck.sim.engines.replication import Replication
from queuecheck.sim.engines.simpy.replication import NetworkReplication
from queuecheck.sim.engines.simpy.slotted import SlottedReplication
from queuecheck.sim.engines.simpy.users.code import UserProcess

PICKLABLE = False
SUPPORT = Support(
    F.SLOTTED, F.ROUTING, F.CLASSES, F.PHASE_TYPE_ARRIVALS, F.GENERAL_ARRIVALS, F.MMPP, F.MAP, F.RATE_BY_JOBS,
    F.RATE_BY_OPERATIVE, F.SCRIPTED_ARRIVALS, F.BATCH_ARRIVALS, F.BATCH_BY_PHASE, F.BATCH_BY_OPERATIVE,
    F.PHASE_TYPE_SERVICE, F.GENERAL_SERVICE, F.PYTHON_TIMES, F.SERVICE_BATCH, F.SEVERAL_SERVERS, F.UNLIMITED_SERVERS,
    F.SERVER_SPEEDS, F.DIFFERENT_SERVERS, F.PRIORITY, F.PREEMPTIVE, F.PREEMPTED_RESAMPLE, F.PREEMPTED_RESTART,
    F.PREEMPTED_LOST, F.PROCESSOR_SHARING, F.POOLED, F.BREAKDOWNS, F.PHASE_TYPE_UP_TIMES, F.GENERAL_UP_TIMES,
    F.PHASE_TYPE_REPAIRS, F.GENERAL_REPAIRS, F.FAILS_WHEN_BUSY, F.GLOBAL_BREAKDOWNS, F.LIMITED_REPAIRERS,
    F.PRIORITY_REPAIR, F.PREEMPTIVE_REPAIR, F.SHARED_REPAIR, F.OUTAGES, F.INTERRUPTED_RESAMPLE, F.INTERRUPTED_RESTART,
    F.INTERRUPTED_LOST, F.CAPACITY, F.CLASS_CAPACITY, F.WHOLE_ADMISSION, F.EARLY_DROP, F.BLOCK_AFTER, F.BLOCK_BEFORE,
    F.CLOSED, F.CLASS_SWITCHING, F.SATURATED, F.SILENT_SOURCES, F.EMPTY_BATCHES, F.ROUND_ROBIN, F.SHORTEST_QUEUE,
    F.SKIP_DOWN, F.PYTHON_ROUTING, F.ROUTERS, F.ZERO_TIMES, F.PATIENCE, F.PHASE_TYPE_PATIENCE, F.GENERAL_PATIENCE,
    F.LOST_ROUTING, F.FORK_JOIN, F.LCFS, F.RANDOM_ORDER, F.BULK, F.PUSH_OUT, F.CREWS, F.NO_MIGRATION,
    F.INTERRUPTED_FINISH, F.RATE_TIMETABLE, F.SHIFTS, F.SHIFT_END_RESUME, F.SHIFT_END_RESAMPLE, F.SHIFT_END_RESTART,
    F.SHIFT_END_LOST, F.REPEATING_OUTAGES, F.OUTAGES_AND_FAILURES, F.INITIAL_JOBS, F.INITIALLY_DOWN,
    F.REPLAYED_SERVICE,
)  # fmt: skip


def open_replication(
    model: Model, seed: int, number: int, *, trace: bool = False, processes: Sequence[UserProcess] = ()
) -> Replication:
    SUPPORT.require(model, subject="the SimPy engine")
    if not isinstance(model, SlottedQueue):
        return NetworkReplication(model, seed, number, trace, processes)
    if processes:
        raise UnsupportedError("a queue in slotted time takes no processes; describe it as a network")
    return SlottedReplication(model, seed, number, trace)
