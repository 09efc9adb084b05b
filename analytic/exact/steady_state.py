"""What every exact route to a steady state provides."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from queuecheck.analytic.exact.budget import Budget
from queuecheck.analytic.exact.distributions import TailDistribution
from queuecheck.analytic.solver_names import SolverName
from queuecheck.analytic.totals import Totals
from queuecheck.model.errors import ModelError, UnstableError, UnsupportedError
from queuecheck.model.network import Network
from queuecheck.model.station import Station

if TYPE_CHECKING:
    from queuecheck.analytic.chains import Chain, ChainSolution

CLOSED_FORM = "closed-form"
NEVER_FORGETS = "the model never forgets how it started, so it has no single steady state"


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
    def of(cls, solution: "ChainSolution") -> "Evidence":
        return cls(solution.solver, solution.residual, solution.iterations)


class SteadyState:
    """Nodes and classes are numbered as in `Totals`, and None stands for all."""

    totals: Totals
    evidence: Evidence

    def jobs(self, node: int | None, job_class: int | None, operative: int | None) -> TailDistribution:
        """The jobs present, perhaps given the number of operative servers."""
        raise NoFormulaError("the closed form gives no distribution of the jobs")

    def wait(self, node: int | None, job_class: int, budget: Budget) -> TailDistribution:
        """The time until an admitted job is first served, or is lost."""
        raise NoFormulaError("the closed form gives no distribution of the wait")

    def response(self, node: int | None, job_class: int, budget: Budget) -> TailDistribution:
        """The time that an admitted job stays."""
        raise NoFormulaError("the closed form gives no distribution of the response time")


def only_station(network: Network) -> Station | None:
    """The only node that jobs reach, if there is just one."""
    first, *others = (station for station in network.stations.values() if station.classes)
    return None if others else first


def solve_chain(chain: "Chain", solver: SolverName, queue: str) -> "ChainSolution":
    """Solve a chain whose level is the length of the named queue."""
    from queuecheck.analytic.chains import solve
    from queuecheck.analytic.chains.repeating import DriftError

    try:
        solution = solve(chain, solver)
    except DriftError as error:
        raise UnstableError(
            f"{queue} is overloaded: it can pass on at most {error.fall:.4g} jobs a unit of time, and {error.rise:.4g} "
            "come. Lower the arrival rate, make service faster, or give more room to any node that blocks it"
        ) from None
    except ModelError:
        raise UnsupportedError(NEVER_FORGETS) from None
    if solver not in ("auto", solution.solver):
        raise UnsupportedError(f"the solver {solver} has no part in this model's chain; choose {solution.solver}")
    return solution
