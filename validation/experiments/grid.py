"""The values that a sweep gives to its parameters: linear, logarithmic or listed."""

import itertools
import json
import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from queuecheck.model.errors import RequestError
from queuecheck.model.spec import limits
from queuecheck.model.spec.base import as_written
from queuecheck.model.spec.scope import Scope
from queuecheck.model.spec.settings import read_value
from queuecheck.model.spec.spelling import shown
from queuecheck.validation.results.parameters import Grid, cell, is_number

_FORMS = "write START:STOP:COUNT, START:STOP:COUNT:log, or a list such as 1,2,4"
_SPACINGS = {"lin": False, "linear": False, "log": True, "logarithmic": True}


def read_grid(vary: Mapping[str, Iterable[object] | str]) -> Grid:
    """Check what a user asked to vary. Text is read as `--vary` reads it."""
    if not isinstance(vary, Mapping) or not vary or not all(isinstance(key, str) for key in vary):
        raise RequestError(f'cannot vary {shown(vary)}; give parameters with their values: {{"load": [0.5, 0.9]}}')
    grid = {}
    for key, values in vary.items():
        try:
            grid[key] = _checked(_from_text(values) if isinstance(values, str) else values)
        except ValueError as error:
            raise RequestError(f"cannot vary {key}: {error}") from None
    if (count := math.prod(map(len, grid.values()))) > limits.SWEEP_POINTS:
        raise RequestError(f"the sweep has {count:,} points, over the limit of {limits.SWEEP_POINTS:,}; use fewer")
    return grid


def _from_text(text: str) -> list[object]:
    if text.lstrip().startswith(("[", "{")):
        listed = read_value(text.strip() if text.lstrip().startswith("[") else f"[{text}]")
        assert isinstance(listed, list)
        return listed
    if ":" in text:
        return list(_spaced(text))
    parts = [part.strip() for part in text.split(",")]
    if not all(parts):
        raise ValueError(f"{shown(text)} has an empty value; {_FORMS}")
    return [read_value(part) for part in parts]


def _spaced(text: str) -> list[float]:
    parts = [part.strip() for part in text.split(":")]
    spacing = parts[3].lower() if len(parts) == 4 else "linear"
    if len(parts) not in (3, 4) or spacing not in _SPACINGS or "," in text:
        raise ValueError(f"{shown(text)} is not a range; {_FORMS}, with decimal points")
    start, stop, count = (Scope().number(part) for part in parts[:3])
    if not count.is_integer() or not (1 if start == stop else 2) <= count <= limits.SWEEP_POINTS:
        raise ValueError(
            f"the last number of {shown(text)} counts the points and is not a step; "
            f"give a whole number from 2 to {limits.SWEEP_POINTS:,}"
        )
    if _SPACINGS[spacing] and min(start, stop) <= 0:
        raise ValueError(f"the logarithmic range {shown(text)} reaches {min(start, stop):g}; keep both ends above 0")
    values = (np.geomspace if _SPACINGS[spacing] else np.linspace)(start, stop, int(count))
    # So that 0.3:1.1:5 holds the 0.7 that a user would type, not 0.7000000000000001.
    rounded = [float(f"{value:.14g}") for value in values]
    return [start, *rounded[1:-1], stop][: int(count)]


def _checked(values: object) -> list[Any]:
    if not isinstance(values, Iterable) or isinstance(values, Mapping | bytes):
        raise ValueError(f"{shown(values)} is not a list of values; put it in brackets")
    given = list(itertools.islice(values, limits.SWEEP_POINTS + 1))
    if not 1 <= len(given) <= limits.SWEEP_POINTS:
        raise ValueError(f"there are {'too many' if given else 'no'} values; give from 1 to {limits.SWEEP_POINTS:,}")
    listed: list[Any] = [_settled(as_written(value)) for value in given]
    if all(is_number(value) and value == int(value) and abs(value) < 2**53 for value in listed):
        listed = [int(value) for value in listed]
    seen = set()
    for value in map(cell, listed):
        if value in seen:
            raise ValueError(f"{shown(value)} is given twice; give each value once")
        seen.add(value)
    return listed


def _settled(value: object) -> object:
    """Arithmetic such as 20/3 becomes its number, so that it has a place on an axis."""
    if isinstance(value, str):
        with suppress(ValueError):
            return Scope().number(value)
    if is_number(value):
        Scope().number(value)
    try:
        json.dumps(value, allow_nan=False)
    except (TypeError, ValueError):
        raise ValueError(f"{shown(value)} is not what a model file can hold; give numbers, words or tables") from None
    return value
