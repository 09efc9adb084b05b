"""The choice of an engine, by what each supports."""

from importlib import import_module
from typing import cast

from queuecheck.model.results.metrics import Model
from queuecheck.sim.engines.replication import EnginePackage
from queuecheck.sim.runs.options import Engine


def engine_package(engine: Engine) -> EnginePackage:
    return cast(EnginePackage, import_module(f"queuecheck.sim.engines.{engine}"))


def choose_engine(model: Model, wanted: Engine, suits_simpy: bool) -> Engine:
    """The engine asked for, or for "auto" the better one that supports the model; else an UnsupportedError."""
    uses_python = model.kind != "slotted" and model.uses_python
    if wanted == "compiled" and uses_python:
        from queuecheck.model.errors import UnsupportedError

        raise UnsupportedError("the compiled engine cannot draw from a Python distribution; use the engine simpy")
    if wanted == "auto":
        return "simpy" if suits_simpy or uses_python else "compiled"
    return wanted
