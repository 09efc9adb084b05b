"""What the Markov chains take. It stands apart so that an answer by closed form need not import them."""

from queuecheck.model.errors import UnsupportedError
from queuecheck.model.features import F, Support
from queuecheck.model.network import Network
from queuecheck.model.spec.validation_errors import path

QBD_SUPPORT = Support(
    *(F.ROUTING, F.CLASSES, F.PYTHON_TIMES, F.PHASE_TYPE_ARRIVALS, F.MMPP, F.MAP, F.RATE_BY_JOBS, F.RATE_BY_OPERATIVE),
    *(F.BATCH_ARRIVALS, F.BATCH_BY_PHASE, F.BATCH_BY_OPERATIVE, F.SERVICE_BATCH),
    *(F.SEVERAL_SERVERS, F.SERVER_SPEEDS, F.DIFFERENT_SERVERS, F.PRIORITY, F.PREEMPTIVE, F.PROCESSOR_SHARING, F.POOLED),
    *(F.BREAKDOWNS, F.PHASE_TYPE_UP_TIMES, F.PHASE_TYPE_REPAIRS, F.FAILS_WHEN_BUSY, F.GLOBAL_BREAKDOWNS),
    *(F.LIMITED_REPAIRERS, F.PRIORITY_REPAIR, F.PREEMPTIVE_REPAIR, F.SHARED_REPAIR),
    *(F.INTERRUPTED_RESAMPLE, F.INTERRUPTED_LOST, F.LCFS, F.RANDOM_ORDER, F.INITIAL_JOBS),
    *(F.CAPACITY, F.CLASS_CAPACITY, F.WHOLE_ADMISSION, F.EARLY_DROP, F.BLOCK_AFTER, F.BLOCK_BEFORE),
)
GENERAL_SUPPORT = QBD_SUPPORT | Support(
    *(F.PHASE_TYPE_SERVICE, F.ZERO_TIMES, F.UNLIMITED_SERVERS, F.PREEMPTED_RESAMPLE, F.PREEMPTED_LOST),
    *(F.CLOSED, F.CLASS_SWITCHING, F.SATURATED, F.SILENT_SOURCES, F.EMPTY_BATCHES, F.INITIALLY_DOWN),
    *(F.ROUND_ROBIN, F.SHORTEST_QUEUE, F.SKIP_DOWN, F.ROUTERS, F.LOST_ROUTING, F.PATIENCE, F.PHASE_TYPE_PATIENCE),
    *(F.BULK, F.PUSH_OUT, F.CREWS, F.NO_MIGRATION, F.INTERRUPTED_FINISH),
)
SLOTTED_SUPPORT = Support(F.SLOTTED, F.SEVERAL_SERVERS, F.CAPACITY, F.WHOLE_ADMISSION)
CHAIN_SUPPORT = GENERAL_SUPPORT | SLOTTED_SUPPORT


def require_visited_crews(network: Network) -> None:
    """States leave out the nodes that no job reaches, yet their failures would keep a shared crew busy."""
    crews = {station.crew for station in network.stations.values() if station.classes and station.crew}
    for station in network.stations.values():
        if station.crew in crews and not station.classes:
            place = path("nodes", station.name)
            raise UnsupportedError(f"no job reaches {place}, yet it shares a crew; remove the node or send it jobs")
