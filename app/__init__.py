"""Describe a queueing network once, solve it, simulate it, and see which answers can be trusted."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from queuecheck.analytic.answer import Solution
    from queuecheck.analytic.approximations.mmpp.departures import departure_process
    from queuecheck.analytic.concentrator import buffer_estimates
    from queuecheck.analytic.methods import solve
    from queuecheck.model.errors import (
        AccuracyError,
        ModelError,
        QueuecheckError,
        QueuecheckWarning,
        RequestError,
        SimulationError,
        UnstableError,
        UnsupportedError,
    )
    from queuecheck.model.files.reading import load
    from queuecheck.model.network import Network
    from queuecheck.model.node import Node
    from queuecheck.model.slotted import SlottedQueue
    from queuecheck.model.source import Source
    from queuecheck.planning.repair import repair_strategies
    from queuecheck.sim import Simulation, simulate
    from queuecheck.validation.experiments.cluster import cluster_executor
    from queuecheck.validation.experiments.study import Study, accuracy_study
    from queuecheck.validation.experiments.sweep import Sweep, sweep
    from queuecheck.validation.storage.saving import load_results
    from queuecheck.validation.validating import Validation, validate

    __version__: str

__all__ = [
    "AccuracyError",
    "ModelError",
    "Network",
    "Node",
    "QueuecheckError",
    "QueuecheckWarning",
    "RequestError",
    "Simulation",
    "SimulationError",
    "SlottedQueue",
    "Solution",
    "Source",
    "Study",
    "Sweep",
    "UnstableError",
    "UnsupportedError",
    "Validation",
    "accuracy_study",
    "buffer_estimates",
    "cluster_executor",
    "departure_process",
    "load",
    "load_results",
    "repair_strategies",
    "simulate",
    "solve",
    "sweep",
    "validate",
]

# Each name is imported when first used, so that importing the package, and `--help`, cost nothing.
_MODULES = {
    "analytic.answer": ["Solution"],
    "analytic.approximations.mmpp.departures": ["departure_process"],
    "analytic.concentrator": ["buffer_estimates"],
    "analytic.methods": ["solve"],
    "model.errors": [name for name in __all__ if name.endswith(("Error", "Warning"))],
    "model.network": ["Network"],
    "model.node": ["Node"],
    "model.files.reading": ["load"],
    "model.slotted": ["SlottedQueue"],
    "model.source": ["Source"],
    "sim": ["Simulation", "simulate"],
    "validation.experiments.cluster": ["cluster_executor"],
    "planning.repair": ["repair_strategies"],
    "validation.storage.saving": ["load_results"],
    "validation.experiments.study": ["Study", "accuracy_study"],
    "validation.experiments.sweep": ["Sweep", "sweep"],
    "validation.validating": ["Validation", "validate"],
}

if not TYPE_CHECKING:  # a type checker should still catch a misspelt name

    def __getattr__(name: str) -> Any:
        if name == "__version__":
            return import_module("importlib.metadata").version(__name__)
        if name == "analytic":
            return import_module(f"{__name__}.analytic")
        for module, names in _MODULES.items():
            if name in names:
                return getattr(import_module(f"{__name__}.{module}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__", "analytic"]
