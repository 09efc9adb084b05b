"""JMT's XML, which is not trusted, and the typed parameters in it."""

import io
import math
import re
from contextlib import suppress
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from queuecheck.model.data.text import decode, marked_encoding
from queuecheck.model.errors import ModelError
from queuecheck.model.spec import limits
from queuecheck.model.spec.spelling import shown

_DECLARATION = r"""\s*<\?xml[^>]*?(?:encoding\s*=\s*["']([\w.-]+)["'][^>]*)?\?>"""


def parse(data: bytes, origin: str, encoding: str | None) -> Element:
    text = decode(data, origin, encoding or _encoding(data))
    text = re.sub(rf"^{_DECLARATION}", lambda found: "\n" * found[0].count("\n"), text)
    depth = 0
    try:
        for event, element in iterparse(io.BytesIO(text.encode()), ("start", "end"), forbid_dtd=True):
            depth += 1 if event == "start" else -1
            if depth > limits.XML_NESTING:
                raise ModelError(f"its elements nest more than {limits.XML_NESTING} deep; no model of JMT does")
            root: Element = element
    except DefusedXmlException:
        raise ModelError(
            "it declares a document type or entities, which JMT never writes; remove the DOCTYPE"
        ) from None
    except ParseError as error:
        cut_short = depth > 0 and error.position[0] >= text.rstrip().count("\n") + 1
        remedy = "the file seems cut short, so copy or save it again" if cut_short else "save it again in JMT"
        raise ModelError(f"not valid XML: {error}; {remedy}") from None
    return root


def _encoding(data: bytes) -> str | None:
    """An editor changes the bytes and not the declaration, so that counts only where the bytes are not Unicode."""
    if marked_encoding(data):
        return None
    with suppress(UnicodeDecodeError):
        data.decode()
        return "utf-8"
    declared = re.match(_DECLARATION.encode(), data)
    name = declared[1].decode() if declared and declared[1] else "utf"
    return None if name.lower().startswith("utf") else name


def kind(parameter: Element) -> str:
    """The Java class, without its package."""
    return parameter.get("classPath", "").rpartition(".")[2]


def parts(parameter: Element) -> list[Element]:
    return [child for child in parameter if child.tag in ("parameter", "subParameter")]


def text(parameter: Element) -> str:
    return (parameter.findtext("value") or "").strip()


def is_null(parameter: Element) -> bool:
    return text(parameter) == "null"


def by_class(parameter: Element, classes: list[str]) -> dict[str, Element]:
    """The entries of an array. Each follows the name of its class, or else stands at that class's position."""
    named = [child.text or "" for child in parameter if child.tag == "refClass"]
    return dict(zip(named or classes, parts(parameter), strict=False))


def number(written: Element | str | None, what: str = "") -> float:
    if isinstance(written, Element):
        return number(text(written), what or written.get("name", ""))
    with suppress(ValueError):
        if math.isfinite(value := float(written or "")):
            return value
    raise ModelError(f"{what} is {shown(written or '')}, where a number belongs; put the number in its place")


def matrix(parameter: Element) -> list[list[float]]:
    return [[number(entry) for entry in parts(row)] for row in parts(parameter)]
