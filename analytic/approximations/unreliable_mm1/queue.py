"""An unreliable M/M/1 queue whose arrivals depend on a phase (Chakka 1995, sections 7.2 and 8.6.1)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from queuecheck.analytic import chains
from queuecheck.analytic.approximations.unreliable_mm1.server import ExponentialServer
from queuecheck.analytic.arrival_process import MarkovianArrivalProcess, kronecker_sum
from queuecheck.analytic.solver_names import SolverName
from queuecheck.model.arrays import Floats
from queuecheck.model.errors import UnstableError


@dataclass(frozen=True)
class ModulatedQueue:
    """The rates from phase to phase. A phase includes the server's own state, which no arrival changes."""

    server: ExponentialServer
    idle_switching: Floats
    busy_switching: Floats
    arriving: Floats
    operative: NDArray[np.bool_]

    @classmethod
    def fed_by(cls, arrivals: MarkovianArrivalProcess, server: ExponentialServer) -> "ModulatedQueue":
        """The queue whose arrivals are independent of its server."""
        return cls(
            server,
            kronecker_sum(arrivals.switching, server.switching(busy=False)),
            kronecker_sum(arrivals.switching, server.switching(busy=True)),
            np.asarray(np.kron(arrivals.arriving, np.eye(server.phases))),
            np.tile(np.arange(server.phases) == 0, arrivals.phases),
        )

    def solve(self, solver: SolverName) -> "SteadyState":
        rate = self.arriving[0, 0]
        if solver == "auto" and len(self.arriving) == self.server.phases and self.arriving[-1, -1] == rate:
            return _with_poisson_arrivals(self, float(rate))
        repeating = {1: self.arriving, 0: self.busy_switching, -1: self.server.leaving * self.operative}
        found = chains.solve(chains.Chain(repeating, bottom=[{1: self.arriving, 0: self.idle_switching}]), solver)
        busy, jobs = found.phase_sum(first=1), found.phase_sum(power=1)
        return SteadyState(self, found.level(0), busy, jobs, found.R, found.solver, found.residual)


@dataclass(frozen=True)
class SteadyState:
    """By phase: P(no job), P(some job) and the mean of the jobs. With j jobs the probabilities are empty · ratioʲ."""

    queue: ModulatedQueue
    empty: Floats
    busy: Floats
    jobs: Floats
    ratio: Floats
    solver: str
    residual: float

    @property
    def shares(self) -> Floats:
        return self.empty + self.busy

    @property
    def flow(self) -> float:
        return self.queue.server.leaving * float(self.busy @ self.queue.operative)


def _with_poisson_arrivals(queue: ModulatedQueue, rate: float) -> SteadyState:
    """The closed form. Its mean is Chakka's (8.6), widened to a server that fails less often when idle."""
    server = queue.server
    load, repair = rate / server.leaving, server.repair
    spare = 1 - load / server.busy_availability
    if spare <= 0:
        raise UnstableError(f"a server has a load of {1 - spare:.4g}, and a steady state needs less than 1")
    empty_up = spare * repair / (repair + server.idle_failure)
    empty_down = empty_up * server.idle_failure / (rate + repair)
    busy_down = (load * server.failure + rate * empty_down) / repair
    left_waiting = rate * (empty_down + busy_down) / repair
    jobs_up = load * (1 + left_waiting) / spare
    jobs_down = jobs_up * server.failure / repair + left_waiting
    breaking = load * server.failure / (rate + repair)
    ratio = np.array([[load, breaking], [load, breaking + rate / (rate + repair)]])
    kept = server.phases
    empty, busy, jobs = np.array([[empty_up, empty_down], [load, busy_down], [jobs_up, jobs_down]])[:, :kept]
    return SteadyState(queue, empty, busy, jobs, ratio[:kept, :kept], "closed-form", 0.0)
