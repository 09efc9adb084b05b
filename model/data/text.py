"""Decode a file as people save it: the one place where bytes become text."""

import codecs
import re
import unicodedata
import warnings
from pathlib import Path

from queuecheck.model.errors import ModelError, QueuecheckWarning, RequestError
from queuecheck.model.spec import limits

# The marks of UTF-32 begin like those of UTF-16, so they come first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


def read_text(file: Path, encoding: str | None = None, most: int = limits.FILE_BYTES) -> str:
    """The text of a file, with Unix line ends."""
    return decode(read_bytes(file, most), str(file), encoding)


def read_bytes(file: Path, most: int = limits.FILE_BYTES) -> bytes:
    try:
        with file.open("rb") as stream:
            data = stream.read(most + 1)
    except (OSError, ValueError) as error:
        raise RequestError(f"cannot read {file}: {getattr(error, 'strerror', None) or error}; check the path") from None
    if len(data) > most:
        raise ModelError(f"{file} is larger than the limit of {most // 10**6} MB; is it the right file?")
    return data


def decode(data: bytes, origin: str, encoding: str | None = None) -> str:
    encoding = encoding or marked_encoding(data)
    try:
        text = data.decode(encoding) if encoding else _decode_unmarked(data, origin)
    except LookupError:
        raise RequestError(f"{encoding!r} is not an encoding; give one such as utf-8 or cp1250") from None
    except UnicodeError as error:
        line = data[: getattr(error, "start", 0)].count(b"\n") + 1
        raise ModelError(
            f"{origin}: line {line} is not valid {encoding or 'UTF-8'} text; "
            "save the file as UTF-8, or name its code page with --encoding"
        ) from None
    if "\0" in text:
        raise ModelError(f"{origin} is not a text file; save it as plain text in UTF-8")
    # Old Windows tools end a file with Ctrl-Z.
    return unicodedata.normalize("NFC", re.sub(r"\r+\n?", "\n", text).lstrip("\ufeff").removesuffix("\x1a"))


def marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # Mostly-ASCII text in UTF-16 has a zero in every other byte.
    even, odd = data[0::2].count(0), data[1::2].count(0)
    if max(even, odd) > len(data) / 4 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _decode_unmarked(data: bytes, origin: str) -> str:
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        if _is_damaged_utf8(data):
            raise
        text = data.decode("cp1252")
    # No byte says which code page it is, but the guess can only change how a name is spelt, never a number.
    example = next((word for word in re.split(r"[\s.,;=\"\[\]]+", text) if not word.isascii()), "")
    warnings.warn(
        f"{origin} is not UTF-8, so it was read as Windows-1252, giving {example!r}; "
        "if that is wrong, save it as UTF-8 or name its code page with --encoding",
        QueuecheckWarning,
        stacklevel=2,
    )
    return text


def _is_damaged_utf8(data: bytes) -> bool:
    """Text in a code page seldom holds valid UTF-8 by chance, so a file with more of that than faults is a mixture."""
    foreign = re.sub(r"[\x00-\x7f]+", "", data.decode("utf-8", errors="replace"))
    return 2 * foreign.count("\N{REPLACEMENT CHARACTER}") <= len(foreign)
