"""One buffer between two pseudo-machines, each of which stands for all the line on its side.

Service times enter by their variance. Work moves in exponential steps of h jobs, where h is the mean of the two
scv's, so the level of the buffer drifts and spreads as the real one does. The chain is exact for exponential service,
and tends to the fluid model as service becomes constant.
"""

import math
from typing import NamedTuple

import numpy as np

from queuecheck.analytic import chains
from queuecheck.analytic.approximations.line_decomposition.line import Buffer
from queuecheck.analytic.solver_names import SolverName
from queuecheck.model.arrays import Floats

_LEAST_STEP = 1e-3
_OVERSHOOT = 2 * 0.5826 * math.sqrt(2)  # Siegmund's correction for a random walk, at both ends of the buffer


class PseudoMachine(NamedTuple):
    times: Floats
    """The mean time for each job that it is up, and then that it is down in each mode."""
    scv: float
    """Of the first."""

    def phases(self, modes: Floats) -> tuple[Floats, Floats]:
        """The rates from phase to phase of its failures, while it works, and of its repairs. Phase 0 is up."""
        failures, repairs = np.zeros((2, len(self.times), len(self.times)))
        failures[0, 1:], repairs[1:, 0] = self.times[1:] / modes / self.times[0], 1 / modes
        return failures, repairs


class TwoMachines:
    def __init__(
        self, upstream: PseudoMachine, downstream: PseudoMachine, buffer: Buffer, modes: Floats, solver: SolverName
    ) -> None:
        self._capacity, count = buffer.capacity, len(modes) + 1
        self._step = step = max((upstream.scv + downstream.scv) / 2, _LEAST_STEP)
        # The machines hold some work themselves: with exponential service, one job each.
        self._margin = (_OVERSHOOT * (math.sqrt(step) - step) + 2 * step) / 2
        room = buffer.capacity - 2 + buffer.holds_finished + 2 * self._margin
        steps = 1.0 if buffer.capacity == 1 and not buffer.holds_finished else max(room / step, 1.0)
        same, up = np.eye(count), np.eye(count)[0]
        (first_fails, first_mends), (second_fails, second_mends) = upstream.phases(modes), downstream.phases(modes)
        mending = np.kron(first_mends, same) + np.kron(same, second_mends)
        failing = np.kron(first_fails, same), np.kron(same, second_fails)
        filling, emptying = (
            np.repeat(up, count) / (step * upstream.times[0]),
            np.tile(up, count) / (step * downstream.times[0]),
        )

        def level(first: float, second: float) -> dict[int, Floats]:
            """With each machine at work for a share of the time that it is up."""
            blocks = {
                1: first * filling,
                0: mending + first * failing[0] + second * failing[1],
                -1: second * emptying,
            }
            return {jump: block for jump, block in blocks.items() if not jump or block.any()}

        last, part = None, 1.0
        if steps == math.inf:
            chain = chains.Chain(level(1, 1), bottom=[level(1, 0)])
        else:
            # A last step that is open only in part makes the answer continuous in the room.
            last = math.ceil(steps - 1e-6)
            part = min(steps - last + 1, 1.0)
            top = [level(part, last > 1), level(0, 1)]
            if last > 2:
                chain = chains.Chain(level(1, 1), bottom=[level(1, 0)], top=top, last_level=last)
            else:
                chain = chains.Chain(bottom=[level(1, 0)] * (last - 1) + top)
        self.solution = found = chains.solve(chain, solver)
        self._last, empty, full = last, found.level(0).reshape(count, count), np.zeros((count, count))
        if last:
            full = (found.level(last) + (1 - part) * found.level(last - 1)).reshape(count, count)
        self.throughput = step * float(found.phase_sum(first=1) @ emptying)
        self.starved: Floats = empty[:, 0].clip(min=0) / self.throughput
        """For each job, the mean time that the second machine is starved, by the phase of the first."""
        self.blocked: Floats = full[0].clip(min=0) / self.throughput
        """The same for the first machine, blocked, by the phase of the second."""

    def waiting(self) -> float:
        """The mean number of jobs in the buffer."""
        step, margin, places, found = self._step, self._margin, self._capacity - 1, self.solution
        first = math.ceil(margin / step)
        last = None if self._last is None else min(math.floor((margin + places) / step), self._last)
        jobs = 0.0 if last is None or last == self._last else places * found.tail(last)
        if last is None or first <= last:
            jobs += step * found.phase_sum(first, last, 1).sum() - margin * found.phase_sum(first, last).sum()
        return max(float(jobs), 0.0)
