"""Widens the records of an engine that does not yet keep waits, abandonment or the network's own tallies."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from queuecheck.model.arrays import Floats
from queuecheck.sim.engines import tallies
from queuecheck.sim.engines.tallies import ClassTally, Layout, NodeTally, Outcome, Record, Samples, Timings

VISIT = np.dtype(tallies.VISIT.descr[:8])


class Responses(NamedTuple):
    keys: NDArray[np.integer]
    times: Floats


def widened(rows: Any, layout: Layout | None = None) -> NDArray[np.void]:
    short, visits = np.asarray(rows, VISIT), np.zeros(len(rows), tallies.VISIT)
    for name in VISIT.names or ():
        visits[name] = short[name]
    visits["stayed"] = short["left"] - short["arrived"]
    visits["waited"] = np.fmin(short["started"] - short["arrived"], visits["stayed"])
    inside = np.isin(short["outcome"], (Outcome.EXITED, Outcome.ABORTED)) | (short["entered"] < short["arrived"])
    visits["sojourn"] = np.where(inside & (short["outcome"] != Outcome.MOVED), short["left"] - short["entered"], np.nan)
    if layout:
        classes = np.array([layout.classes.index(name) for _, name in layout.station_classes])
        visits["entry_class"] = classes[short["station_class"]]
    return visits


def record(
    layout: Layout,
    clock: Floats,
    station_classes: Floats,
    nodes: Floats,
    events: int,
    samples: Samples | None,
    responses: Responses | None,
    trace: Any,
) -> Record:
    station_classes = np.pad(station_classes, [(0, 0), (0, len(ClassTally) - station_classes.shape[1]), (0, 0)])
    nodes = np.pad(nodes, [(0, 0), (0, len(NodeTally) - nodes.shape[1]), (0, 0)])
    timings = Timings(*responses, np.full(len(clock), len(responses.keys))) if responses else None
    return Record(clock, station_classes, nodes, events, samples, timings, widened(trace, layout))
