"""Where jobs come from, and the classes that they belong to."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Literal, Self, assert_never

from pydantic import Field, model_validator

from queuecheck.model.arrivals import (
    Arrivals,
    Map,
    Modulated,
    NoArrivals,
    RateByJobs,
    RateByOperative,
    Saturated,
    ScriptedArrivals,
)
from queuecheck.model.batches import SINGLE, Batch, BatchByOperative, BatchByPhase, mean_size, mixture
from queuecheck.model.components.routing import Destinations, Dispatch, DispatchRule
from queuecheck.model.components.timetables import RateTimetable
from queuecheck.model.distributions.base import Distribution
from queuecheck.model.distributions.times import TimeLike
from queuecheck.model.spec.base import Spec
from queuecheck.model.spec.fields import (
    ClassName,
    Count,
    Flag,
    JobCount,
    NodeName,
    Number,
    Table,
)


class JobClass(Spec):
    """A kind of job."""

    priority: Number = 0
    """Smaller goes first."""
    population: JobCount = 0
    """The jobs of a closed class, which never leave."""
    reference: NodeName | None = None
    """Where they start, and where their cycles are counted."""

    @model_validator(mode="after")
    def _starts_somewhere(self) -> Self:
        if self.population and self.reference is None:
            raise ValueError("a closed class needs a reference node, at which its jobs start; add reference")
        return self


class Source(Spec):
    """Jobs from outside: `arrivals` of a `batch` at a time, of a `job_class` (`class` in a file), sent `to` a node.

    >>> calls = qc.Source(to="desk", arrivals=qc.Exponential(rate=0.5), batch={1: 0.9, 2: 0.1})
    """

    to: Destinations
    """A node, a list of nodes, or a table of node = probability. A batch goes to one node whole."""
    dispatch: Dispatch = "random"
    """How one of a list of nodes is chosen."""
    skip_down: Flag = False
    """Dispatch leaves out the nodes that have no operative server, unless all are so."""
    job_class: ClassName | None = Field(default=None, alias="class")
    """The class of its jobs; needed when the model has several."""
    arrivals: Arrivals
    """The time between batches, or another arrival process."""
    batch: Batch = SINGLE
    """A size, a table of size = probability, or a list of those under by_phase or by_operative."""

    if TYPE_CHECKING:  # what may be given, which is more than what is kept

        def __init__(
            self,
            *,
            to: str | Sequence[str] | Table,
            dispatch: DispatchRule | Table = "random",
            skip_down: bool = False,
            job_class: str | None = None,
            arrivals: TimeLike | Arrivals | Literal["saturated"],
            batch: Count | Table = 1,
        ) -> None: ...

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.depends_on_node and len(self.to) > 1:
            raise ValueError("arrivals that depend on a node's state need a single node in `to`; use one source a node")
        if self.is_saturated and self.batch != SINGLE:
            raise ValueError("a saturated source sends one job for each free server; remove batch")
        if isinstance(self.batch, BatchByPhase):
            if not isinstance(self.arrivals, Modulated):
                raise ValueError('batch.by_phase needs arrivals with phases; use dist = "mmpp" or "map"')
            given, phases = len(self.batch.by_phase), len(self.arrivals.switching)
            if given != phases:
                raise ValueError(f"batch.by_phase has {given} entries for {phases} phases; give one for each")
        return self

    @property
    def depends_on_node(self) -> bool:
        by_state = isinstance(self.arrivals, RateByJobs | RateByOperative | Saturated)
        return by_state or isinstance(self.batch, BatchByOperative)

    @property
    def is_saturated(self) -> bool:
        return isinstance(self.arrivals, Saturated)

    @property
    def is_silent(self) -> bool:
        """Whether it never sends a job, because its rates or its batches are all 0."""
        rates = [getattr(self.arrivals, key, None) for key in ("rates", "rate_by_jobs", "rate_by_operative")]
        if isinstance(self.arrivals, Map):
            rates = [self.arrivals.arriving_rates().ravel()]
        unrated = any(listed is not None and not any(listed) for listed in rates)
        return unrated or isinstance(self.arrivals, NoArrivals) or not self.largest_batch

    @property
    def batch_tables(self) -> tuple[Mapping[int, float], ...]:
        """Every table of size = probability that can apply."""
        if isinstance(self.batch, BatchByPhase):
            return self.batch.by_phase
        return self.batch.by_operative if isinstance(self.batch, BatchByOperative) else (self.batch,)

    @property
    def largest_batch(self) -> int:
        return max(max(sizes) for sizes in self.batch_tables)

    def batch_sizes(self, phase: int = 0, operative: int = 0) -> Mapping[int, float]:
        """The table of size = probability in an arrival phase, with so many operative servers."""
        tables = self.batch_tables
        return tables[phase if isinstance(self.batch, BatchByPhase) else min(operative, len(tables) - 1)]

    @property
    def is_poisson(self) -> bool:
        """Whether independent batches come as a Poisson process, at one rate whatever the state of the network."""
        if isinstance(self.arrivals, Modulated):
            return len(self.arrivals.switching) == 1 and not self.depends_on_node
        exponential = isinstance(self.arrivals, Distribution) and self.arrivals.exponential_rate is not None
        return exponential and not self.depends_on_node

    def batch_rates(self, operative: int = 0, jobs: int = 0) -> dict[int, float]:
        """The long-run batches per unit time by size, while its node has so many operative servers and jobs.

        The table is empty for arrivals that end, are saturated, or have an infinite or unknown mean interarrival time.
        Empty batches are under size 0.
        """
        match self.arrivals:
            case Modulated():
                rates = list(self.arrivals.rates_by_phase())
            case RateByJobs():
                rates = [self.arrivals.rate(jobs)]
            case RateByOperative():
                rates = [self.arrivals.rate(operative)]
            case Distribution():
                rates = [1 / self.arrivals.mean]
            case RateTimetable():
                rates = [self.arrivals.mean]
            case ScriptedArrivals() | NoArrivals() | Saturated():
                rates = []
            case _:
                assert_never(self.arrivals)
        return mixture((rate, self.batch_sizes(phase, operative)) for phase, rate in enumerate(rates))

    def batch_rate(self, operative: int = 0, jobs: int = 0) -> float:
        """The mean arrival rate in batches, in that state of its node."""
        return sum(self.batch_rates(operative, jobs).values())

    def job_rate(self, operative: int = 0, jobs: int = 0) -> float:
        """The mean arrival rate in jobs, in that state of its node."""
        return mean_size(self.batch_rates(operative, jobs))
