"""What a model uses beyond M/M/1 queues, and the one gate that refuses whatever a reader of models has not declared.

A model's features follow from every key and type that is not at its default. A key, choice or type that is missing
from `keys.py` is a feature that nothing supports, so it is refused everywhere.
"""

from enum import StrEnum
from typing import NamedTuple, Protocol

from queuecheck.model.errors import UnsupportedError
from queuecheck.model.spec.validation_errors import Place, path


class Feature(StrEnum):
    """Each value completes the sentence "it does not take ..."."""

    SLOTTED = "slotted time"
    ROUTING = "routing between nodes"
    CLASSES = "classes of job"
    PHASE_TYPE_ARRIVALS = "phase-type interarrival times"
    GENERAL_ARRIVALS = "interarrival times that are not phase-type"
    MMPP = "Markov-modulated Poisson arrivals"
    MAP = "Markovian arrival processes"
    RATE_BY_JOBS = "arrival rates that depend on the jobs present"
    RATE_BY_OPERATIVE = "arrival rates that depend on the operative servers"
    SCRIPTED_ARRIVALS = "arrivals at given times"
    BATCH_ARRIVALS = "batch arrivals"
    BATCH_BY_PHASE = "batches that depend on the arrival phase"
    BATCH_BY_OPERATIVE = "batches that depend on the operative servers"
    PHASE_TYPE_SERVICE = "phase-type service times"
    GENERAL_SERVICE = "service times that are not phase-type"
    PYTHON_TIMES = "times given by Python objects"
    SERVICE_BATCH = "batch departures"
    SEVERAL_SERVERS = "several servers at a node"
    UNLIMITED_SERVERS = "unlimited servers"
    SERVER_SPEEDS = "server speeds other than 1"
    DIFFERENT_SERVERS = "servers that differ within a node"
    PRIORITY = "non-preemptive priorities"
    PREEMPTIVE = "preemptive priorities"
    PREEMPTED_RESAMPLE = "a new service time after a preemption"
    PREEMPTED_RESTART = "restarting after a preemption"
    PREEMPTED_LOST = "loss by preemption"
    PROCESSOR_SHARING = "processor sharing"
    POOLED = "pooled classes"
    BREAKDOWNS = "breakdowns"
    PHASE_TYPE_UP_TIMES = "phase-type up times"
    GENERAL_UP_TIMES = "up times that are not phase-type"
    PHASE_TYPE_REPAIRS = "phase-type repair times"
    GENERAL_REPAIRS = "repair times that are not phase-type"
    FAILS_WHEN_BUSY = "servers that fail only while busy"
    GLOBAL_BREAKDOWNS = "global failures and repairs"
    LIMITED_REPAIRERS = "fewer repairers than servers"
    PRIORITY_REPAIR = "repair by priority"
    PREEMPTIVE_REPAIR = "repair by preemptive priority"
    SHARED_REPAIR = "repairers who share their effort"
    OUTAGES = "outages at given times"
    INTERRUPTED_RESAMPLE = "a new service time after a failure"
    INTERRUPTED_RESTART = "restarting after a failure"
    INTERRUPTED_LOST = "loss by failure"
    CAPACITY = "finite capacities"
    CLASS_CAPACITY = "capacities for one class"
    WHOLE_ADMISSION = "admission of whole batches only"
    EARLY_DROP = "early drop"
    BLOCK_AFTER = "blocking after service"
    BLOCK_BEFORE = "blocking before service"
    CLOSED = "closed classes"
    CLASS_SWITCHING = "class switching"
    SATURATED = "saturated sources"
    SILENT_SOURCES = "sources that send nothing"
    EMPTY_BATCHES = "batches of size 0"
    ROUND_ROBIN = "round-robin dispatch"
    SHORTEST_QUEUE = "dispatch to the shortest queue"
    SKIP_DOWN = "dispatch that skips nodes while they are down"
    PYTHON_ROUTING = "routing by a Python function"
    ROUTERS = "nodes that only route"
    ZERO_TIMES = "constant times of 0"
    PATIENCE = "impatient jobs"
    PHASE_TYPE_PATIENCE = "phase-type patience"
    GENERAL_PATIENCE = "patience that is not phase-type"
    LOST_ROUTING = "routing of lost jobs"
    FORK_JOIN = "forks and joins"
    LCFS = "last come, first served"
    RANDOM_ORDER = "service in random order"
    BULK = "bulk service"
    PUSH_OUT = "push-out"
    CREWS = "crews shared between nodes"
    NO_MIGRATION = "jobs that stay with their server"
    INTERRUPTED_FINISH = "failures that wait for the end of a service"
    RATE_TIMETABLE = "timetables of arrival rates"
    SHIFTS = "shifts"
    SHIFT_END_RESUME = "resuming after a shift ends"
    SHIFT_END_RESAMPLE = "a new service time after a shift ends"
    SHIFT_END_RESTART = "restarting after a shift ends"
    SHIFT_END_LOST = "loss when a shift ends"
    REPEATING_OUTAGES = "outages that repeat"
    OUTAGES_AND_FAILURES = "planned outages beside random failures"
    INITIAL_JOBS = "jobs present at the start"
    INITIALLY_DOWN = "servers down at the start"
    REPLAYED_SERVICE = "service times replayed from a list"


F = Feature
"""Short, for the lists of features that are supported."""


class Use(NamedTuple):
    """One use of a feature. What `keys.py` does not list has a description in place of a `Feature`."""

    feature: Feature | str
    place: Place


class Uses(tuple[Use, ...]):
    """All the uses in a model, in the order of its keys."""

    def __init__(self, _: object = ()) -> None:
        self._by_node: dict[str | int, list[Use]] = {}
        for use in self:
            if use.place[0] == "nodes":
                self._by_node.setdefault(use.place[1], []).append(use)

    def at(self, node: str | None) -> list[Use]:
        """The uses among one node's own keys; with None, all of them."""
        return list(self) if node is None else self._by_node.get(node, [])

    def has(self, *features: Feature, node: str | None = None) -> bool:
        """Whether any of the features is used, in the model or among one node's own keys."""
        return any(use.feature in features for use in self.at(node))


class HasFeatures(Protocol):
    @property
    def features(self) -> Uses: ...


class Support:
    """The features that a method, engine or short cut honours. `support | Support(...)` adds to them.

    With a `node`, only that node's own keys count, so the caller must answer for its sources and neighbours.
    """

    def __init__(self, *features: Feature) -> None:
        self.features = frozenset(features)

    def __or__(self, other: "Support") -> "Support":
        return Support(*self.features, *other.features)

    def unsupported(self, model: HasFeatures, node: str | None = None) -> list[Use]:
        return [use for use in model.features.at(node) if use.feature not in self.features]

    def covers(self, model: HasFeatures, node: str | None = None) -> bool:
        return not self.unsupported(model, node)

    def require(self, model: HasFeatures, node: str | None = None, *, subject: str = "it") -> None:
        """Raise `UnsupportedError`, naming each feature that is not supported with the first place that uses it."""
        first: dict[str, Place] = {}
        for feature, place in self.unsupported(model, node):
            first.setdefault(feature, place)
        if named := [f"{feature} ({path(*place)})" for feature, place in first.items()]:
            raise UnsupportedError(f"{subject} does not take {' or '.join(named)}")
