"""The numbers that stand for keywords and kinds in the records, and the parts of the kernels."""

from enum import Flag, IntEnum, auto

UNDRAWN = -1.0
"""`Job.needed` until the job is served."""
NEVER = 2**63 - 1
"""The key of an empty leaf in a tournament tree."""
UNLIMITED = 2**62
KEY_SHIFT = 32
"""The key of a timing stands above this many bits in the code of its bin."""


class Has(Flag):
    """The parts that can be left out of the machine code.

    In a kernel, `Has.X` is a constant. It only guards code that would do nothing for a model that does not need X.
    """

    GENERAL_TIMES = auto()
    """Times that are not exponential."""
    GENERAL_SOURCES = auto()
    """Anything but single jobs with independent interarrival times; jobs at the start too."""
    DISPATCH = auto()
    ROUTERS = auto()
    ADMISSION = auto()
    BLOCKING = auto()
    PRIORITIES = auto()
    SPEEDS = auto()
    BREAKDOWNS = auto()
    """Anything that takes a server out of service."""
    SCRIPTS = auto()
    """Outages, shifts and timetables of rates."""
    FOLLOWING = auto()
    """Sums by job, for `NetworkTally` and the trace."""
    FAST_SHARING = auto()
    # The fast paths need none of the rest.
    TRACE = auto()
    SLOTTED = auto()
    GENERAL_NODES = auto()
    SHARING = auto()
    CREWS = auto()
    INDEXED_LINES = auto()
    DISCIPLINES = auto()
    """Orders of service other than by priority and arrival."""
    GROUPS = auto()
    """Bulks, and batch departures."""
    LOSSES = auto()
    """Patience, push-out and the routing of lost jobs."""
    FORKS = auto()
    BOUNDS_CHECKS = auto()


FAST_PARTS = Has(Has.TRACE.value - 1)
EVERY_PART = ~Has.BOUNDS_CHECKS


class Family(IntEnum):
    EXPONENTIAL = 0
    CONSTANT = 1
    UNIFORM = 2
    GAMMA = 3
    LOGNORMAL = 4
    WEIBULL = 5
    EMPIRICAL = 6
    ERLANG_MIXTURE = 7
    PHASE_TYPE = 8
    TRIANGULAR = 9
    NORMAL = 10
    PARETO = 11


class Policy(IntEnum):
    RESUME = 0
    RESTART = 1
    RESAMPLE = 2
    LOST = 3
    FINISH = 4


class RepairOrder(IntEnum):
    FCFS = 0
    PRIORITY = 1
    PREEMPTIVE = 2
    SHARED = 3


class Order(IntEnum):
    """In which jobs that have never had a server get one."""

    ARRIVAL = 0
    LCFS = 1
    RANDOM = 2


class Rule(IntEnum):
    RANDOM = 0
    ROUND_ROBIN = 1
    SHORTEST_QUEUE = 2


class Path(IntEnum):
    """Which kernels serve a node."""

    FAST_QUEUE = 0
    FAST_SHARING = 1
    GENERAL = 2


class Kind(IntEnum):
    """What happens when a timer comes due."""

    FAST_COMPLETION = 0
    RENEWAL = 1
    """The arrival of one job from a source with independent interarrival times."""
    SHARED_COMPLETION = 2
    COMPLETION = 3
    ARRIVAL = 4
    RATE_STEP = 5
    ABANDONMENT = 6
    FAILURE = 7
    REPAIR = 8
    GLOBAL_FAILURE = 9
    GLOBAL_REPAIR = 10
    OUTAGE_START = 11
    OUTAGE_END = 12
    SHIFT_CHANGE = 13
