"""The remedy for a word that is not known."""

import difflib
import reprlib
from collections.abc import Iterable

_MOST_LISTED = 16
_SHORT = reprlib.Repr()
_SHORT.maxstring = _SHORT.maxother = 80


def suggest(word: object, known: Iterable[str]) -> str:
    """Name the nearest valid spelling, or else list the choices."""
    by_folded = {choice.casefold(): choice for choice in known}
    if nearest := difflib.get_close_matches(str(word).casefold(), by_folded, n=1):
        return f"did you mean {by_folded[nearest[0]]!r}?"
    choices = list(by_folded.values())
    if not choices:
        return "none is defined"
    return "choose from " + ", ".join(choices[:_MOST_LISTED]) + (", ..." if len(choices) > _MOST_LISTED else "")


def shown(value: object) -> str:
    """A value as it appears in a message, cut short if it is long."""
    if isinstance(value, int) and abs(value) > 10**60:
        return "a number of over 60 digits"
    if value is None:
        return "null"
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.12g}" if isinstance(value, float) else _SHORT.repr(value)
