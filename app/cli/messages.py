"""Errors, warnings and notes, on standard error."""

import os
import re
import sys
import textwrap
from collections.abc import Callable
from contextlib import suppress
from typing import TextIO

_NARROWEST = 20
_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")


def harmless(text: str) -> str:
    """The text with its control characters spelt out, so that a name cannot steer the terminal."""
    return _CONTROL.sub(lambda found: ascii(found.group())[1:-1], text)


def wrapped(text: str, stream: TextIO) -> str:
    """Broken between words at the terminal's width. A pipe or a file gets whole lines, unless COLUMNS is set."""
    width = 0
    with suppress(OSError, ValueError):
        width = int(os.environ.get("COLUMNS") or os.get_terminal_size(stream.fileno()).columns)
    if width < _NARROWEST:
        return text
    wrapper = textwrap.TextWrapper(width, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False)
    return "\n".join(map(wrapper.fill, text.split("\n")))


def say(kind: str, text: str) -> None:
    sys.stdout.flush()
    print(wrapped(f"{kind}: {harmless(text)}", sys.stderr), file=sys.stderr, flush=True)


def show_warning() -> Callable[..., None]:
    """A stand-in for `warnings.showwarning` that says each thing once, without a line of source."""
    said: set[str] = set()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in said:
            said.add(str(message))
            say("warning", str(message))

    return show
