"""A model of another tool on its way to being ours: what it says, what differs, and what cannot be said."""

import re
import unicodedata
import warnings
from collections import defaultdict
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from queuecheck.model.document import StoredValue
from queuecheck.model.errors import ModelError, QueuecheckWarning
from queuecheck.model.network import Network
from queuecheck.model.spec.fields import ALL

Table = dict[str, Any]
_OF_THE_CLASS = ("capacity",)


class InexpressibleError(Exception):
    """Names something that no key of a model can say."""


@dataclass
class Draft:
    tool: str
    name: str = ""
    parameters: Table = field(default_factory=dict)
    classes: dict[str, Table] = field(default_factory=dict)
    sources: dict[str, Table] = field(default_factory=dict)
    nodes: dict[str, Table] = field(default_factory=dict)
    by_class: dict[str, dict[str, Table]] = field(default_factory=lambda: defaultdict(lambda: defaultdict(dict)))
    """By node and class. What all classes at a node have alike becomes the node's."""
    notes: list[str] = field(default_factory=list)
    refusals: list[str] = field(default_factory=list)
    stored: list[StoredValue] = field(default_factory=list)
    vary: str = ""
    """The argument of `sweep --vary` that runs the file's what-if analysis."""

    def refuse(self, station: str, what: object) -> None:
        self.refusals.append(f"{station}: {what}")

    def names(self, written: Iterable[str]) -> dict[str, str]:
        """Our name for each of theirs: the same wherever it is allowed."""
        ours: dict[str, str] = {}
        for name in written:
            if name in ours:
                raise ModelError(f"the name {name!r} is given twice; rename one in {self.tool}")
            tidy = unicodedata.normalize("NFC", re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", name)).strip()
            ours[name] = unused(tidy.replace("/", "-") or "unnamed", ours.values())
            if ours[name] != tidy:
                self.notes.append(f"{name!r} is named {ours[name]!r}")
        return ours

    def description(self) -> Table:
        """The shortest description that says it all. Raises `ModelError` with everything that it cannot say."""
        if refusals := list(dict.fromkeys(self.refusals)):
            lines = [f"queuecheck cannot express this of the {self.tool} model; change or remove it there:", *refusals]
            raise ModelError("\n  ".join(lines))
        nodes = {name: _folded(node, self.by_class[name]) for name, node in self.nodes.items()}
        parts = {"name": self.name, "parameters": self.parameters, "classes": self.classes, "sources": self.sources}
        description = _rounded({"version": 1, **{key: part for key, part in parts.items() if part}, "nodes": nodes})
        with warnings.catch_warnings(action="ignore", category=QueuecheckWarning):
            ineffective = Network.from_description(description).ineffective_settings()
        # The other tool writes down every default, and most of them say nothing.
        for *above, key in (
            place for place, _ in ineffective if len(place) > 2 and place[-1] not in ("service", "priority")
        ):
            table = description
            with suppress(KeyError):
                for step in above:
                    table = table[step]
                del table[key]
        return dict(description)

    def warn(self, origin: str) -> None:
        for note in dict.fromkeys(self.notes):
            warnings.warn(f"{origin}: {note}", QueuecheckWarning, stacklevel=3)


def unused(name: str, taken: Iterable[str]) -> str:
    taken = set(taken)
    names = (f"{name} {number}" if number > 1 else name for number in range(1, len(taken) + 3))
    return next(each for each in names if each not in taken and each.lower() != ALL)


def routing(shares: Mapping[tuple[str, str], float], job_class: str, dispatch: str = "") -> Table:
    """The keys that send a job of a class to (node, class) targets."""
    table = {node if to == job_class else f"{node}/{to}": share for (node, to), share in shares.items() if share > 0}
    if dispatch and len(table) > 1:
        return {"routing": list(table), "dispatch": dispatch}
    return {"routing": next(iter(table)) if [round(share, 12) for share in table.values()] == [1] else table}


def _folded(node: Table, by_class: Mapping[str, Table]) -> Table:
    owns = [dict(own) for own in by_class.values()]
    # Each class has a turn of its own in a round robin, and a rule goes with its list.
    apart = {"routing", "dispatch"} if len(owns) > 1 and any("dispatch" in own for own in owns) else set()
    alike = [
        key
        for key in (owns[0] if owns else ())
        if key not in apart and all(own.get(key) == owns[0][key] for own in owns)
    ]
    shared = {key: owns[0][key] for key in alike if key not in _OF_THE_CLASS or (len(owns) == 1 and key not in node)}
    rest = {name: {k: v for k, v in own.items() if k not in shared and v != {}} for name, own in by_class.items()}
    folded = {key: value for key, value in {**node, **shared}.items() if value != {}}
    return folded | ({"classes": {name: own for name, own in rest.items() if own}} if any(rest.values()) else {})


def _rounded(item: Any) -> Any:
    """Without the noise in the last digit that other tools' arithmetic leaves."""
    if isinstance(item, dict):
        return {key: _rounded(value) for key, value in item.items()}
    if isinstance(item, list | tuple):
        return [_rounded(value) for value in item]
    if isinstance(item, float):
        number = float(f"{item:.15g}")
        return int(number) if number.is_integer() and abs(number) < 1e15 else number
    return item
