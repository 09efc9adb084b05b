"""The file that holds saved results: one JSON object, with one finished point on each line.

A point is added by writing over the closing brackets, so the file is valid JSON between writes. If a write is cut
short, every whole line can still be read.
"""

import itertools
import json
import math
import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path
from typing import Any, BinaryIO, NoReturn

import pandas as pd

from queuecheck.model.errors import QueuecheckWarning, RequestError
from queuecheck.model.files.reading import build
from queuecheck.model.files.writing import require_writable, write_whole
from queuecheck.model.results.metrics import Model
from queuecheck.model.spec.base import as_written
from queuecheck.model.spec.spelling import shown

FORMAT = "queuecheck-results"
FORMAT_VERSION = 1
PACKAGE_VERSION = version("queuecheck")
NUMBER_COLUMNS = ("value", "simulated", "low", "high", "error", "x", "probability")
_OPENING, _CLOSING = ', "points": [\n', "]}\n"
_PYTHON_OBJECT = "python/object"  # no name in a model can hold a slash

Record = dict[str, Any]
File = str | os.PathLike[str]


@dataclass(frozen=True)
class Archive:
    header: Record
    """What was asked. Points may be shared between archives whose `fingerprint` is the same."""
    points: dict[str, Record] = field(default_factory=dict)
    """The finished points, by their `key`."""


def new_archive(kind: str, **facts: object) -> Archive:
    header = {"format": FORMAT, "version": FORMAT_VERSION, "kind": kind, "package": PACKAGE_VERSION, **facts}
    return Archive(as_saved(header))


def as_saved(value: object) -> Any:
    """A value as it will read back, so that a resumed run cannot differ from one that never stopped."""
    match value:
        case dict():
            return {str(key): as_saved(item) for key, item in value.items()}
        case list() | tuple():
            return [as_saved(item) for item in value]
        case float() if not math.isfinite(value):
            return None if math.isnan(value) else str(value)
        case None | str() | int() | float():
            return value
    return {_PYTHON_OBJECT: shown(value)} if (simple := as_written(value)) is value else as_saved(simple)


def rows_of(table: pd.DataFrame) -> list[Record]:
    """The rows of a table, without their empty cells."""
    rows = table.to_dict("records")
    return [{str(column): as_saved(cell) for column, cell in row.items() if not pd.isna(cell)} for row in rows]


def table_of(saved: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    """These columns of a table that was read back, with numbers where they were saved as null or "inf"."""
    return saved.reindex(columns=columns).astype({name: float for name in NUMBER_COLUMNS if name in columns})


def saved_model(description: Record) -> Model:
    """The model that a header describes. Its Python objects are gone, so it can be shown but not always run."""

    def restored(value: Any) -> Any:
        if isinstance(value, list):
            return [restored(item) for item in value]
        if not isinstance(value, dict):
            return value
        if _PYTHON_OBJECT in value:
            return _Absent(value[_PYTHON_OBJECT])
        return {key: restored(item) for key, item in value.items()}

    with warnings.catch_warnings(action="ignore", category=QueuecheckWarning):
        return build(restored(description))


@dataclass(frozen=True)
class _Absent:
    name: str

    def __call__(self, generator: object) -> NoReturn:
        raise RequestError(f"saved results cannot hold the Python object {self.name}; build the model again to run it")

    def __repr__(self) -> str:
        return self.name


def read_archive(file: File) -> Archive:
    try:
        text = Path(file).expanduser().read_bytes().decode("utf-8-sig", errors="replace")
    except (OSError, ValueError) as error:
        raise RequestError(f"cannot read {file}: {getattr(error, 'strerror', None) or error}; check the path") from None
    document = _parsed(text) or _recovered(text)
    if document.get("format") != FORMAT or not isinstance(document.get("points"), list):
        raise RequestError(f"{file} does not hold results saved with --save, and is left as it is; name another file")
    if document.get("version") != FORMAT_VERSION:
        raise RequestError(
            f"{file} has format version {shown(document.get('version'))}, and this release reads {FORMAT_VERSION}; "
            "upgrade queuecheck, or name another file"
        )
    points = document.pop("points")
    return Archive(document, {point["key"]: point for point in points if _is_point(point)})


def _parsed(text: str) -> Record:
    with suppress(ValueError, RecursionError):
        if isinstance(document := json.loads(text), dict):
            return document
    return {}


def _recovered(text: str) -> Record:
    first, *lines = text.split("\n")
    return _parsed(first + _CLOSING) | {"points": [_parsed(line.removeprefix(",")) for line in lines]}


def _is_point(point: object) -> bool:
    return isinstance(point, dict) and isinstance(point.get("key"), str) and isinstance(point.get("rows"), list)


def check_results_file(file: File) -> Archive | None:
    """Refuse a file that cannot be written or that holds something else. Gives what it holds now."""
    require_writable(file)
    path = Path(file).expanduser()
    if path.exists() and not path.is_file():
        raise RequestError(f"cannot save results in {file}: it is not an ordinary file; choose another path")
    return read_archive(file) if path.exists() and path.stat().st_size else None


def write_archive(archive: Archive, file: File) -> None:
    """Write the file whole. Points that it holds for the same request stay in it; others are set aside."""
    earlier = check_results_file(file)
    points = _reusable(earlier, archive) | archive.points
    # A validation is an ordinary output, which replaces its like. The points of a sweep may have taken days.
    if earlier and earlier.points and not _same_request(earlier, archive) and "fingerprint" in earlier.header:
        path = Path(file).expanduser().resolve()
        names = (path.with_name(f"{path.stem}.{number}{path.suffix}") for number in itertools.count(1))
        aside = next(name for name in names if not os.path.lexists(name))
        write_whole(aside, path.read_bytes())
        warnings.warn(
            f"{file} held results for another model, options, code or version, which are not reused; "
            f"they are now in {aside}",
            QueuecheckWarning,
            stacklevel=2,
        )
    lines = ",".join(json.dumps(point) + "\n" for point in points.values())
    write_whole(file, json.dumps(archive.header).removesuffix("}") + _OPENING + lines + _CLOSING)


def _same_request(earlier: Archive, archive: Archive) -> bool:
    return "fingerprint" in archive.header and earlier.header.get("fingerprint") == archive.header["fingerprint"]


def _reusable(earlier: Archive | None, archive: Archive) -> dict[str, Record]:
    return earlier.points if earlier and _same_request(earlier, archive) else {}


@contextmanager
def keeping(archive: Archive, file: File | None) -> Iterator[Callable[[Record], None]]:
    """Take up the points that `file` holds, and give a function that adds one to both the archive and the file.

    The file is first touched when a point is added, so a request that turns out to be wrong leaves it as it was.
    """
    if file is None:
        yield lambda point: archive.points.update({point["key"]: point})
        return
    archive.points.update(_reusable(check_results_file(file), archive))
    with ExitStack() as stack:
        stream: BinaryIO | None = None

        def keep(point: Record) -> None:
            nonlocal stream
            archive.points[point["key"]] = point
            try:
                if stream is None:
                    write_archive(archive, file)
                    stream = stack.enter_context(Path(file).expanduser().open("r+b", buffering=0))
                    return
                data = f",{json.dumps(point)}\n{_CLOSING}".encode()
                stream.seek(-len(_CLOSING), os.SEEK_END)
                while data:
                    data = data[stream.write(data) :]
            except OSError as error:
                raise RequestError(f"cannot write {file}: {error.strerror}; mend that, then run again") from None

        yield keep
        if stream is None:  # nothing was run, but the grid may have changed
            write_archive(archive, file)
