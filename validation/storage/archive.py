"""The file that holds saved results: one JSON object, with one finished point on each line.

A point is added by writing over the closing brackets, so the file is valid JSON between writes. If a write is cut
short, every whole line can still be read.
"""

import itertools
import json
import os
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, TypeAdapter, ValidationError

from queuecheck.model.errors import QueuecheckWarning, RequestError
from queuecheck.model.files.writing import require_writable, write_whole
from queuecheck.model.spec.spelling import shown
from queuecheck.validation.storage.inputs import changed_inputs
from queuecheck.validation.storage.locks import locked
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

    def points_for(self, other: "Archive") -> dict[str, Point]:
        """The points that `other` may take over: all of them if it asks the same, and otherwise none."""
        same = self.header.fingerprint is not None and self.header.fingerprint == other.header.fingerprint
        return self.points if same and not self.changed_inputs() else {}

    def changed_inputs(self) -> list[str]:
        return sorted({name for point in self.points.values() for name in changed_inputs(point.inputs)})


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


def require_replaceable(file: File) -> None:
    """Refuse an output that cannot be written, or that would take the place of saved results."""
    require_writable(file)
    path = Path(file).expanduser()
    with suppress(OSError):
        if path.is_file() and re.search(rb'"format":\s*"%b"' % FORMAT.encode(), _head(path)):
            raise RequestError(
                f"cannot write {file}: it holds saved results, and is left as it is; choose another path"
            )


def numbered_beside(path: Path) -> Path:
    """The first of NAME.1.EXT, NAME.2.EXT and so on that does not exist."""
    names = (path.with_name(f"{path.stem}.{number}{path.suffix}") for number in itertools.count(1))
    return next(name for name in names if not os.path.lexists(name))


def write_archive(archive: Archive, file: File) -> None:
    """Write the file whole. Points that it holds for the same request stay in it; others are set aside."""
    require_writable(file)
    with _alone_at(file) as path:
        _write(archive, path, file)


@contextmanager
def keeping(archive: Archive, file: File | None) -> Iterator[Callable[[Point], None]]:
    """Take up the points that `file` holds, and give a function that adds one to both the archive and the file.

    The file is first touched when a point is added, so a request that turns out to be wrong leaves it as it was.
    Other runs may write to it meanwhile.
    """
    if file is None:
        yield lambda point: archive.points.update({point.key: point})
        return
    if earlier := check_results_file(file):
        archive.points.update(earlier.points_for(archive))
    target, begun = file, False

    def keep(point: Point) -> None:
        nonlocal target, begun
        archive.points[point.key] = point
        with _alone_at(target) as path:
            if begun and _appended(point, path, archive):
                return
            if begun and (other := check_results_file(target)) and other.points and not other.points_for(archive):
                target = path = numbered_beside(path)
                _warn(f"another run has put other results in {file}, so these go on in {path}")
            _write(archive, path, target)
            begun = True

    yield keep
    if not begun:  # nothing was run, but the grid may have changed
        write_archive(archive, file)


@contextmanager
def _alone_at(file: File) -> Iterator[Path]:
    try:
        with locked(path := Path(file).expanduser().resolve()):
            yield path
    except OSError as error:
        raise RequestError(f"cannot write {file}: {error.strerror}; mend that, then run again") from None


def _write(archive: Archive, path: Path, file: File) -> None:
    earlier = check_results_file(file)
    kept = earlier.points_for(archive) if earlier else {}
    lines = ",".join(json.dumps(point.saved()) + "\n" for point in (kept | archive.points).values())
    header = {"format": FORMAT, "version": FORMAT_VERSION, **archive.header.saved()}
    text = json.dumps(header).removesuffix("}") + _OPENING + lines + _CLOSING
    if earlier and earlier.points and not kept and (data := path.read_bytes()) != text.encode():
        write_whole(aside := numbered_beside(path), data)
        changed = earlier.changed_inputs()
        cause = f"from before {changed[0]} changed" if changed else "for another model, options, code or version"
        _warn(f"{file} held results {cause}, which are not reused; they are now in {aside}")
    write_whole(file, text)


def _appended(point: Point, path: Path, archive: Archive) -> bool:
    """False if the file is gone, was cut short, or now belongs to another request."""
    if not path.is_file() or str(archive.header.fingerprint).encode() not in _head(path):
        return False
    with path.open("r+b") as stream:
        stream.seek(-len(_CLOSING) - 2, os.SEEK_END)
        if stream.read() != f"}}\n{_CLOSING}".encode():
            return False
        stream.seek(-len(_CLOSING), os.SEEK_END)
        stream.write(f",{json.dumps(point.saved())}\n{_CLOSING}".encode())
    return True


def _head(path: Path) -> bytes:
    """Enough to hold the format and the fingerprint, which come first."""
    with path.open("rb") as stream:
        return stream.read(4096)


def _warn(message: str) -> None:
    warnings.warn(message, QueuecheckWarning, stacklevel=3)
