"""JMT's distributions as times of a model."""

import math
from collections.abc import Callable
from xml.etree.ElementTree import Element

from queuecheck.model.errors import ModelError
from queuecheck.model.files.draft import InexpressibleError, Table
from queuecheck.model.files.jmt.elements import kind, matrix, number, parts

ZERO = {"dist": "deterministic", "value": 0}
_BY_NUMBERS: dict[str, Callable[..., Table]] = {
    "Exponential": lambda rate: {"rate": rate},
    "Deterministic": lambda time: {"dist": "deterministic", "value": time},
    "Uniform": lambda low, high: {"dist": "uniform", "low": low, "high": high},
    "Erlang": lambda rate, phases: {"dist": "erlang", "phases": phases, "mean": phases / rate},
    "Gamma": lambda shape, scale: {"dist": "gamma", "shape": shape, "scale": scale},
    "HyperExp": lambda p, one, other: {"dist": "hyperexponential", "probabilities": [p, 1 - p], "rates": [one, other]},
    "Pareto": lambda shape, minimum: {"dist": "pareto", "shape": shape, "minimum": minimum},
    "Normal": lambda mean, sd: {"dist": "normal", "mean": mean, "sd": sd},
    "Lognormal": lambda mu, sd: {"dist": "lognormal", "mean": math.exp(mu + sd**2 / 2), "scv": math.expm1(sd**2)},
    "Weibull": lambda scale, shape: {"dist": "weibull", "shape": shape, "scale": scale},
    "Coxian": lambda first, second, stop: {
        "dist": "phase-type",
        "initial": [1, 0],
        "generator": [[-first, first * (1 - stop)], [0, -second]],
    },
    "MMPP2": lambda low, high, up, down: {"dist": "mmpp", "rates": [low, high], "switching": [[0, up], [down, 0]]},
}


def time(strategy: Element, *, arrivals: bool = False) -> Table:
    """The time of a service strategy, or of anything else that holds a distribution and its parameters."""
    if kind(strategy) in ("ZeroServiceTimeStrategy", "DisabledServiceTimeStrategy"):
        return dict(ZERO)
    if "LoadDependent" in kind(strategy):
        raise InexpressibleError("load-dependent service")
    if len(parts(strategy)) != 2:
        raise InexpressibleError(f"the strategy {kind(strategy)}")
    name, given = kind(parts(strategy)[0]).removesuffix("Distr"), parts(parts(strategy)[1])
    if name in ("MAP", "MMPP2") and not arrivals:
        raise InexpressibleError(f"{name} times, which keep their phase from one job to the next")
    try:
        if name in _BY_NUMBERS:
            return _BY_NUMBERS[name](*map(number, given))
        if name == "PhaseType":
            return {"dist": "phase-type", "initial": matrix(given[0])[0], "generator": matrix(given[1])}
        if name == "MAP":
            return {"dist": "map", "switching": matrix(given[0]), "arriving": matrix(given[1])}
    except (TypeError, IndexError, ArithmeticError):
        raise ModelError(f"the parameters of its {name} distribution are faulty; set them again in JMT") from None
    raise InexpressibleError(
        "times replayed from a file (write times from a CSV file)" if name == "Replayer" else f"the distribution {name}"
    )
