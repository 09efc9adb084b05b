"""What a state remembers of a job, and which job is followed."""

from dataclasses import dataclass
from typing import NamedTuple

from queuecheck.analytic.exact.rules.timers import FRESH

NOWHERE = -1
"""No server, no queue, or the way out of the network."""
UNSEEN = -2
"""The class of a waiting job, where it is drawn only when the job leaves its queue."""


class Job(NamedTuple):
    job_class: int
    patience: int = FRESH
    """The phase of its patience, while it may give up."""
    phase: int = FRESH
    """Of its service, if it shares servers."""
    tagged: bool = False
    age: int = 0
    """Its place in the order of arrival, where that is needed and nothing else shows it."""
    new: bool = False
    """Whether it came in this very event and has not been served."""


class Service(NamedTuple):
    """A job or a bulk that has left its queue for a server of its own, and may since have been put aside."""

    rank: int
    job_class: int
    phase: int
    server: int
    jobs: tuple[Job, ...]


class Stop(NamedTuple):
    """A node, and the class as which a job comes there."""

    node: int
    job_class: int


EXIT = Stop(NOWHERE, NOWHERE)
Path = tuple[Stop, ...]
"""The routers that a job passes, and then its destination."""


class Finished(NamedTuple):
    """A job that waits for room at its destination. Its server counts as blocked for `served_class`."""

    job: Job
    server: int
    served_class: int
    path: Path


@dataclass(frozen=True)
class Tagging:
    """A job is followed through one visit to a node, or through the whole network if `node` is None."""

    node: int | None
    job_class: int
    until_served: bool = False
    """Whether it is followed only until its service begins."""
    alone: bool = False
    """Whether only the jobs now at its node can affect it, so that all else may stand still."""
    entering: bool = False
    """Whether the job is yet to be chosen. Every job admitted then gives an outcome in which it is the one."""

    @property
    def place(self) -> tuple[int | None, int]:
        return self.node, self.job_class

    @property
    def isolated(self) -> bool:
        return self.alone and not self.entering
