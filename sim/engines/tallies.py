"""What an engine hands back: raw sums for each segment, sampled states, response times and the trace.

Engines count and integrate, and nothing more. Histograms, control variates and intervals are made from these arrays.
"""

from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from queuecheck.model.arrays import Floats, Integers
from queuecheck.model.results.metrics import Model
from queuecheck.model.slotted import SlottedQueue
from queuecheck.model.spec.fields import ALL


@dataclass(frozen=True)
class Layout:
    """The order of the nodes, classes, sources and station classes in every array."""

    nodes: tuple[str, ...]
    """All of them as listed, also those that no job reaches."""
    classes: tuple[str, ...]
    sources: tuple[str, ...]
    station_classes: tuple[tuple[str, str], ...]
    """Each as (node, class): node by node, the classes that can come there, in the order of `Station.classes`."""

    @classmethod
    def of(cls, model: Model) -> Self:
        if isinstance(model, SlottedQueue):
            return cls((model.node_name,), (ALL,), tuple(model.sources), ((model.node_name, ALL),))
        served = tuple((name, job_class) for name, station in model.stations.items() for job_class in station.classes)
        return cls(tuple(model.nodes), model.class_names, tuple(model.sources), served)

    @cached_property
    def station_class_index(self) -> dict[tuple[str, str], int]:
        return {station_class: index for index, station_class in enumerate(self.station_classes)}

    @cached_property
    def node_index(self) -> dict[str, int]:
        return {node: index for index, node in enumerate(self.nodes)}

    @property
    def state_width(self) -> int:
        """The number of columns of `Samples.states`."""
        return 2 * len(self.station_classes) + len(self.nodes) + len(self.sources)


class ClassTally(IntEnum):
    """Sums over a segment for one class at one node. The first four are integrals over time, the rest are counts."""

    JOBS = 0
    """Jobs present."""
    QUEUE = 1
    """Jobs present that have no share of a working server: waiting, stalled, blocked or interrupted."""
    BUSY = 2
    """Servers working for this class; a fraction where they are shared. Ignored where servers are unlimited."""
    BLOCKED = 3
    """Operative servers that this class holds up because another node is full."""
    OUTSIDE_JOBS = 4
    """Jobs offered by sources, admitted or not."""
    OUTSIDE_REFUSED = 5
    """Those of them that found no room or were dropped early."""
    OUTSIDE_BATCHES = 6
    """Batches offered by sources."""
    OUTSIDE_BATCHES_CUT = 7
    """Those of them that lost at least one job on arrival."""
    ROUTED = 8
    """Jobs offered by nodes, this one included. A blocked job counts once, when it moves."""
    ROUTED_REFUSED = 9
    """Those of them that found no room or were dropped early."""
    ABORTED = 10
    """Admitted jobs lost through an interruption or a preemption."""
    COMPLETED = 11
    """Jobs that left this node served, wherever they went; counted when they leave."""
    EXITED = 12
    """Those of them that were routed out of the network."""


class NodeTally(IntEnum):
    OPERATIVE = 0
    """The integral of the operative servers. Unlimited servers count as one."""
    OUTAGES = 1
    """Failures and scripted outages that began. One that takes several servers down counts once."""


class Outcome(IntEnum):
    """How a visit in the trace ended."""

    MOVED = 0
    """Served and offered to a node, which may have refused it: the job's next row tells."""
    EXITED = 1
    """Served and routed out of the network."""
    REFUSED = 2
    """Found no room; `left` equals `arrived`."""
    DROPPED = 3
    """Dropped early; `left` equals `arrived`."""
    ABORTED = 4
    """Lost through an interruption or a preemption."""
    PRESENT = 5
    """Still at the node; `left` is NaN."""


VISIT = np.dtype(
    [
        ("job", np.int64),  # counted from 0 in each replication, in order of arrival, refused jobs included
        ("station_class", np.int64),
        ("entered", np.float64),  # when the job came to the network
        ("arrived", np.float64),  # when it came to this node
        ("started", np.float64),  # when it was first served here; NaN if never
        ("left", np.float64),
        ("served", np.float64),  # for how long it had a share of a working server here
        ("outcome", np.int64),
    ]
)
"""One row of the trace: one visit of one job to one node."""


@dataclass(frozen=True)
class Samples:
    """States of the network in time order, each standing for a span of time.

    The sampling instants are the whole multiples of `spacing` on the replication's clock. When the clock is about to
    move from t0 to t1 (to an event or to the end of a segment) and m > 0 instants lie in [t0, t1), the settled state is
    recorded with weight m * spacing. One row of weight `spacing` for each instant serves as well. With a spacing of 0
    the state is recorded whenever t1 > t0, with weight t1 - t0.
    """

    states: Floats
    """Shape (samples, `Layout.state_width`). The columns, in order:

    - for each station class, the jobs present;
    - for each station class, the work done on its jobs per unit time: the summed speeds of the servers working for it,
      by their share where they are shared, and 1 for each job at unlimited servers that are up. Stalled, blocked and
      interrupted jobs add nothing;
    - for each node, the operative servers (unlimited servers count as one);
    - for each source, its phase, counted from 0; 0 if it has none.
    """
    weights: Floats
    ends: Integers
    """For each segment of the record, how many of the rows had been taken when it ended."""


@dataclass(frozen=True)
class Responses:
    """The time from arrival to leaving of every admitted visit that ended, served or lost, in any order.

    An admitted job that leaves the network, served or lost anywhere, adds one more entry: the time since it entered.
    """

    keys: NDArray[np.integer]
    """The index of the station class; for a time through the network, their number plus the index of the class."""
    times: Floats


@dataclass(frozen=True)
class Record:
    """What happened in one call of `Replication.run`. Its arrays may be overwritten by the replication's next call."""

    clock: Floats
    """Shape (segments,): the replication's clock when each segment ended."""
    station_classes: Floats
    """Shape (segments, len(ClassTally), station classes): sums over each segment alone, not running totals."""
    nodes: Floats
    """Shape (segments, len(NodeTally), nodes), likewise."""
    events: int
    """Roughly how many arrivals, completions, failures, repairs and phase changes there were (or slots)."""
    samples: Samples | None = None
    responses: Responses | None = None
    trace: NDArray[np.void] = field(default_factory=lambda: np.empty(0, VISIT))
    """The visits that ended, in the order in which they did; empty unless the replication was opened with a trace."""
