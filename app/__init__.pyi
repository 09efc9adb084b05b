# The public names. Editors and type checkers read this file, and so does __init__.py.
from .analytic.answer import Solution as Solution
from .analytic.approximations.mmpp.departures import departure_process as departure_process
from .analytic.concentrator import buffer_estimates as buffer_estimates
from .analytic.methods import solve as solve
from .model.arrivals import Map as Map, Mmpp as Mmpp
from .model.components.servers import Server as Server
from .model.distributions.general import (
    Deterministic as Deterministic,
    Empirical as Empirical,
    Lognormal as Lognormal,
    Normal as Normal,
    Pareto as Pareto,
    Triangular as Triangular,
    Uniform as Uniform,
    Weibull as Weibull,
)
from .model.distributions.phase_type import (
    Erlang as Erlang,
    Exponential as Exponential,
    Gamma as Gamma,
    Hyperexponential as Hyperexponential,
    PhaseType as PhaseType,
    TwoMoment as TwoMoment,
)
from .model.errors import (
    AccuracyError as AccuracyError,
    ModelError as ModelError,
    QueuecheckError as QueuecheckError,
    QueuecheckWarning as QueuecheckWarning,
    RequestError as RequestError,
    SimulationError as SimulationError,
    UnstableError as UnstableError,
    UnsupportedError as UnsupportedError,
)
from .model.files.ciw import from_ciw as from_ciw
from .model.files.conversion import convert as convert
from .model.files.reading import load as load
from .model.network import Network as Network
from .model.node import Node as Node
from .model.slotted import SlottedQueue as SlottedQueue
from .model.source import Source as Source
from .planning.comparison import Comparison as Comparison, compare as compare
from .planning.fitting.fit import Fit as Fit, fit as fit
from .planning.optimiser.optimum import Optimum as Optimum, optimise as optimise
from .planning.repair import repair_strategies as repair_strategies
from .planning.sensitivity import Sensitivities as Sensitivities, sensitivities as sensitivities
from .sim import Simulation as Simulation, simulate as simulate
from .sim.engines.simpy.users.network import NetworkView as NetworkView
from .sim.engines.simpy.users.nodes import JobView as JobView, NodeView as NodeView
from .validation.experiments.cluster import cluster_executor as cluster_executor
from .validation.experiments.study import Study as Study, accuracy_study as accuracy_study
from .validation.experiments.sweep import Sweep as Sweep, sweep as sweep
from .validation.plots import plot as plot
from .validation.report.exports import export as export
from .validation.report.page import report as report
from .validation.saved_results import load_results as load_results
from .validation.validating import Validation as Validation, validate as validate

__version__: str
from .model.overlay import Overlay as Overlay
from .planning.overlay.plan import Plan as Plan, plan as plan
