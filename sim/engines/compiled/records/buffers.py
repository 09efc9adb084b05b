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


class Buffers(Struct):
    """Python's arrays for one call. Each count says how many rows are written."""

    tracing: bool
    wants_responses: bool
    spacing: float
    """Negative if no samples are wanted."""
    next_instant: float
    instants: float
    """The sampling instants that have passed."""
    margin: int
    """The most visits or responses that one event can add."""
    clock: Row[float]
    class_sums: Row[float]
    node_sums: Row[float]
    samples: int
    states: Row[float]
    weights: Row[float]
    sample_ends: Row[int]
    responses: int
    response_keys: Row[int]
    response_times: Row[float]
    visits: int
    trace: Row[Own[Visit]]
