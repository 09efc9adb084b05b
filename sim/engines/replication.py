"""What the statistics ask of an engine.

Each engine's package is an `EnginePackage`, for networks and for slotted queues. A replication is one sample path. It
starts at time 0, empty, with every server operative, and with each modulated source in a phase drawn from its long-run
shares. It is run in segments, and reports sums for each.

In a slotted queue, slot k covers the time [k, k + 1): its jobs arrive at k and those served leave at k + 1. Segments
end only between slots, every server is always operative, and the work done per unit time is the jobs being served.
"""

import hashlib
from typing import Literal, Protocol

import numpy as np
from numpy.typing import NDArray

from queuecheck.model.arrays import Floats
from queuecheck.model.errors import RequestError, SimulationError, UnstableError
from queuecheck.model.features import Support
from queuecheck.model.results.metrics import Model
from queuecheck.sim.engines.tallies import Record

MOST_JOBS = 1_000_000
"""A replication that holds more jobs than this at once raises `runaway_queue`. It need not look after every event."""
MOST_EVENTS_AT_AN_INSTANT = 2_000_000
"""A replication whose clock stands still for about this many events raises `stopped_clock`."""

Measure = Literal["arrivals", "time"]


class Replication(Protocol):
    """One sample path. If its engine is `PICKLABLE`, a copy made between calls goes on as the original would.

    The path depends on the model, the seed and the replication's number alone: not on how it is cut into calls and
    segments, nor on what is sampled, collected or traced. Nor do the sums of a segment depend on how earlier time
    was cut, to the last digit: a replication that cannot travel is run again from its seed, in other calls.
    """

    def run(
        self, ends: Floats, by: Measure, *, spacing: float | None = None, responses: bool = False, waits: bool = False
    ) -> Record:
        """Simulate one segment for each of `ends`, which do not decrease and count from the start of the replication.

        By "arrivals", a segment ends once the network has settled after the arrival that brings the jobs offered from
        outside to `end` or more; if there are that many already, the segment is empty. If nothing is left to happen,
        that is a SimulationError. A closed job's completion at its reference node counts as an arrival.

        By "time", a segment ends at `end` on the clock, after every event at that instant. An end of infinity means:
        as soon as every source is scripted and spent and the network is empty; the clock stops at that event.

        `spacing`, unless None, asks for `Record.samples`, and `responses` and `waits` for those `Record.timings`.
        All may change from call to call. Most calls are of 10^3 to 10^6 events, so a call should have little fixed
        cost, and so should opening a replication: a run over a day opens thousands.
        """

    def fail(self, node: str, server: int | None, repair: float | None = None) -> bool:
        """Between calls, end the up time of a server (from 0; None for the global failure) as if it had run out.

        `repair`, if given, replaces the next repair time. If that up time is not running, do nothing and return False.
        """

    def present(self) -> NDArray[np.void]:
        """Trace rows for the visits in progress, with the time served so far. Only for a replication with a trace."""

    def rest(self) -> None:
        """Let go of the arrays that calls reuse, while other replications have their turn."""


class EnginePackage(Protocol):
    """The names that an engine's package exports."""

    SUPPORT: Support
    PICKLABLE: bool

    def open_replication(self, model: Model, seed: int, number: int, *, trace: bool = False) -> Replication:
        """The SimPy engine also takes a user's `processes`."""


def random_key(seed: int, number: int, *labels: str | int) -> int:
    """256 bits that seed one random stream, such as `random_key(seed, number, "service", node, job_class)`.

    Labels name a purpose and a part of the model, never its position, so that a change to one part leaves the
    numbers drawn by the others as they were.
    """
    text = ascii((seed, number, *labels))
    return int.from_bytes(hashlib.blake2b(text.encode(), digest_size=32).digest(), "little")


def runaway_queue(node: str, jobs: int, time: float, most: int = MOST_JOBS) -> UnstableError:
    """The error for a replication past the `most` jobs that it may hold; `node` is the fullest."""
    return UnstableError(
        f"the queue at node {node!r} reached {jobs:,} jobs at time {time:.6g}, and seems to grow without bound "
        f"(this run has room for {most:,} jobs at once); lower its load, speed it up, or give it a smaller capacity"
    )


def stopped_clock(node: str, time: float) -> SimulationError:
    """The error for a replication past `MOST_EVENTS_AT_AN_INSTANT`; `node` is where the last of them happened."""
    return SimulationError(
        f"the clock stopped advancing at time {time:.6g}: events at node {node!r} follow each other with no time "
        "between them; its times are 0, or too short to add to the clock, so lengthen them"
    )


def endless_run() -> RequestError:
    return RequestError("a run with random arrivals never ends by itself; give it a number of arrivals or a duration")


def standstill(time: float, offered: int, fullest: str | None) -> SimulationError:
    """The error for a run that cannot reach its end. `fullest` is the node with the most jobs, if any has one."""
    if fullest is not None:
        return SimulationError(
            f"by time {time:.6g} nothing arrives any more and the jobs at node {fullest!r} never finish, so the run "
            "cannot end; let its servers stay up long enough for a job, or give the run a duration"
        )
    return SimulationError(
        f"by time {time:.6g} nothing is left to happen: the network is empty after {offered:,} arrivals and no source "
        "sends more; ask for fewer, or give the run a duration"
    )
