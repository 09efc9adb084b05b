"""The choice of an engine by what each supports, and the opening of its replications."""

import math
from dataclasses import dataclass
from importlib import import_module
from typing import cast

from queuecheck.model.errors import UnsupportedError
from queuecheck.model.results.metrics import Model
from queuecheck.sim.engines.replication import EnginePackage, Replication, random_key
from queuecheck.sim.engines.tallies import Layout
from queuecheck.sim.runs.options import Engine, Process, RunOptions

_EVENTS_PER_SAMPLE = 24


def engine_package(engine: Engine) -> EnginePackage:
    return cast(EnginePackage, import_module(f"queuecheck.sim.engines.{engine}"))


def choose_engine(model: Model, options: RunOptions, suits_simpy: bool) -> Engine:
    """The engine asked for, or for "auto" the better one that supports the model; else an UnsupportedError."""
    engine = options.engine
    if options.processes and model.kind == "slotted":
        raise UnsupportedError("processes need a network, and this model is in slotted time; leave them out")
    if options.processes and engine == "compiled":
        raise UnsupportedError("the engine compiled cannot run processes; use the engine simpy")
    if engine == "auto":
        better: list[Engine] = ["simpy", "compiled"] if suits_simpy else ["compiled", "simpy"]
        able = (each for each in better if engine_package(each).SUPPORT.covers(model))
        engine = "simpy" if options.processes else next(able, "simpy")
    try:
        engine_package(engine).SUPPORT.require(model, subject=f"the engine {engine}")
    except UnsupportedError as error:
        remedy = "; use the engine simpy" * engine_package("simpy").SUPPORT.covers(model)
        raise UnsupportedError(f"{error}{remedy}") from None
    return engine


def events_per_call(layout: Layout, every_state: bool) -> int:
    """The most that one call of an engine should cover, which bounds the memory of its records."""
    return min(2**18, 2**23 // layout.state_width + 1) if every_state else max(2**18, 512 * layout.state_width)


@dataclass(frozen=True)
class Opener:
    """All that fixes the sample path of each replication."""

    model: Model
    engine: Engine
    seed: int
    processes: tuple[Process, ...] = ()

    @property
    def picklable(self) -> bool:
        return engine_package(self.engine).PICKLABLE

    def prepare(self, trace: bool) -> None:
        """Load or compile the engine now, so that workers find it ready."""
        if prepare := getattr(engine_package(self.engine), "prepare", None):
            prepare(self.model, trace=trace)

    def open(self, number: int, *, trace: bool = False, timing_bits: int | None = None) -> Replication:
        """With `timing_bits`, the timings are only for a histogram that fine, and an engine may merge them."""
        own: dict[str, object] = {"processes": self.processes} if self.processes else {}
        own |= {"timing_bits": timing_bits} if self.engine == "compiled" else {}
        return engine_package(self.engine).open_replication(self.model, self.seed, number, trace=trace, **own)

    def spacing(self, event_rate: float, layout: Layout, number: int, place: float) -> float:
        """The time between samples in the call at a `place` in the run. It is random, so no period can match it.

        A sample costs in proportion to the network's size, so a large network has fewer for each event. The scale is
        rounded down so that like models are sampled at the same instants, and that chance cancels in their difference.
        """
        factor = 0.75 + random_key(self.seed, number, "sampling", float(place).hex()) / 2**257
        digits, power = math.frexp(_EVENTS_PER_SAMPLE * max(1, layout.state_width / 16) / event_rate)
        return math.ldexp(factor * math.floor(8 * digits) / 8, power)
