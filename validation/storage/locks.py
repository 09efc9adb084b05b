"""A lock that keeps two runs from writing one file at the same moment."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock


@contextmanager
def locked(file: Path) -> Iterator[None]:
    """The lock is a file beside `file`, where every machine that shares the folder sees it. It goes with the block."""
    path = file.with_name(f".{file.name[:200]}.lock")
    held: list[os.stat_result] = []
    while True:
        with FileLock(path, poll_interval=0.005, on_acquired=lambda number: held.append(os.fstat(number))):
            if held and not _is_at(path, held.pop()):
                continue  # its last holder removed this one
            try:
                yield
                return
            finally:
                with suppress(OSError):
                    path.unlink()


def _is_at(path: Path, status: os.stat_result) -> bool:
    try:
        return os.path.samestat(path.stat(), status)
    except FileNotFoundError:
        return False
