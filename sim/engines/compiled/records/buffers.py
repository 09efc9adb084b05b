"""The records through which the kernels reach the arrays of `outputs`."""

from queuecheck.sim.engines.compiled.records.memory import Own, Row, Struct


class Visit(Struct):
    """A row of the trace, laid out as `tallies.VISIT`."""

    job: int
    station_class: int
    entered: float
    arrived: float
    started: float
    left: float
    served: float
    outcome: int
    stayed: float
    waited: float
    sojourn: float
    entry_class: int


class Bin(Struct):
    """The timings that agree in their key and in the leading bits of their time."""

    code: int
    count: int


class Buffers(Struct):
    """Python's arrays for one call. Each count says how many rows are written."""

    detailed: bool
    """Whether either of the next two holds."""
    tracing: bool
    wants_waits: bool
    wants_responses: bool
    keys: int
    """For each kind of timing."""
    bins: Row[Own[Bin]]
    dropped_bits: int
    """Of a time, in its bin. 0 if times are listed one by one."""
    spacing: float
    """In ticks; negative if no samples are wanted."""
    next_instant: float
    margin: int
    """The most visits that one event can end."""
    clock: Row[float]
    class_sums: Row[float]
    node_sums: Row[float]
    network_sums: Row[float]
    samples: int
    states: Row[float]
    weights: Row[float]
    sample_ends: Row[int]
    timings: int
    timings_limit: int
    """The count at which the next event might not find room."""
    converted: int
    """How many of them are no longer in ticks."""
    timing_keys: Row[int]
    timing_times: Row[float]
    timing_ends: Row[int]
    visits: int
    trace: Row[Own[Visit]]
