"""The numbers that stand for keywords and kinds in the records of `state`."""

from enum import IntEnum

UNDRAWN = -1.0
"""`Job.needed` until the job gets a server."""


class Family(IntEnum):
    NEVER = 0
    EXPONENTIAL = 1
    CONSTANT = 2
    UNIFORM = 3
    GAMMA = 4
    LOGNORMAL = 5
    WEIBULL = 6
    EMPIRICAL = 7
    ERLANG_MIXTURE = 8
    PHASE_TYPE = 9


class Policy(IntEnum):
    RESUME = 0
    RESTART = 1
    RESAMPLE = 2
    LOST = 3


class RepairOrder(IntEnum):
    FCFS = 0
    PRIORITY = 1
    PREEMPTIVE = 2
    SHARED = 3


class Kind(IntEnum):
    """What happens when a slot of the calendar comes due."""

    FAST_COMPLETION = 0
    COMPLETION = 1
    ARRIVAL = 2
    FAILURE = 3
    REPAIR = 4
    GLOBAL_FAILURE = 5
    GLOBAL_REPAIR = 6
    OUTAGE_START = 7
    OUTAGE_END = 8
