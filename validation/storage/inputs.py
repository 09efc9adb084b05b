"""The data files that a user's function reads, so that saved results notice when one has changed."""

import hashlib
import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

from queuecheck.sim.runs.packing import in_library

_opened: ContextVar[dict[str, bool] | None] = ContextVar("opened", default=None)
"""For each file that has been opened, whether it was only read."""


@contextmanager
def noting_inputs(digests: dict[str, str]) -> Iterator[None]:
    """Add the digest of each file that the block reads. One that it also writes is its own log or scratch."""
    _listen()
    opened: dict[str, bool] = {}
    token = _opened.set(opened)
    try:
        yield
    finally:
        _opened.reset(token)
    for path in (Path(name) for name, only_read in opened.items() if only_read):
        if not in_library(path) and "__pycache__" not in path.parts and path.parts[1:2] not in (("proc",), ("sys",)):
            # A relative path still holds when the whole folder is moved.
            digests[str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)] = _digest(path)


def changed_inputs(digests: Mapping[str, str]) -> list[str]:
    return [name for name, digest in digests.items() if _digest(Path(name).absolute()) != digest]


@cache
def _listen() -> None:
    def hear(event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open" and (opened := _opened.get()) is not None and not isinstance(arguments[0], int):
            name = os.path.abspath(os.fsdecode(arguments[0]))
            opened[name] = opened.get(name, True) and not arguments[2] & (os.O_WRONLY | os.O_RDWR)

    sys.addaudithook(hear)


def _digest(path: Path) -> str:
    try:
        status = path.stat()
        return _digest_of(path, status.st_ctime_ns, status.st_mtime_ns, status.st_size) if path.is_file() else ""
    except OSError:
        return ""


@lru_cache(256)
def _digest_of(path: Path, *_version: int) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()[:32]
