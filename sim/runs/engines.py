"""The choice of an engine, by what each supports."""

from importlib import import_module
from typing import cast

from queuecheck.model.errors import UnsupportedError
from queuecheck.model.results.metrics import Model
from queuecheck.sim.engines.replication import EnginePackage
from queuecheck.sim.runs.options import Engine


def engine_package(engine: Engine) -> EnginePackage:
    return cast(EnginePackage, import_module(f"queuecheck.sim.engines.{engine}"))


def choose_engine(model: Model, wanted: Engine, suits_simpy: bool) -> Engine:
    """The engine asked for, or for "auto" the better one that supports the model; else an UnsupportedError."""
    if wanted == "auto":
        wanted = "simpy" if suits_simpy or not engine_package("compiled").SUPPORT.covers(model) else "compiled"
    try:
        engine_package(wanted).SUPPORT.require(model, subject=f"the engine {wanted}")
    except UnsupportedError as error:
        remedy = "; use the engine simpy" * engine_package("simpy").SUPPORT.covers(model)
        raise UnsupportedError(f"{error}{remedy}") from None
    return wanted
