"""One replication in memory, and the calls that take it forward."""

import numpy as np

from queuecheck.model.arrays import Floats
from queuecheck.model.results.metrics import Model
from queuecheck.sim.engines.compiled.builder import build
from queuecheck.sim.engines.compiled.machine_code import entry_point
from queuecheck.sim.engines.compiled.outputs import Outputs
from queuecheck.sim.engines.compiled.records.memory import Memory
from queuecheck.sim.engines.compiled.records.state import Net
from queuecheck.sim.engines.replication import Measure
from queuecheck.sim.engines.tallies import Layout

_FEWEST_NEW_JOBS = 256


class Stepper:
    def __init__(self, memory: Memory, layout: Layout) -> None:
        self._memory, self.layout = memory, layout
        self.net = Net(memory, 0)
        self.outputs = Outputs(self.net, layout)
        self._advance = entry_point()

    @classmethod
    def start(cls, model: Model, seed: int, number: int) -> "Stepper":
        return cls(build(model, seed, number), Layout.of(model))

    def __reduce__(self) -> tuple[type["Stepper"], tuple[Memory, Layout]]:
        return Stepper, (self._memory, self.layout)

    @property
    def jobs(self) -> int:
        return self.net.room - self.net.spare

    def aim(self, ends: Floats, by: Measure, spacing: float | None = None, responses: bool = False) -> None:
        self.outputs.begin(ends, spacing, responses)
        self.net.by_arrivals, self.net.stuck = by == "arrivals", False

    def step(self, until: int) -> None:
        """Go on to the ends, or to that count of events; or less far, if the jobs or the outputs need more room."""
        net = self.net
        added = max(net.room // 4, net.largest_batch, _FEWEST_NEW_JOBS) if net.spare < net.largest_batch else 0
        if added:
            net.room += len(net.new_jobs.allocate(added))
        self.outputs.make_room()
        net.pause_at = until
        self._advance(self._memory.base)
        if added:
            net.new_jobs.allocate(0)

    def skip_to(self, events: int) -> None:
        """Take events, with nothing recorded, until there have been that many."""
        self.aim(np.array([np.finfo(float).max]), "arrivals")
        while self.net.events < events and not self.net.stuck:
            self.step(events)
