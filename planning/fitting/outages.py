"""Up and repair times from a log of outages. The spell that is still running when the log ends is censored."""

import math
from collections import defaultdict
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from queuecheck.model.arrays import Floats, Integers
from queuecheck.model.errors import RequestError
from queuecheck.model.spec.spelling import shown
from queuecheck.planning.fitting.logs import DURATION, FAILURE, RECOVERY, UP_TIME, Log, says

_WORKING = RECOVERY + r"|^(ok|on|online|running|working|operative)$"
_BROKEN = FAILURE + r"|^(off|offline|fault|error|repair)$"


class Spells(NamedTuple):
    complete: list[float]
    censored: list[float]


def state_column(log: Log) -> str | None:
    """In a log with a row for each event, the column that says "down" or "up"."""
    for name in (name for name in log.table.header if name not in log.time_columns and name):
        states = [_state(word) for word in log.words(name)[:200]]
        if True in states and False in states and states.count(None) <= len(states) / 2:
            return name
    return None


def _state(word: str) -> bool | None:
    return True if says(_WORKING, word) else False if says(_BROKEN, word) else None


def read_outages(log: Log, column: str, end: str, by: str | None, until: float | None) -> tuple[Spells, Spells]:
    """The up and the repair times. `end` holds the outages' ends, their lengths, or the state after each event."""
    if end in log.time_columns and says(UP_TIME, column) and log.instants(column).kind != "dates":
        return _from_lengths(log, column, end)
    starts = log.times(column)
    for row in np.flatnonzero(np.isnan(starts))[:1]:
        raise log.table.error(int(row), f"the time under {shown(column)} is missing; give it, or remove the row")
    ends = end_times(log, column, end) if end in log.time_columns else None
    latest = float(np.nanmax(starts if ends is None else np.append(starts, ends)))
    if until is not None and until < latest:
        raise RequestError("until is before the last time in the log; give the time at which the watching ended")
    servers: dict[str, list[int]] = defaultdict(list)
    names, states = log.words(by) if by else [""] * len(starts), log.words(end) if ends is None else []
    for row in np.argsort(starts, kind="stable").tolist():
        servers[names[row]].append(row)
    up, down = Spells([], []), Spells([], [])
    for rows in servers.values():
        if ends is None:
            changes = _changes_of_events(log, end, rows, starts, states)
        else:
            changes = _changes_of_outages(log, np.array(rows), starts, ends)
        for (start, working), (stop, _) in pairwise(changes):
            (up if working else down).complete.append(stop - start)
        for start, working in changes[-1:]:
            (up if working else down).censored.append((latest if until is None else until) - start)
    return up, down


def end_times(log: Log, column: str, end: str) -> Floats:
    """The column `end` may hold instants or lengths."""
    starts, ends = log.times(column), log.times(end)
    dated = [log.instants(name).kind == "dates" for name in (column, end)]
    if not dated[1] and (dated[0] or says(DURATION, end)):
        mixed = log.instants(column).kind != "numbers" and log.instants(end).kind == "numbers"
        if (unit := log.unit_of(end) if mixed else 1.0) is None:
            raise RequestError(
                f"{log.table.file}: {shown(end)} holds bare numbers beside dates, so their unit is not known; "
                f"put it in the header, as in {shown(f'{end} (minutes)')}"
            )
        return starts + log.durations(end) * unit
    for row in np.flatnonzero(ends < starts)[:1]:
        raise log.table.error(int(row), f"{shown(end)} is before {shown(column)}; correct one, or swap the columns")
    return ends


def _changes_of_outages(log: Log, rows: Integers, starts: Floats, ends: Floats) -> list[tuple[float, bool]]:
    for row in rows[1:][~(starts[rows[1:]] >= ends[rows[:-1]])][:1]:
        raise log.table.error(
            int(row),
            "this outage begins before the one before it has ended; for several servers, name their column with by",
        )
    both = ((float(time), working) for row in rows for time, working in ((starts[row], False), (ends[row], True)))
    return [change for change in both if not math.isnan(change[0])]


def _changes_of_events(
    log: Log, name: str, rows: list[int], times: Floats, words: list[str]
) -> list[tuple[float, bool]]:
    """A row that repeats the state changes nothing, and a last row with another word only marks the end."""
    changes: list[tuple[float, bool]] = []
    for row in rows:
        if (working := _state(words[row])) is None and row != rows[-1]:
            raise log.table.error(row, f"{shown(words[row])} under {shown(name)} is no state; write up or down")
        if working is not None and (not changes or changes[-1][1] != working):
            changes.append((float(times[row]), working))
    return changes


def _from_lengths(log: Log, up_column: str, down_column: str) -> tuple[Spells, Spells]:
    """An up time with no repair beside it had not ended."""
    up, down = log.durations(up_column), log.durations(down_column)
    ended, given = ~np.isnan(down), ~np.isnan(up)
    return Spells(up[given & ended].tolist(), up[given & ~ended].tolist()), Spells(down[ended].tolist(), [])
