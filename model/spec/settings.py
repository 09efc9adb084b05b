"""Changes to a description by parameter name or dotted path, as `--set` gives them."""

import json
import re
import tomllib
from collections.abc import Mapping
from typing import Any

from queuecheck.model.errors import RequestError
from queuecheck.model.spec.base import as_written, entry, key_of
from queuecheck.model.spec.spelling import shown, suggest
from queuecheck.model.spec.validation_errors import path

_STEP = r"""\s*(?:"(?:[^"\\]|\\.)*"|'[^']*'|[^."'=]+?)\s*"""
_PATH = re.compile(rf"{_STEP}(?:\.{_STEP})*")
_OF_OVERLAYS = ("lines", "traffic", "sites", "spans", "users", "demands")
_NAMED_TABLES = (
    "parameters",
    "classes",
    "sources",
    "nodes",
    "crews",
    "routing",
    "lost_routing",
    "fork",
    "to",
    *_OF_OVERLAYS,
)
_TEXT_KEYS = ("name", "to", "class", "crew", "join", "reference", "site", "line")
_TOP_KEYS = (
    "version",
    "name",
    "kind",
    "parameters",
    "classes",
    "crews",
    "sources",
    "nodes",
    "allocation",
    "costs",
    "switches",
    *_OF_OVERLAYS,
)
# Setting one of these replaces the others, which say the same thing in another way.
_ALTERNATIVES = (("rate", "mean", "value", "scale"), ("rates", "means"), ("shape", "scv", "sd"))


def split_setting(text: str) -> tuple[str, str]:
    """The two sides of KEY=VALUE. A quoted name in the key may hold = and dots."""
    quoted = re.match(r"""((?:"(?:[^"\\]|\\.)*"|'[^']*'|[^"'=])+)=(.*)""", text, re.DOTALL)
    if not quoted or not quoted[1].strip() or not quoted[2].strip():
        raise RequestError(f"{shown(text)} is not a setting; write KEY=VALUE, such as load=2")
    return quoted[1].strip(), quoted[2].strip()


def read_value(text: str) -> object:
    """A TOML value if it is one; otherwise the text, which may be a choice or arithmetic."""
    try:
        table = tomllib.loads(f"value = {text}")
    except (ValueError, RecursionError):
        if text.startswith(("{", "[")):
            raise RequestError(f"{shown(text)} is not a TOML table or list; write it like {{ rate = 2 }}") from None
        return text
    return table["value"] if len(table) == 1 else text


def steps_of(key: str) -> list[str]:
    if not _PATH.fullmatch(key):
        raise RequestError(f'{shown(key)} is not a dotted path; write it like nodes."front desk".capacity')
    steps = [match[1].strip() for match in re.finditer(rf"({_STEP})(?:\.|$)", key)]
    try:
        return [as_written(json.loads(step) if step[:1] == '"' else step.strip("'")) for step in steps]
    except ValueError:
        raise RequestError(f"{shown(key)} has a faulty escape; put that name in single quotes") from None


def apply_settings(description: Mapping[str, Any], settings: Mapping[str, object]) -> dict[str, Any]:
    """A changed copy of `description`. The values are checked later, with the rest of the model."""
    changed: dict[str, Any] = as_written(description)
    for key, value in settings.items():
        steps = steps_of(key)
        parameters = entry(changed, "parameters")
        known = parameters if isinstance(parameters, Mapping) else {}
        if len(steps) == 1 and steps[0] in known:
            steps = ["parameters", *steps]
        elif len(steps) == 1 and key_of(steps[0]) not in _TOP_KEYS:
            remedy = suggest(key, known) if known else "the model has none, so give a path such as nodes.NAME.capacity"
            raise RequestError(f"cannot set {shown(key)}: it is not a parameter; {remedy}")
        _assign(changed, steps, as_written(value))
    return changed


def _assign(holder: Any, steps: list[str], value: object) -> None:
    holds_names = False
    for depth, step in enumerate(steps):
        last, above = depth == len(steps) - 1, path(*steps[:depth])
        refusal = f"cannot set {path(*steps)}: {above}"
        slot: str | int
        if isinstance(holder, list):
            if not (step.isascii() and step.isdigit() and len(step) < 9 and 1 <= int(step) <= len(holder)):
                raise RequestError(f"{refusal} is a list of {len(holder)}; give a position from 1 to {len(holder)}")
            slot = int(step) - 1
        elif not isinstance(holder, dict):
            raise RequestError(f"{refusal} is {shown(holder)}, not a table; set {above} as a whole")
        elif holds_names:
            slot = step
            if depth == 1 and not last and step not in holder:
                raise RequestError(f"{refusal} has no {shown(step)}; {suggest(step, map(str, holder))}")
        else:
            slot = next((written for written in holder if key_of(written) == key_of(step)), step)
            if last:
                _drop_alternatives(holder, key_of(step))
                if key_of(step) in _TEXT_KEYS and isinstance(value, int):
                    value = str(value)
        if last:
            holder[slot] = value
        else:
            holds_names = not holds_names and key_of(step) in _NAMED_TABLES
            holder = holder[slot] if isinstance(slot, int) else holder.setdefault(slot, {})


def _drop_alternatives(table: dict[Any, Any], key: str) -> None:
    others = next((set(group) - {key} for group in _ALTERNATIVES if key in group), set())
    for written in [written for written in table if key_of(written) in others]:
        del table[written]
