"""Turn everything that is wrong with a description into one error, a line for each."""

import difflib
import json
import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from queuecheck.model.errors import ModelError
from queuecheck.model.spec.scope import AlreadyReportedError
from queuecheck.model.spec.spelling import shown, suggest

Place = tuple[str | int, ...]
"""The keys, names and positions that lead to a value in a model."""

_MOST_SHOWN = 40
_EXPECTED = {
    "model_type": "a table of keys",
    "dict_type": "a table",
    "mapping_type": "a table",
    "tuple_type": "a list",
    "string_type": "text in quotes",
}


@dataclass(frozen=True)
class MisplacedKey:
    """Stands in for the value of a key that does not belong, so that it is reported with the other mistakes."""

    key: str
    message: str
    known: Collection[str]


def path(*steps: str | int) -> str:
    """A dotted path as `--set` takes it. Positions in a list count from 1."""
    words = (str(step + 1) if isinstance(step, int) else step for step in steps if step != "[key]")
    return ".".join(word if re.fullmatch(r"[\w$-]+", word) else json.dumps(word, ensure_ascii=False) for word in words)


def together(mistakes: Sequence[str]) -> ModelError:
    if len(mistakes) == 1:
        return ModelError(mistakes[0])
    lines = [f"  {mistake}" for mistake in mistakes[:_MOST_SHOWN]]
    if len(mistakes) > _MOST_SHOWN:
        lines.append(f"  and {len(mistakes) - _MOST_SHOWN} more")
    return ModelError("\n".join([f"{len(mistakes)} mistakes:", *lines]))


def explain(error: ValidationError) -> ModelError:
    faults = error.errors(include_url=False)
    misspelt = set(_misspelt(faults))
    lines = [
        f"{path(*fault['loc'])}: {_message(fault)}".removeprefix(": ")
        for fault in faults
        if not isinstance(fault.get("ctx", {}).get("error"), AlreadyReportedError)
        and not (fault["type"] == "missing" and fault["loc"] in misspelt)
    ]
    return together(list(dict.fromkeys(lines)))


def _misspelt(faults: Iterable[ErrorDetails]) -> Iterable[Place]:
    """The keys that are only missing because they were misspelt: one slip gets one line."""
    for fault in faults:
        if isinstance(misplaced := fault["input"], MisplacedKey):
            for key in difflib.get_close_matches(misplaced.key, misplaced.known, n=1):
                yield (*fault["loc"][:-1], key)


def _message(fault: ErrorDetails) -> str:
    kind, value = fault["type"], fault["input"]
    if isinstance(value, MisplacedKey):
        return value.message
    if kind == "value_error":
        return str(fault["ctx"]["error"])
    if kind == "missing":
        return "this key is required; add it"
    if kind == "literal_error":
        choices = re.findall(r"'([^']+)'", fault["ctx"]["expected"])
        return f"{shown(value)} is not a choice; {suggest(value, choices)}"
    if kind in _EXPECTED:
        return f"{shown(value)} is not allowed; give {_EXPECTED[kind]}"
    return f"{shown(value)} is not allowed: {fault['msg'].lower()}"
