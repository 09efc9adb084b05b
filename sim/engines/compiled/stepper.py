"""One replication in memory, and the calls that take it forward."""

import math

import numpy as np

from queuecheck.model.arrays import Floats
from queuecheck.model.results.metrics import Model
from queuecheck.sim.engines.compiled.building.network import Outline, template_of
from queuecheck.sim.engines.compiled.machine_code import entry_point
from queuecheck.sim.engines.compiled.outputs import Outputs
from queuecheck.sim.engines.compiled.records.codes import Has
from queuecheck.sim.engines.compiled.records.memory import Memory
from queuecheck.sim.engines.compiled.records.state import Job, Net
from queuecheck.sim.engines.replication import Measure

_FEWEST_NEW_JOBS = 64
_MOST_TIMING_BITS = 8
"""Finer bins would seldom hold two timings."""


class Stepper:
    def __init__(self, memory: Memory, outline: Outline, lots: tuple[Job, ...] = ()) -> None:
        self._memory, self.outline, self.layout = memory, outline, outline.layout
        self.net = Net(memory, 0)
        self.lots = lots
        """Handles to all job records, one for each time that some were added."""
        self.outputs = Outputs(self.net, outline)
        self._advance = entry_point(outline.needs | (Has.TRACE | Has.FOLLOWING if self.net.output.tracing else Has(0)))

    @classmethod
    def start(
        cls, model: Model, seed: int, number: int, trace: bool = False, timing_bits: int | None = None
    ) -> "Stepper":
        template = template_of(model)
        net = Net(template.seeded(seed, number), 0)
        net.output.tracing, net.following = trace, trace or template.outline.layout.follows_jobs
        if timing_bits is not None and timing_bits <= _MOST_TIMING_BITS:
            net.output.dropped_bits = np.finfo(float).nmant - timing_bits
        net.reserve = template.outline.reserve + template.outline.at_start
        return cls(net.memory, template.outline)

    def __reduce__(self) -> tuple[type["Stepper"], tuple[Memory, Outline, tuple[Job, ...]]]:
        return Stepper, (self._memory, self.outline, self.lots)

    @property
    def jobs(self) -> int:
        """With the records of bulks and forked jobs."""
        return self.net.room - self.net.spare

    def aim(
        self, ends: Floats, by: Measure, spacing: float | None = None, responses: bool = False, waits: bool = False
    ) -> None:
        """Ends by time are in ticks."""
        self.outputs.begin(ends, spacing, responses, waits)
        self.net.by_arrivals, self.net.stuck = by == "arrivals", False

    def step(self, until: int) -> None:
        """Go on to the ends, or to that count of events; or less far, if the jobs or the outputs need more room."""
        net, outline = self.net, self.outline
        if short := net.spare < max(net.reserve, 1):
            added = max(net.room // 4 + net.reserve, _FEWEST_NEW_JOBS)
            net.room += len(net.new_jobs.allocate(added))
            self.lots += (net.new_jobs.each(),)
        if net.populated:
            net.reserve = outline.reserve
        self.outputs.make_room()
        net.pause_at = until
        self._advance(self._memory.base)
        if short:
            net.new_jobs.allocate(0)

    def skip_to(self, events: int) -> None:
        """Take events, with nothing recorded, until there have been that many."""
        self.aim(np.array([math.inf]), "arrivals")
        self.step(events)
        while self.net.events < events and not self.net.stuck:
            self.step(events)
