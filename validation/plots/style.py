"""How each method, metric and name looks, the same in every plot."""

import re
import textwrap
import zlib
from collections.abc import Iterable
from typing import Any, NamedTuple

from queuecheck.model.results.metrics import Quantity, percentile_of, threshold_of
from queuecheck.model.spec.fields import ALL

INK, BAND, FAINT = "#222222", "#c4c4c4", "#e9e9e9"
SERVING, WAITING, DOWN = "#1f5f99", "#9ecae1", "#f4b183"


class Look(NamedTuple):
    """Marker and dashes each tell the methods apart, so that nothing is lost in grey."""

    colour: str
    marker: str | tuple[int, int, int]
    """A letter of matplotlib's, or a star with so many points."""
    dashes: tuple[float, ...]

    def line(self) -> dict[str, Any]:
        """Arguments for a matplotlib line. Markers are hollow, so that methods that coincide all show."""
        hollow = {"markerfacecolor": "none", "markeredgecolor": self.colour, "markeredgewidth": 1.1}
        return {"color": self.colour, "marker": self.marker, "linestyle": (0, self.dashes), **hollow}


# The colours are from the palettes of Okabe and Ito and of Paul Tol, which colour-blind readers can tell apart.
_BUILT_IN = {
    "simulation": Look(INK, ".", ()),
    "exact": Look("#332288", "o", (9, 1.5)),
    "reduced-work-rate": Look("#CC79A7", "v", (1, 1.5)),
    "poisson": Look("#E69F00", "s", (4, 2)),
    "mmpp": Look("#009E73", "^", (5, 1.5, 1, 1.5)),
    "mmpp-cycle": Look("#56B4E9", "<", (3, 1.5, 1, 1.5, 1, 1.5)),
    "joint-state": Look("#0072B2", "D", (7, 4)),
    "modified-joint-state": Look("#D55E00", "P", (2, 2)),
    "projection": Look("#B2182B", "H", (6, 1.5, 3, 1.5)),
    "line-decomposition": Look("#8C510A", "8", (2, 1, 6, 1)),
    "qna": Look("#5E8C00", (4, 1, 0), (1, 1, 4, 1)),
    "approximate-mva": Look("#006D77", (6, 1, 0), (4, 1, 1, 1, 4, 3)),
    "many-server": Look("#6A3D9A", (8, 1, 0), (5, 1, 1, 1, 1, 1)),
    "pointwise-stationary": Look("#B8860B", "^", (3, 3)),
    "modified-offered-load": Look("#C51B7D", "s", (8, 3, 2, 3)),
}
_SPARE = (
    Look("#882255", "X", (6, 1, 2, 1)),
    Look("#117733", "*", (1, 3)),
    Look("#999933", "h", (8, 2, 1, 2)),
    Look("#AA4499", ">", (3, 4)),
    Look("#44AA99", "p", (2, 1)),
    Look("#663300", "d", (5, 1, 5, 4)),
)
NODE_LOOKS = (*list(_BUILT_IN.values())[1:7], _BUILT_IN["simulation"])
"""For lines that tell nodes apart. The last is the whole network's."""
_METRICS = {
    "mean_jobs": "Mean jobs",
    "mean_queue": "Mean jobs waiting",
    "mean_response": "Mean response time",
    "mean_wait": "Mean waiting time",
    "blocked": "Share of servers blocked",
    "starved": "Share of servers starved",
    "wait_probability": "Share that wait",
    "abandon_probability": "Share that give up",
}
_VARIABLES = {"jobs": "Jobs", "response": "Response time", "wait": "Waiting time"}


def looks_of(methods: Iterable[str]) -> dict[str, Look]:
    """A user's method gets its look from its name, and the next one where two names would share."""
    names = list(dict.fromkeys(methods))
    given: dict[str, Look] = {}
    for name in sorted(set(names) - set(_BUILT_IN)):
        start = zlib.crc32(name.encode()) % len(_SPARE)
        choices = _SPARE[start:] + _SPARE[:start]
        mixed = choices[0]._replace(colour=_SPARE[len(given) % len(_SPARE)].colour, marker=f"${len(given) + 1}$")
        given[name] = next((look for look in choices if look not in given.values()), mixed)
    return {name: (_BUILT_IN | given)[name] for name in names}


def metric_label(metric: str) -> str:
    if threshold := threshold_of(metric):
        return f"Share {'begun' if threshold.of == 'wait' else 'done'} within {threshold.limit:g}"
    if not (percentile := percentile_of(metric)):
        return _METRICS.get(metric, metric.replace("_", " ").capitalize())
    given = "" if percentile.operative is None else f", {percentile.operative} operative"
    return f"{_VARIABLES[percentile.of]}, percentile {100 * percentile.level:g}{given}"


def place_label(quantity: Quantity, brief: bool = False) -> str:
    node = "whole network" if quantity.node == ALL and not brief else shortened(quantity.node)
    return node if quantity.job_class == ALL else f"{node} / {shortened(quantity.job_class)}"


def place_title(quantity: Quantity) -> str:
    return place_label(quantity) if quantity.node == ALL else f"node {place_label(quantity)}"


def value_label(value: object, digits: int = 6) -> str:
    return f"{value:.{digits}g}" if isinstance(value, float) else shortened(value)


def printable(text: object) -> str:
    """Without the characters that XML, and so SVG, cannot hold."""
    return re.sub("[\x00-\x1f\x7f\ud800-\udfff\ufffe\uffff]", " ", str(text))


def literal(text: object) -> str:
    """Text that matplotlib will not read as mathematics."""
    return printable(text).replace("$", r"\$")


def shortened(text: object, most: int = 32) -> str:
    """Cut in the middle, because names that are alike mostly differ at one end."""
    whole = printable(text)
    return whole if len(whole) <= most else f"{whole[: most // 2]}…{whole[1 - (most + 1) // 2 :]}"


def wrapped(text: object, width: int) -> str:
    return textwrap.fill(printable(text), width, max_lines=3, placeholder=" …")
