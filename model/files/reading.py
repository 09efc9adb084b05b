"""Read a model from a TOML or JSON file, or from the shipped examples."""

import json
import os
import re
import tomllib
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from queuecheck import examples
from queuecheck.model.data.text import decode, read_bytes
from queuecheck.model.errors import ModelError, RequestError
from queuecheck.model.files.draft import Draft
from queuecheck.model.network import Network
from queuecheck.model.overlay import Overlay
from queuecheck.model.results.metrics import Model
from queuecheck.model.slotted import SlottedQueue
from queuecheck.model.spec.base import entry
from queuecheck.model.spec.fields import keyword
from queuecheck.model.spec.settings import apply_settings
from queuecheck.model.spec.spelling import shown, suggest

EXAMPLE_PREFIX = "example:"
_KINDS: dict[str, type[Model | Overlay]] = {"network": Network, "slotted": SlottedQueue, "overlay": Overlay}
Loaded = Model | Any
"""A file may also hold an `Overlay`, which callers who know that theirs does not need not rule out."""
_HINTS = {
    r"^\s*(?://|/\*)|[,{\[\d]\s*(?://|/\*)": "remove the comment: JSON has none, and those of TOML begin with #",
    r"[“”„‘’]": "replace the typographic quotes with straight ones",
    r"\u00a0": "replace the no-break spaces with ordinary ones",
    r"[=:]\s*-?\d+,\d": "write numbers with a decimal point, not a comma",
    r"[=:]\s*-?\.\d": "write a 0 before the decimal point",
    r"^\s*\[+[^\]\"']*(?:[^\x00-\x7f]|\w \w)[^\]\"']*\]": 'quote a name with spaces or accents: [nodes."front desk"]',
    r"[{,]\s*[\w-]*(?:[^\x00-\x7f]|\w \w)[\w -]*=": 'quote a name with spaces or accents: { "front desk" = 1 }',
    r"=\s*(?:True|False|TRUE|FALSE)\b": "write true and false in small letters",
    r"=\s*(?!true|false)(?:[^\W\d]|[\d.]+\s*[*/])": 'put words and arithmetic in quotes: "2 * load"',
}


def load(file: str | os.PathLike[str], settings: Mapping[str, object] | None = None, /, **parameters: object) -> Loaded:
    """Read a model from a `.toml` or `.json` file, from JMT's `.jsimg`, `.jsimw` or `.jmva`, or from `"example:NAME"`.

    Keywords set `parameters`, and `settings` may also hold dotted paths.

    >>> model = qc.load("example:loop3", {"nodes.a.capacity": 100}, load=1.1)
    """
    return read_model(file, {**(settings or {}), **parameters})


def read_model(file: str | os.PathLike[str], settings: Mapping[str, object], encoding: str | None = None) -> Loaded:
    description, draft = read_description(file, encoding)
    if draft:
        draft.warn(os.fspath(file))
    with _naming(file):
        model = build(apply_settings(description, settings), Path(file).parent)
    return model.with_stored(draft.stored, settings) if draft else model


def read_description(file: str | os.PathLike[str], encoding: str | None = None) -> tuple[dict[str, Any], Draft | None]:
    """The tables of a file and, if it is one of JMT, how they came about."""
    name = os.fspath(file)
    data = read_bytes(example_file(name) if name.lower().startswith(EXAMPLE_PREFIX) else Path(name))
    if not re.match(rb"[\s\0\xef\xbb\xbf\xfe\xff]*<", data):
        text = decode(data, name, encoding)
        with _naming(file):
            return parse(text), None
    from queuecheck.model.files.jmt import read_jmt

    with _naming(file):
        draft = read_jmt(data, name, encoding)
        draft.name = Path(name).stem.encode(errors="replace").decode()
        return draft.description(), draft


@contextmanager
def _naming(file: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except ModelError as error:
        name = os.fspath(file)
        raise ModelError(str(error) if str(error).startswith(name) else f"{name}: {error}") from None


def example_file(name: str) -> Path:
    wanted = name.lower().removeprefix(EXAMPLE_PREFIX).removesuffix(".toml")
    files = examples.files() | examples.overlays()
    if wanted not in files:
        raise RequestError(f"there is no example {shown(wanted)}; {suggest(wanted, files)}")
    return files[wanted]


def build(description: Mapping[str, Any], folder: Path = Path()) -> Loaded:
    """The model of whichever kind a description holds."""
    kind = keyword(entry(description, "kind") or "network")
    if not isinstance(kind, str) or kind not in _KINDS:
        raise ModelError(f"kind: {shown(kind)} is not a kind of model; {suggest(kind, _KINDS)}")
    return _KINDS[kind].from_description(description, folder)


def parse(text: str) -> dict[str, Any]:
    """The tables in a model file. The text tells the format, because no TOML file can begin with a brace."""
    if not text.strip():
        raise ModelError("the file is empty; start from a copy of an example (queuecheck examples)")
    is_json = text.lstrip().startswith(("{", "//", "/*"))
    try:
        table: dict[str, Any] = json.loads(text, object_pairs_hook=_unique) if is_json else tomllib.loads(text)
    except ModelError:
        raise
    except RecursionError:
        raise ModelError("tables and lists nest too deeply; no model needs that") from None
    except ValueError as error:
        if re.search(r"^\s*(?:```|~~~)", text, re.MULTILINE):
            raise ModelError(
                "the model stands in a Markdown fence; remove the lines of backticks, and any text outside them"
            ) from None
        raise ModelError(f"not valid {'JSON' if is_json else 'TOML'}: {error}{_hint(text, str(error))}") from None
    return table


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table = dict(pairs)
    if len(table) != len(pairs):
        repeated = Counter(key for key, _ in pairs).most_common(1)[0][0]
        raise ModelError(f"the key {shown(repeated)} is given twice in one table; keep one")
    return table


def _hint(text: str, message: str) -> str:
    lines = text.rstrip().split("\n")
    if (at := re.search(r"\(char (\d+)\)", message)) and _after_last_comma(text, int(at[1])):
        return "; remove the comma before the closing bracket"
    number = re.search(r"line (\d+)", message)
    line = lines[min(int(number[1]), len(lines)) - 1 if number else -1][:300]
    remedy = next((hint for pattern, hint in _HINTS.items() if re.search(pattern, line)), "correct that line")
    return f", in {shown(line.strip())}; {remedy}"


def _after_last_comma(text: str, position: int) -> bool:
    before, after = text[:position].rstrip(), text[position:].removeprefix(",").lstrip()
    return after.startswith(("}", "]")) and "," in (before[-1:], text[position : position + 1])
