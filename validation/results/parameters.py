"""The parameters of a sweep: which vary, over which values, and which stay fixed."""

import itertools
import json
from collections.abc import Iterable, Mapping
from typing import Any

from queuecheck.model.results.metrics import Model
from queuecheck.model.spec.base import entry, key_of
from queuecheck.model.spec.settings import steps_of

Grid = dict[str, list[Any]]
"""For each parameter or dotted path, its values."""


def points_of(grid: Grid) -> list[dict[str, Any]]:
    """The settings at every point. The last parameter changes fastest."""
    return [dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())]


def path_of(key: str, model: Model) -> tuple[str, ...]:
    """The steps to what a key sets, the same for `load` and `parameters.load`."""
    first, *rest = steps_of(key)
    return ("parameters", first) if not rest and first in model.parameters else (key_of(first), *rest)


def fixed_parameters(model: Model, varied: Iterable[str]) -> dict[str, float]:
    """The parameters that are the same at every point. One that is arithmetic on others may not be."""
    paths = {path_of(key, model) for key in varied}
    written = entry(model.description(), "parameters")
    return {
        name: value
        for name, value in model.parameters.items()
        if ("parameters", name) not in paths and (not paths or is_number(written[name]))
    }


def is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def cell(value: object) -> Any:
    """A value as a table shows it: tables and lists become text."""
    return json.dumps(value, ensure_ascii=False) if isinstance(value, Mapping | list) else value
