"""The decomposition of Gershwin (1987), iterated as by Dallery, David and Xie (1988), with several failure modes."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from queuecheck.analytic.answer import Answer
from queuecheck.analytic.approximations.decomposition.fixed_point import fixed_point
from queuecheck.analytic.approximations.decomposition.network_method import network_method
from queuecheck.analytic.approximations.decomposition.node_answers import Convergence, NodeAnswer, assemble, note_at
from queuecheck.analytic.approximations.line_decomposition.line import Line
from queuecheck.analytic.approximations.line_decomposition.two_machines import PseudoMachine, TwoMachines
from queuecheck.analytic.contract import ON_TRIAL
from queuecheck.analytic.solver_names import SolverName
from queuecheck.analytic.totals import Tally
from queuecheck.model.arrays import Floats
from queuecheck.model.errors import UnstableError, UnsupportedError
from queuecheck.model.features import Feature as F, Support
from queuecheck.model.network import Network
from queuecheck.model.spec.validation_errors import path

SUPPORT = Support(
    *(F.ROUTING, F.SATURATED, F.PHASE_TYPE_ARRIVALS, F.GENERAL_ARRIVALS, F.PHASE_TYPE_SERVICE, F.GENERAL_SERVICE),
    *(F.PYTHON_TIMES, F.SERVER_SPEEDS, F.BREAKDOWNS, F.PHASE_TYPE_UP_TIMES, F.GENERAL_UP_TIMES, F.PHASE_TYPE_REPAIRS),
    *(F.GENERAL_REPAIRS, F.FAILS_WHEN_BUSY, F.INTERRUPTED_RESAMPLE, F.CAPACITY, F.BLOCK_AFTER, F.BLOCK_BEFORE),
    *(F.LCFS, F.RANDOM_ORDER),
)

_TOLERANCE, _AGREEMENT = 1e-4, 5e-3
_FREE_SWEEPS = 10
"""After these the scvs are held. They set a buffer's number of steps, whose jumps could keep the sweeps swinging."""
_QUICK_MACHINES = 25
_LED = 0.05  # a machine that is idle for less than this share of a service keeps its own pace
_MOST_IN_STEP = 0.4
_STARVED, _BLOCKED = 0, 1


class LineDecomposition:
    """A pseudo-machine is a real one, with the time that it is starved, or blocked, counted as its own."""

    def __init__(self, network: Network) -> None:
        self._network, self._line = network, Line(network)
        machines, count = self._line.machines, len(self._line.modes) + 1
        if ON_TRIAL.get() and len(machines) > _QUICK_MACHINES:
            raise UnsupportedError("it is slow on so many machines")
        self._shares = [self._line.mode_shares(machine.outage) for machine in machines]
        self._idle = np.zeros((2, len(machines), count + 1))
        """Starved and blocked, by machine: the times for each job, in mean services, by the phase of the cause; and
        last the scv of the pseudo-machine that includes them."""
        self._idle[:, :, -1] = [machine.scv for machine in machines]
        self._down = [self._down_time(number) for number in range(len(machines))]
        self._pairs: dict[int, TwoMachines] = {}

    def _down_time(self, number: int) -> float:
        """For each job, the time that a machine's own repairs cost it. What overlaps an idle period costs nothing."""
        machines, exposed = self._line.machines, 1.0
        machine = machines[number]
        for side, other in ((_STARVED, number - 1), (_BLOCKED, number + 1)):
            if machine.fails_when_idle and 0 <= other < len(machines):
                periods = np.append(machines[other].service * machines[other].scv, self._line.modes)
                exposed += self._idle[side, number, :-1] @ (1 / (1 + periods * (machine.failure + 1 / machine.outage)))
        return machine.service * exposed * machine.failure * machine.repair

    def _pseudo(self, side: int, number: int) -> PseudoMachine:
        service, (*idle, scv) = self._line.machines[number].service, self._idle[side, number]
        return PseudoMachine(service * np.array(idle) + [service, *self._down[number] * self._shares[number]], scv)

    def _solve_pair(self, buffer: int, solver: SolverName) -> None:
        line, upstream, downstream = self._line, self._pseudo(_STARVED, buffer), self._pseudo(_BLOCKED, buffer + 1)
        self._pairs[buffer] = pair = TwoMachines(upstream, downstream, line.buffers[buffer], line.modes, solver)
        self._idle[_STARVED, buffer + 1] = self._passed_on(buffer + 1, pair.starved, upstream, pair.blocked[0])
        self._idle[_BLOCKED, buffer] = self._passed_on(buffer, pair.blocked, downstream, pair.starved[0])

    def _passed_on(self, number: int, idle: Floats, cause: PseudoMachine, opposite: float) -> Floats:
        """What a machine takes over from the `cause` of its `idle` times. `opposite` is how long it holds that up."""
        machine, modes = self._line.machines[number], self._line.modes
        # The more its pace is set by the other machine, the more its output varies as that one's does.
        led = idle[0] / (idle[0] + opposite + _LED * machine.service)
        # An outage that has emptied a buffer leaves it empty, so the next one gets through too. Such runs act as one
        # longer outage: up to twice as long where few get through, and no longer where all do.
        through = (idle[1:] / (cause.times[1:] + 1e-300)).clip(max=1)
        outages = self._line.mode_shares(modes * (2 - through)) @ idle[1:] if len(modes) else modes
        # Machines that often hold each other up keep step, which makes their output more regular than either's service.
        in_step = min(min(idle[0], opposite) / (machine.service + idle[0]), _MOST_IN_STEP)
        scv = (led * cause.scv + (1 - led) * machine.scv) * (1 - 2 * in_step**2)
        return np.append(np.append(idle[0], outages) / machine.service, scv)

    def _solve_section(self, buffers: Sequence[int], solver: SolverName) -> Convergence:
        section = self._idle[:, buffers[0] : buffers[-1] + 2]
        scvs, sweeps = section[..., -1].copy(), itertools.count()

        def sweep(point: Floats) -> Floats:
            section[:], held = point.reshape(section.shape), next(sweeps) >= _FREE_SWEEPS
            # Down time grows with idle time. Renewed within a sweep, it could swing back and forth unseen.
            self._down = [self._down_time(number) for number in range(len(self._down))]
            for buffer in (*buffers, *buffers[-2:0:-1]):
                if held:
                    section[..., -1] = scvs
                self._solve_pair(buffer, solver)
            if held:
                section[..., -1] = scvs
            else:
                scvs[:] = section[..., -1]
            return section.flatten()

        names = [self._line.stations[buffer + 1 - self._line.fed].name for buffer in buffers]
        return fixed_point(sweep, section.flatten(), names, tolerance=_TOLERANCE)

    def solve(self, metrics: tuple[str, ...], solver: SolverName) -> Answer:
        line, convergences = self._line, []
        # An unlimited buffer blocks nothing, so what is before it is solved first.
        starts = [at for at, buffer in enumerate(line.buffers) if not at or buffer.capacity == math.inf]
        for start, end in zip(starts, [*starts[1:], len(line.buffers)], strict=False):
            try:
                convergences.append(self._solve_section(range(start, end), solver))
            except UnstableError:
                raise UnsupportedError(self._overload(start, end, solver)) from None
        stations = dict(enumerate(line.stations, start=line.fed))
        # The pairs agree on the flow to within the tolerance. One value keeps it the same all along the line.
        cycle = self._pseudo(_BLOCKED, 0).times.sum()
        if any(abs(pair.throughput * cycle - 1) > _AGREEMENT for pair in self._pairs.values()):
            raise UnsupportedError("its buffers have not come to one throughput on this line")
        nodes = {station.name: self._answer(number, 1 / cycle) for number, station in stations.items()}
        uneven = (s.name for s in line.stations if (up := s.servers[0].failure) and not up.exponential_rate)
        notes = note_at(uneven, "the up times are taken as exponential, with the same mean.")
        return assemble(self._network, nodes, metrics, notes, convergences)

    def _idle_time(self, side: int, number: int) -> float:
        return float(self._line.machines[number].service * self._idle[side, number, :-1].sum())

    def _overload(self, start: int, end: int, solver: SolverName) -> str:
        coming, first = 1 / self._pseudo(_STARVED, start).times.sum(), start + 1
        self._idle[_STARVED, first] = *np.zeros(len(self._line.modes) + 1), self._line.machines[first].scv
        if first < end:
            self._solve_section(range(first, end), solver)
        place = path("nodes", self._line.stations[first - self._line.fed].name)
        most = 1 / self._pseudo(_BLOCKED, first).times.sum()
        return (
            f"by its estimate {coming:.3g} jobs come to {place} per unit time, and the line passes at most {most:.3g}"
        )

    def _answer(self, number: int, flow: float) -> NodeAnswer:
        line, machine = self._line, self._line.machines[number]
        station, pair = line.stations[number - line.fed], self._pairs.get(number - 1)
        serving, odds_down = flow * machine.service, machine.failure * machine.repair
        availability = 1 / (1 + odds_down) if machine.fails_when_idle else 1 - serving * odds_down
        starved, blocked = (flow * self._idle_time(side, number) for side in (_STARVED, _BLOCKED))
        tallies = np.zeros(len(Tally))
        tallies[Tally.JOBS] = max(1 - starved, serving) + (pair.waiting() if pair else 0.0)
        tallies[[Tally.BUSY, Tally.QUEUE]] = serving, tallies[Tally.JOBS] - serving
        tallies[Tally.BLOCKED] = blocked and max(availability - serving, 0.0) * blocked / (starved + blocked)
        first, offered = station is line.stations[0], flow
        if first and line.fed and station.capacity:
            offered = flow / (1 - flow * self._idle_time(_BLOCKED, 0))
        rates = offered, flow, offered, offered - flow
        tallies[[Tally.OFFERED, Tally.ADMITTED, Tally.BATCHES, Tally.CUT]] = rates
        tallies[[Tally.OUTSIDE, Tally.ENTERED, Tally.OUTSIDE_BATCHES, Tally.OUTSIDE_CUT]] = rates if first else 0
        tallies[[Tally.COMPLETED, Tally.LOST]] = flow, offered - flow
        tallies[Tally.EXITED] = flow if station is line.stations[-1] else 0
        answer = NodeAnswer(tallies[:, None], availability)
        return replace(answer, solver=pair.solution.solver, residual=pair.solution.residual) if pair else answer


LINE_DECOMPOSITION = network_method(SUPPORT, LineDecomposition)
