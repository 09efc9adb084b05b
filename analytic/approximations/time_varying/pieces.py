"""Steady states of a network with its timetables held still, and their averages over windows of time."""

import math
from bisect import bisect
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple

from queuecheck.analytic.answer import Answer
from queuecheck.analytic.answer_checks import heavy_tail
from queuecheck.analytic.approximations.poisson.method import POISSON
from queuecheck.analytic.approximations.two_moment.qna import QNA
from queuecheck.analytic.contract import Horizon
from queuecheck.analytic.exact.routes import EXACT
from queuecheck.model.components.routing import Target
from queuecheck.model.components.timetables import Shifts
from queuecheck.model.errors import UnstableError, UnsupportedError
from queuecheck.model.features import Feature as F, Support
from queuecheck.model.flows.overload import require_stable
from queuecheck.model.network import Network
from queuecheck.model.node import Node
from queuecheck.model.results.metrics import OF_SERVERS, Quantity, percentile_of
from queuecheck.model.results.windows import MOST_WINDOWS, Window
from queuecheck.model.source import Source
from queuecheck.model.spec.fields import ALL, FrozenDict

TIMETABLES = Support(
    F.RATE_TIMETABLE, F.SHIFTS, F.SHIFT_END_RESUME, F.SHIFT_END_RESAMPLE, F.SHIFT_END_RESTART, F.SHIFT_END_LOST
)
_TIME_AVERAGES = ("mean_jobs", "mean_queue", "throughput")
_OF_OFFERED = ("loss_probability", "batch_loss_probability", "abandon_probability")
_MOST_NAMED = 4

Values = Mapping[Quantity, float]


class Piece(NamedTuple):
    """A span of time for which one steady state stands."""

    span: Window
    values: Values | None
    """None if it is overloaded."""
    arrivals: Mapping[tuple[str, str], float]
    """Per unit time, by node and class, with `all` for either."""


def spans(network: Network, horizon: Horizon) -> list[Window]:
    """The windows, cut wherever a timetable steps."""
    steps = sum(len(each.starts) * (1 + horizon.duration / each.period) for each in network.timetables)
    if steps > MOST_WINDOWS:
        raise UnsupportedError(f"the timetables step more than {MOST_WINDOWS:,} times; give a shorter duration")
    edges = {edge for window in horizon.windows for edge in window}.union(network.change_times(horizon.duration))
    return [Window(*ends) for ends in pairwise(sorted(edges))]


def on_duty(node: Node, time: float) -> int:
    return int(node.servers.at(time)) if isinstance(node.servers, Shifts) else node.server_count


class SteadyStates:
    """Solves networks that differ in their sources and shifts, each by the first method that takes it."""

    def __init__(self, network: Network, metrics: tuple[str, ...]) -> None:
        self.network = network
        self._metrics = (
            metrics if {"throughput", *_OF_OFFERED[:2]} <= set(metrics) else (*metrics, "throughput", *_OF_OFFERED[:2])
        )
        self.notes: dict[str, None] = {}

    def values(self, time: float, sources: Mapping[str, Source], nodes: Mapping[str, Node]) -> Values | None:
        held = {name: node for name, node in nodes.items() if isinstance(node.servers, Shifts)}
        shift_end = Node.model_fields["shift_end"].default
        counts = {name: on_duty(node, time) for name, node in held.items()}
        held = {
            name: node.model_copy(update={"servers": counts[name] or 1, "shift_end": shift_end})
            for name, node in held.items()
        }
        if not sources and not self.network.populations:
            return {}
        still = self.network.model_copy(update={"sources": FrozenDict(sources), "nodes": FrozenDict({**nodes, **held})})
        if any(not count and still.stations[name].classes for name, count in counts.items()):
            return None
        try:
            require_stable(still)
            answer = self._answer(still)
        except UnstableError:
            return None
        self.notes |= dict.fromkeys(answer.notes)
        return answer.values

    def _answer(self, network: Network) -> Answer:
        try:
            return EXACT.solve(network, self._metrics, "auto")
        except UnsupportedError as refusal:
            for name, method in (("poisson", POISSON), ("qna", QNA)):
                with suppress(UnsupportedError):
                    if method.support.covers(network) and not heavy_tail(network):
                        answer = method.solve(network, self._metrics, "auto")
                        self.notes[f"Some steady states are beyond exact, and are those of {name}."] = None
                        return answer
            raise UnsupportedError(f"it needs steady states, and for those {refusal}") from None


def with_sums(rates: Mapping[Target, float], outside: Mapping[str, float]) -> dict[tuple[str, str], float]:
    """Arrivals by station class, and from `outside` by class, with the sums that the rows for `all` need."""
    sums: dict[tuple[str, str], float] = defaultdict(float)
    for (node, job_class), rate in (*rates.items(), *(((ALL, name), rate) for name, rate in outside.items())):
        for name in {job_class, ALL}:
            sums[node, name] += rate
    return sums


def answer_of(states: SteadyStates, pieces: Sequence[Piece], rows: Sequence[Quantity], horizon: Horizon) -> Answer:
    starts, grouped = [window.start for window in horizon.windows], defaultdict[Window, list[Piece]](list)
    for piece in pieces:
        grouped[horizon.windows[bisect(starts, sum(piece.span) / 2) - 1]].append(piece)
    windows = {window: _averages(states.network, own, rows) for window, own in grouped.items()}
    overloaded = [
        f"{start:g} to {end:g}" for (start, end), own in grouped.items() if any(p.values is None for p in own)
    ]
    listed = ", ".join(overloaded[:_MOST_NAMED]) + ", ..." * (len(overloaded) > _MOST_NAMED)
    reason = f"more work comes at times than the servers can do, so no steady state stands for the time from {listed}"
    if overloaded and not (horizon.by_window and any(windows.values())):
        raise UnsupportedError(reason)
    notes = [f"Windows are left out, and so is the whole: {reason}."] * bool(overloaded)
    return Answer(_averages(states.network, pieces, rows), windows=windows, notes=(*notes, *states.notes))


def _averages(network: Network, pieces: Sequence[Piece], rows: Iterable[Quantity]) -> Values:
    """Over time, over the servers on duty, or over the arrivals, as each metric is defined."""
    found = {}
    known = [(piece, piece.values) for piece in pieces if piece.values is not None]
    for row in rows if len(known) == len(pieces) else ():
        parts = []
        for piece, values in known:
            weight, arriving = piece.span.end - piece.span.start, piece.arrivals.get(row[:2], 0.0)
            unused = values.get(Quantity(*row[:2], "throughput")) is None
            idle = math.nan
            if unused and row.metric in ("availability", "starved"):
                idle = math.nan if network.features.has(F.BREAKDOWNS, F.GLOBAL_BREAKDOWNS) else 1.0
            elif unused:
                idle = 0.0
            if row.metric in OF_SERVERS:
                nodes = network.nodes.values() if row.node == ALL else [network.nodes[row.node]]
                weight *= sum(on_duty(node, sum(piece.span) / 2) for node in nodes)
            elif row.metric not in _TIME_AVERAGES and not row.metric.startswith("jobs_"):
                weight *= arriving
                if row.metric not in _OF_OFFERED:
                    weight *= 1 - values.get(row._replace(metric="batch_loss_probability"), 0.0)
            parts += [(values.get(row, idle), weight)] * (weight > 0)
        whole = sum(weight for _, weight in parts)
        # Percentiles have no average.
        if whole and not (percentile_of(row.metric) and len({value for value, _ in parts}) > 1):
            found[row] = sum(value * weight for value, weight in parts) / whole
    return {row: value for row, value in found.items() if not math.isnan(value)}
