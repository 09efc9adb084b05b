"""Errors, warnings and notes, on standard error."""

import re
import sys
from collections.abc import Callable

_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")


def harmless(text: str) -> str:
    """The text with its control characters spelt out, so that a name cannot steer the terminal."""
    return _CONTROL.sub(lambda found: ascii(found.group())[1:-1], text)


def say(kind: str, text: str) -> None:
    sys.stdout.flush()
    print(f"{kind}: {harmless(text)}", file=sys.stderr, flush=True)


def show_warning() -> Callable[..., None]:
    """A stand-in for `warnings.showwarning` that says each thing once, without a line of source."""
    said: set[str] = set()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in said:
            said.add(str(message))
            say("warning", str(message))

    return show
