"""The names of the metrics, and which of them a model has at each node and class."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from queuecheck.model.errors import RequestError
from queuecheck.model.features import Feature
from queuecheck.model.network import Network
from queuecheck.model.slotted import SlottedQueue
from queuecheck.model.spec.base import key_of
from queuecheck.model.spec.fields import ALL
from queuecheck.model.spec.spelling import shown, suggest

Model = Network | SlottedQueue

MEANS = (
    "mean_jobs",
    "mean_queue",
    "mean_response",
    "mean_wait",
    "throughput",
    "utilisation",
    "availability",
    "loss_probability",
    "batch_loss_probability",
    "blocked",
)
DEFAULT_METRICS = (*MEANS, "jobs_p95", "response_p95")
SHARES = ("wait_probability", "abandon_probability", "starved")
"""Further means, which a model has by default only where they say something."""
OF_SERVERS = ("utilisation", "availability", "blocked", "starved")
_PERCENTILE = re.compile(r"(jobs|response|wait)_p(\d{1,2}(?:\.\d{1,12})?)(?:_given_(\d{1,6})_operative)?", re.ASCII)
_THRESHOLD = re.compile(r"(response|wait)_within_(\d{1,30}(?:\.\d{1,30})?(?:e[+-]?\d{1,2})?)", re.ASCII)


_EXAMPLES = (*DEFAULT_METRICS, *SHARES, "wait_p90", "wait_within_20", "response_within_60")


class Quantity(NamedTuple):
    """The key of one row of results."""

    node: str
    job_class: str
    metric: str


class Percentile(NamedTuple):
    """The smallest x with P(X <= x) >= level. For `jobs`, `operative` may fix the number of operative servers."""

    of: str
    level: float
    operative: int | None = None


def percentile_of(metric: str) -> Percentile | None:
    """Read a name such as `response_p99.9` or `jobs_p95_given_0_operative`."""
    match = _PERCENTILE.fullmatch(metric)
    if not match or float(match[2]) == 0 or (match[3] and match[1] != "jobs"):
        return None
    return Percentile(match[1], float(match[2]) / 100, int(match[3]) if match[3] else None)


class Threshold(NamedTuple):
    """The share of the admitted jobs whose `"wait"` or `"response"` is at most `limit`. A lost job is late."""

    of: str
    limit: float


def threshold_of(metric: str) -> Threshold | None:
    """Read a name such as `wait_within_20` or `response_within_0.5`."""
    match = _THRESHOLD.fullmatch(metric)
    return Threshold(match[1], float(match[2])) if match else None


def is_metric(name: str) -> bool:
    return name in MEANS or name in SHARES or bool(percentile_of(name) or threshold_of(name))


def is_of_waits(metric: str) -> bool:
    """Whether it is read from the distribution of the time until service begins."""
    return metric.startswith("wait_")


def default_metrics(model: Model) -> tuple[str, ...]:
    """The metrics of a result for which none was named."""
    impatient = model.features.has(Feature.PATIENCE)
    starving = model.features.has(Feature.SATURATED, Feature.CLOSED)
    return (*DEFAULT_METRICS, *("wait_probability", "abandon_probability") * impatient, *("starved",) * starving)


def metric_spelling(name: str) -> str:
    return re.sub(r"(?<=\de)_(?=\d+$)", "-", key_of(name)).replace("utilization", "utilisation")


def require_model(model: object) -> None:
    if getattr(model, "kind", None) == "overlay":
        raise RequestError('a model with kind = "overlay" has no queues; plan it, with queuecheck plan')
    if not isinstance(model, Network | SlottedQueue):
        raise RequestError(f"{shown(model)} is not a model; read one with queuecheck.load, or build a Network")


def check_metrics(metrics: str | Iterable[str] | None, default: tuple[str, ...] = DEFAULT_METRICS) -> tuple[str, ...]:
    """The names asked for, each once and in its standard spelling."""
    if metrics is None:
        return default
    names = [metric_spelling(name) for name in ([metrics] if isinstance(metrics, str) else metrics)]
    for name in names:
        if not is_metric(name):
            raise RequestError(f"{shown(name)} is not a metric; {suggest(name, _EXAMPLES)}")
    if not names:
        raise RequestError("the list of metrics is empty; name one, such as mean_jobs")
    return tuple(dict.fromkeys(names))


def quantities(model: Model, metrics: Iterable[str] | None = None) -> list[Quantity]:
    """Every row that a full result has, in table order: the nodes and then `all`, the classes and then `all`.

    Shares of servers exist only where servers are counted, availability has no class, a node that no job reaches has
    no rows, and a percentile given the operative servers exists only at a node that can have that many. The network
    has no distribution of waits, no waits at all if it forks, and no shares of servers by class if classes switch.
    """
    if isinstance(model, SlottedQueue):
        classes: dict[str, list[str]] = {model.node_name: [], ALL: []}
        counted = {(model.node_name, ALL), (ALL, ALL)}
        operative: dict[str, range] = {}
    else:
        visited = [station for station in model.stations.values() if station.classes]
        classes = {station.name: [name for name in station.classes if name != ALL] for station in visited}
        classes[ALL] = [name for name in model.entry_classes if name != ALL]
        finite = [station for station in visited if station.servers]
        counted = {(node, name) for s in finite for node in (s.name, ALL) for name in (*s.classes, ALL)}
        if model.features.has(Feature.CLASS_SWITCHING):
            counted -= {(ALL, name) for name in model.classes}
        operative = {
            station.name: range(len(station.servers) + 1) for station in finite if station.can_fail or station.shifts
        }

    forks = model.features.has(Feature.FORK_JOIN)

    def exists(node: str, job_class: str, metric: str) -> bool:
        if metric in OF_SERVERS:
            return (node, job_class) in counted and (metric not in ("availability", "starved") or job_class == ALL)
        if node == ALL and (is_of_waits(metric) or (forks and metric in ("mean_queue", "mean_wait"))):
            return False
        percentile = percentile_of(metric)
        return not percentile or percentile.operative is None or percentile.operative in operative.get(node, ())

    metrics = default_metrics(model) if metrics is None else tuple(metrics)
    return [
        Quantity(node, job_class, metric)
        for node, names in classes.items()
        for job_class in (*names, ALL)
        for metric in metrics
        if exists(node, job_class, metric)
    ]


def require_rows(model: Model, metrics: tuple[str, ...]) -> None:
    """Refuse a metric that was asked for by name but exists nowhere in the model."""
    found = {quantity.metric for quantity in quantities(model, metrics)}
    for metric in metrics:
        if metric not in found:
            reason = "counted servers" if metric in OF_SERVERS else "servers that fail, and at least that many"
            raise RequestError(f"{metric} exists only at a node with {reason}; this model has none, so leave it out")
