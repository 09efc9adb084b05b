"""The rates and sizes of a network as it is written, and copies of it in which one of them is changed."""

import numbers
import warnings
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import reduce
from operator import getitem
from typing import Any

from queuecheck.model.errors import QueuecheckWarning
from queuecheck.model.network import Network
from queuecheck.model.spec.base import entry, key_of
from queuecheck.model.spec.expressions import evaluate
from queuecheck.model.spec.validation_errors import Place, path

_TIMES = ("arrivals", "service", "failure", "repair", "global_failure", "global_repair", "patience")
_SIZES = ("servers", "capacity", "repairers", "population")
_OF_TIME = ("mean", "means", "value", "values", "scale", "low", "mode", "high", "minimum", "sd", "times")
_OF_RATE = ("rate", "rates", "generator", "switching", "arriving", "rate_by_jobs", "rate_by_operative")
_BY_NAME = ("sources", "nodes", "classes", "crews")


@dataclass(frozen=True)
class Input:
    network: Network
    place: Place
    size: int = 0
    """Its value, if it is a size; 0 for a time."""

    @property
    def name(self) -> str:
        return path(*self.place) + " rate" * (not self.size)

    def changed(self, step: float) -> tuple[Network, Network]:
        """The network with less of it and with more: a rate by this share each way, and a size as it is and 1 more."""
        if self.size:
            return self.network, self._with(self.size + 1)
        written = _at(self.network.description(), self.place)
        return self._with(_faster(written, 1 - step)), self._with(_faster(written, 1 + step))

    def _with(self, value: object) -> Network:
        description = self.network.description()
        _at(description, self.place[:-1])[self.place[-1]] = value
        with warnings.catch_warnings(action="ignore", category=QueuecheckWarning):
            return self.network.from_description(description)


def _at(description: Any, place: Place) -> Any:
    return reduce(getitem, place, description)


def inputs_of(network: Network) -> tuple[list[Input], list[str]]:
    """With a note for each time that cannot be changed."""
    inputs, notes = [], []
    for place, value in _settings(network.description(), ()):
        if key_of(place[-1]) in _SIZES:
            with suppress(ValueError, KeyError):  # such as "unlimited"
                if size := round(evaluate(str(value), network.parameters.__getitem__)):
                    inputs.append(Input(network, place, size))
        elif isinstance(value, Mapping):
            inputs.append(Input(network, place))
        elif value is not None and not isinstance(value, str):
            notes.append(f"{path(*place)} is left out, as it is a Python object.")
    return inputs, notes


def _settings(table: Mapping[str, Any], place: Place) -> Iterator[tuple[Place, Any]]:
    for written, value in table.items():
        key, at = key_of(written), (*place, written)
        if key in _BY_NAME and isinstance(value, Mapping):
            for name, inner in value.items():
                yield from _settings(inner, (*at, name))
        elif key == "servers" and isinstance(value, list):
            for index, server in enumerate(value):
                yield from _settings(server, (*at, index))
        elif key in _TIMES or (key in _SIZES and isinstance(value, str | numbers.Real)):
            yield at, value
    if len(place) == 2 and key_of(place[0]) == "nodes" and entry(table, "servers") is None and _has_queue(table):
        yield (*place, "servers"), 1


def _has_queue(node: Mapping[str, Any]) -> bool:
    return not (isinstance(entry(node, "service"), str) or entry(node, "fork") or entry(node, "join"))


def _faster(time: Mapping[str, Any], factor: float) -> dict[str, Any]:
    """The same distribution or process, on a clock that runs faster. A timetable keeps its steps."""

    def scaled(value: Any, by: float) -> Any:
        if isinstance(value, list | tuple):
            return [scaled(item, by) for item in value]
        return f"({value}) * {by!r}" if isinstance(value, str) else value * by

    factors = dict.fromkeys(_OF_TIME, 1 / factor) | dict.fromkeys(_OF_RATE, factor)
    return {
        key: scaled(value, factors[key_of(key)]) if key_of(key) in factors else value for key, value in time.items()
    }
