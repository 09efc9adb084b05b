"""The records that random numbers are drawn from."""

from queuecheck.sim.engines.compiled.records.memory import Bits, Own, Row, Struct


class GeneratorState(Struct):
    """The state of one stream of random numbers."""

    a: Bits
    b: Bits
    c: Bits
    d: Bits


class Option(Struct):
    """One outcome of a random choice. Each kind of choice fills the fields that it needs."""

    below: float
    """The probability of this option and those before it."""
    size: int
    index: int
    value: float


class Phase(Struct):
    rate: float
    moves: Row[Own[Option]]
    """To the phase `index`, with a batch of that `size`."""


class Distribution(Struct):
    """Of a time, in ticks."""

    family: int
    scale: float
    shape: float
    shift: float
    options: Row[Own[Option]]
    phases: Row[Own[Phase]]


class Sampler(Struct):
    distribution: Distribution
    """None for a time that never ends."""
    generator: Own[GeneratorState]
    is_given: bool
    given: float
    """Stands in for the next draw."""


class Stock(Struct):
    """Times drawn ahead, many at once, for a sampler that nearly every event needs."""

    left: int
    times: Row[float]
    sampler: Own[Sampler]
