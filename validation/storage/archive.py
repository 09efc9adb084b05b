"""The file that holds saved results: one JSON object, with one finished point on each line.

A point is added by writing over the closing brackets, so the file is valid JSON between writes. If a write is cut
short, every whole line can still be read.
"""

import itertools
import json
import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, BinaryIO

from pydantic import Field, TypeAdapter, ValidationError

from queuecheck.model.errors import QueuecheckWarning, RequestError
from queuecheck.model.files.writing import require_writable, write_whole
from queuecheck.model.spec.spelling import shown
from queuecheck.validation.storage.records import AnyHeader, Point, ValidationPoint

FORMAT = "queuecheck-results"
FORMAT_VERSION = 1
_OPENING, _CLOSING = ', "points": [\n', "]}\n"
_HEADER: TypeAdapter[AnyHeader] = TypeAdapter(Annotated[AnyHeader, Field(discriminator="kind")])

File = str | os.PathLike[str]


@dataclass(frozen=True)
class Archive:
    header: AnyHeader
    points: dict[str, Point] = field(default_factory=dict)
    """The finished points, by their `key`."""

    def shares_points_with(self, other: "Archive") -> bool:
        return self.header.fingerprint is not None and self.header.fingerprint == other.header.fingerprint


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
    try:
        archive = Archive(_HEADER.validate_python(document))
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, first["loc"][1:])) or "kind"
        raise RequestError(f"{file} is damaged ({place}: {first['msg']}); run its command again") from None
    for saved in document["points"]:
        with suppress(ValidationError):  # a point that was cut short is run again
            point = (ValidationPoint if archive.header.kind == "validation" else Point).model_validate(saved)
            archive.points[point.key] = point
    return archive


def _parsed(text: str) -> dict[str, Any]:
    with suppress(ValueError, RecursionError):
        if isinstance(document := json.loads(text), dict):
            return document
    return {}


def _recovered(text: str) -> dict[str, Any]:
    first, *lines = text.split("\n")
    return _parsed(first + _CLOSING) | {"points": [_parsed(line.removeprefix(",")) for line in lines]}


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
    if earlier and earlier.points and not earlier.shares_points_with(archive) and earlier.header.fingerprint:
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
    lines = ",".join(json.dumps(point.saved()) + "\n" for point in points.values())
    header = {"format": FORMAT, "version": FORMAT_VERSION, **archive.header.saved()}
    write_whole(file, json.dumps(header).removesuffix("}") + _OPENING + lines + _CLOSING)


def _reusable(earlier: Archive | None, archive: Archive) -> dict[str, Point]:
    return earlier.points if earlier and earlier.shares_points_with(archive) else {}


@contextmanager
def keeping(archive: Archive, file: File | None) -> Iterator[Callable[[Point], None]]:
    """Take up the points that `file` holds, and give a function that adds one to both the archive and the file.

    The file is first touched when a point is added, so a request that turns out to be wrong leaves it as it was.
    """
    if file is None:
        yield lambda point: archive.points.update({point.key: point})
        return
    archive.points.update(_reusable(check_results_file(file), archive))
    with ExitStack() as stack:
        stream: BinaryIO | None = None

        def keep(point: Point) -> None:
            nonlocal stream
            archive.points[point.key] = point
            try:
                if stream is None:
                    write_archive(archive, file)
                    stream = stack.enter_context(Path(file).expanduser().open("r+b", buffering=0))
                    return
                data = f",{json.dumps(point.saved())}\n{_CLOSING}".encode()
                stream.seek(-len(_CLOSING), os.SEEK_END)
                while data:
                    data = data[stream.write(data) :]
            except OSError as error:
                raise RequestError(f"cannot write {file}: {error.strerror}; mend that, then run again") from None

        yield keep
        if stream is None:  # nothing was run, but the grid may have changed
            write_archive(archive, file)
