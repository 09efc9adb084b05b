"""Where jobs come from, and the classes that they belong to."""

from collections.abc import Mapping
from typing import Annotated, Self

from pydantic import AfterValidator, BeforeValidator, Field, WithJsonSchema, model_validator

from queuecheck.model.arrivals import Arrivals, Modulated, RateByJobs, RateByOperative
from queuecheck.model.batches import SINGLE, Batch, BatchByOperative, BatchByPhase
from queuecheck.model.spec.base import Spec
from queuecheck.model.spec.fields import ClassName, NodeName, Number, Probability, full_table, one_or_table

Destinations = Annotated[
    Mapping[NodeName, Probability],
    BeforeValidator(one_or_table),
    AfterValidator(full_table),
    WithJsonSchema({"type": ["string", "object"], "additionalProperties": {"type": ["number", "string"]}}),
]


class JobClass(Spec):
    """A kind of job. A job keeps its class from entry to exit."""

    priority: Number = 0
    """Smaller goes first."""


class Source(Spec):
    """A stream of jobs from outside. In Python, the key `class` is written `job_class`."""

    to: Destinations
    """A node, or a table of node = probability. A batch goes to one node whole."""
    job_class: ClassName | None = Field(default=None, alias="class")
    """The class of its jobs; needed when the model has several."""
    arrivals: Arrivals
    """The time between batches, or another arrival process."""
    batch: Batch = SINGLE
    """A size, a table of size = probability, or a list of those under by_phase or by_operative."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.depends_on_node and len(self.to) > 1:
            raise ValueError("arrivals that depend on a node's state need a single node in `to`; use one source a node")
        if isinstance(self.batch, BatchByPhase):
            if not isinstance(self.arrivals, Modulated):
                raise ValueError('batch.by_phase needs arrivals with phases; use dist = "mmpp" or "map"')
            given, phases = len(self.batch.by_phase), len(self.arrivals.switching)
            if given != phases:
                raise ValueError(f"batch.by_phase has {given} entries for {phases} phases; give one for each")
        return self

    @property
    def depends_on_node(self) -> bool:
        return isinstance(self.arrivals, RateByJobs | RateByOperative) or isinstance(self.batch, BatchByOperative)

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
