"""Write files whole or not at all, and find an unwritable path before the work, not after it."""

import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd
import tomli_w

from queuecheck.model.errors import RequestError
from queuecheck.model.results.metrics import Model
from queuecheck.model.spec.base import key_of


def to_toml(model: Model) -> str:
    """The text of a model file that describes `model`."""
    if getattr(model, "uses_python", False):
        raise RequestError("the model holds a Python object, which no file can; use a named distribution or a table")
    return toml_text(model.description())


def toml_text(description: dict[str, Any], comments: Iterable[str] = ()) -> str:
    """As people write it: a section for each source and node, and a line for each of their keys."""
    description = portable(description)
    lines = [f"# {''.join(filter(str.isprintable, comment))}" for comment in comments]
    lines += _lines({key: item for key, item in description.items() if not isinstance(item, dict)})
    for key, table in description.items():
        if isinstance(table, dict) and key_of(key) in ("sources", "nodes"):
            lines += [line for name, own in table.items() for line in ("", f"[{_key(key)}.{_key(name)}]", *_lines(own))]
        elif isinstance(table, dict):
            lines += ["", f"[{_key(key)}]", *_lines(table)]
    return "\n".join([*lines, ""])


def _lines(table: dict[str, Any]) -> Iterator[str]:
    for key, item in table.items():
        if key == "classes" and isinstance(item, dict) and item:
            yield from (f"classes.{_key(name)} = {_inline(own)}" for name, own in item.items())
        else:
            yield f"{_key(key)} = {_inline(item)}"


def _key(name: str) -> str:
    return tomli_w.dumps({name: 0}).removesuffix(" = 0\n")


def _inline(item: object) -> str:
    if isinstance(item, dict):
        return (
            "{ " + ", ".join(f"{_key(key)} = {_inline(inner)}" for key, inner in item.items()) + " }" if item else "{}"
        )
    if isinstance(item, list):
        return f"[{', '.join(map(_inline, item))}]"
    return tomli_w.dumps({"x": item}).removeprefix("x = ").removesuffix("\n")


def to_csv(table: pd.DataFrame) -> str:
    """At full precision. An apostrophe keeps a spreadsheet from taking a name for a formula."""

    def as_text(cell: object) -> object:
        return f"'{cell}" if isinstance(cell, str) and cell.startswith(tuple("=+-@'\t\r")) else cell

    text = {name: table[name].map(as_text) for name in table.select_dtypes(exclude=["number", "bool"]).columns}
    return table.assign(**text).rename(columns=as_text).to_csv(index=False, lineterminator="\n")


def portable(value: object) -> dict[str, Any]:
    """A description with text for every key and without the keys that hold nothing, as TOML and JSON need."""
    assert isinstance(value, dict)
    return {str(key): _portable_item(item) for key, item in value.items() if item is not None or key in _NEVER} | {
        key: {"rate": 0} for key in _NEVER if key in value and value[key] is None
    }


# A listed server or a class that leaves these out takes its node's, so "never" has to be written down.
_NEVER = ("failure", "repair", "patience")


def _portable_item(item: object) -> object:
    if isinstance(item, dict):
        return portable(item)
    return [_portable_item(inner) for inner in item] if isinstance(item, list) else item


def require_writable(file: str | os.PathLike[str]) -> None:
    """Raise `RequestError` unless `write_whole` could write here. Nothing is left behind."""
    target = _target(file)
    if target.exists() and not target.is_file():
        return
    draft = _draft(target)
    try:
        draft.touch(exist_ok=False)
        draft.unlink()
    except OSError as error:
        raise _refusal(file, error) from None


def write_whole(file: str | os.PathLike[str], content: str | bytes) -> None:
    """Replace a file in one step, so that a failure or a kill leaves the old one as it was."""
    target = _target(file)
    data = content.encode() if isinstance(content, str) else content
    draft = _draft(target)
    try:
        if target.exists() and not target.is_file():  # a pipe or a device must not be replaced
            target.write_bytes(data)
            return
        with draft.open("xb") as stream:
            stream.write(data)
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        raise _refusal(file, error) from None
    finally:
        with suppress(OSError):
            draft.unlink()


def _target(file: str | os.PathLike[str]) -> Path:
    try:
        target = Path(file).expanduser()
        if target.is_dir():
            raise RequestError(f"cannot write {file}: it is a folder; name a file in it")
        if target.exists() and not os.access(target, os.W_OK):
            raise RequestError(f"cannot write {file}: it is read-only; choose another path")
        return target if target.exists() and not target.is_file() else target.resolve()
    except (OSError, ValueError, RuntimeError) as error:
        raise _refusal(file, error) from None


def _draft(target: Path) -> Path:
    return target.with_name(f".queuecheck-{secrets.token_hex(6)}.part")


def _refusal(file: str | os.PathLike[str], error: Exception) -> RequestError:
    reason = "its folder does not exist" if isinstance(error, FileNotFoundError) else getattr(error, "strerror", error)
    return RequestError(f"cannot write {file}: {reason}; choose another path")
