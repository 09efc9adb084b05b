"""The command that gives a result again, for a result that was made in Python or read from a file."""

import json
import shlex
from collections.abc import Iterator, Mapping
from typing import Any

from queuecheck.analytic.answer import Solution
from queuecheck.analytic.methods import METHODS, TIMED_METHODS
from queuecheck.model.results.metrics import quantities
from queuecheck.model.results.result import Result
from queuecheck.sim import Simulation
from queuecheck.validation.results.experiment import ExperimentData
from queuecheck.validation.results.parameters import is_number
from queuecheck.validation.results.study import THESIS_RANGES, StudyData
from queuecheck.validation.results.validation import ValidationData
from queuecheck.validation.user_methods.methods import RESERVED

_DEFAULTS = {"solver": "auto", "engine": "auto", "controls": True, "simulate": True, "each_node": False}
_FLAGS = {"metrics": "--metric", "sizes": "--size"}


def command_for(result: Result) -> str:
    options: Mapping[str, Any]
    if isinstance(result, Solution | Simulation):
        named = list(result.table["metric"].unique())
        usual = {quantity.metric for quantity in quantities(result.model)}
        options = {"metrics": None if set(named) == usual else named}
        if isinstance(result, Solution):
            start, options = ["solve", "model.toml"], {"method": result.method, **options}
        else:
            start, options = (
                ["simulate", "model.toml"],
                {**(result.options.deciding() if result.options else {}), **options},
            )
    elif isinstance(result, ValidationData):
        start, options = ["validate", "model.toml"], result.arguments
    else:
        assert isinstance(result, ExperimentData)
        start, options = ["study"] if isinstance(result, StudyData) else ["sweep", "model.toml"], result.options
    given = {name: value for name, value in options.items() if value is not None and value != _DEFAULTS.get(name)}
    return shlex.join(["queuecheck", *start, *(word for option in given.items() for word in _words(*option))])


def _words(name: str, value: Any) -> Iterator[str]:
    flag = _FLAGS.get(name, f"--{name.replace('_', '-')}")
    if name == "vary":
        for key, values in value.items():
            yield from (flag, f"{key}={','.join(map(str, values)) if all(map(is_number, values)) else _inline(values)}")
    elif name == "ranges":
        for key, (low, high) in value.items():
            yield from ("--range", f"{key}={low}:{high}") if (low, high) != THESIS_RANGES[key] else ()
    elif name == "methods":
        methods = [method if method in RESERVED else f"MODULE:{method}" for method in value] or ["simulation"]
        yield from ("--method", ",".join(methods)) if set(value) not in ({*METHODS}, {*TIMED_METHODS}) else ()
    elif isinstance(value, bool):
        yield flag if value else f"--no-{name}"
    else:
        yield from (flag, ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value))


def _inline(value: object) -> str:
    """A value as TOML writes it on one line."""
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_inline(key)} = {_inline(item)}" for key, item in value.items()) + "}"
    return f"[{', '.join(map(_inline, value))}]" if isinstance(value, list) else json.dumps(value, ensure_ascii=False)
