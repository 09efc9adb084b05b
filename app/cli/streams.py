"""Standard output and standard error, made safe against a full disk and a reader that has gone."""

import io
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from typing import Any, TextIO, cast


class _Guarded:
    """A stream that notes its first failure and then drops the rest, so that the command still writes its files."""

    def __init__(self, stream: TextIO | None) -> None:
        self._stream, self._closed = stream or io.StringIO(), stream is None
        self.failure: OSError | None = None

    def write(self, text: str) -> int:
        self._attempt(lambda: self._stream.write(text))
        if self._closed and text:
            self.failure = OSError("it is closed")
        return len(text)

    def flush(self) -> None:
        self._attempt(self._stream.flush)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def _attempt(self, action: Callable[[], object]) -> None:
        try:
            action()
        except OSError as error:
            self.failure = self.failure or error
            with suppress(OSError), open(os.devnull, "w") as nowhere:  # or Python would try again as it exits
                os.dup2(nowhere.fileno(), self._stream.fileno())


@contextmanager
def guarded_streams() -> Iterator[None]:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    with redirect_stdout(cast(TextIO, _Guarded(sys.stdout))), redirect_stderr(cast(TextIO, _Guarded(sys.stderr))):
        yield


def lost_output() -> str | None:
    """Why results did not reach standard output. A reader that left, as `head` does, has had what it wanted."""
    sys.stdout.flush()
    failure = sys.stdout.failure if isinstance(sys.stdout, _Guarded) else None
    if failure is None or isinstance(failure, BrokenPipeError):
        return None
    return f"cannot write to standard output: {failure.strerror or failure}; mend that, or name a file with --output"
