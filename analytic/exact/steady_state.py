"""What every exact route to a steady state provides."""

from dataclasses import dataclass

from queuecheck.analytic.chains import Chain, ChainSolution, solve
from queuecheck.analytic.exact.budget import Budget
from queuecheck.analytic.exact.distributions import TailDistribution
from queuecheck.analytic.solver_names import SolverName
from queuecheck.analytic.totals import Totals
from queuecheck.model.errors import UnstableError, UnsupportedError
from queuecheck.model.network import Network
from queuecheck.model.station import Station

CLOSED_FORM = "closed-form"


class NoFormulaError(UnsupportedError):
    """This route does not give the distribution, though the general chain may."""


class NeverSeenError(UnsupportedError):
    """The distribution is conditional on something that never happens."""


@dataclass
class Evidence:
    solver: str = CLOSED_FORM
    residual: float | None = None
    iterations: int | None = None
    neglected_mass: float | None = None
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, solution: ChainSolution) -> "Evidence":
        return cls(solution.solver, solution.residual, solution.iterations)


class SteadyState:
    """Nodes and classes are numbered as in `Totals`, and None stands for all."""

    totals: Totals
    evidence: Evidence

    def jobs(self, node: int | None, job_class: int | None, operative: int | None) -> TailDistribution:
        """The jobs present, perhaps given the number of operative servers."""
        raise NoFormulaError("the closed form gives no distribution of the jobs")

    def response(self, node: int | None, job_class: int, budget: Budget) -> TailDistribution:
        """The time that an admitted job stays."""
        raise NoFormulaError("the closed form gives no distribution of the response time")


def only_station(network: Network) -> Station | None:
    """The only node that jobs reach, if there is just one."""
    first, *others = (station for station in network.stations.values() if station.classes)
    return None if others else first


def solve_chain(chain: Chain, solver: SolverName, queue: str) -> ChainSolution:
    """Solve a chain whose level is the length of the named queue."""
    try:
        solution = solve(chain, solver)
    except UnstableError as error:
        raise UnstableError(f"{queue} is overloaded. With its jobs as the level of a chain: {error}") from None
    if solver not in ("auto", solution.solver):
        raise UnsupportedError(f"the solver {solver} has no part in this model's chain; choose {solution.solver}")
    return solution
