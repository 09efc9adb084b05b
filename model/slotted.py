"""A queue in slotted time: one discrete batch Markov source, S servers and an optional buffer.

At the start of each slot the source changes phase and its batch arrives. Up to S jobs are then served, and leave at
the end of the slot. With J the jobs present during a slot, J' = max(J - S, 0) + the admitted arrivals.
"""

import math
from abc import abstractmethod
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Annotated, Literal, Self

import numpy as np
from pydantic import AfterValidator, PlainValidator, WrapValidator, model_validator

from queuecheck.model.arrays import Floats
from queuecheck.model.batches import SINGLE, Sizes
from queuecheck.model.distributions.times import read_named
from queuecheck.model.document import Document
from queuecheck.model.graphs import phase_shares, require_connected
from queuecheck.model.node import Admission
from queuecheck.model.spec import limits
from queuecheck.model.spec.base import Spec, entry
from queuecheck.model.spec.fields import (
    FROZEN,
    KEYWORD,
    ROUNDING,
    UNLIMITED,
    WHOLE_SCHEMA,
    Limit,
    Name,
    NodeName,
    NonNegativeMatrix,
    Positive,
    Probability,
    Table,
    distinct_sizes,
    whole,
)
from queuecheck.model.spec.validation_errors import Place

MOST_LINES = 200  # the source's matrices take lines ** 3 numbers


class SlottedArrivals(Spec):
    @abstractmethod
    def matrices(self) -> dict[int, Floats]:
        """By batch size k, 0 included: entry (i, j) is P(k jobs arrive and the phase becomes j | phase i)."""

    def phase_shares(self) -> Floats:
        return phase_shares(np.sum(list(self.matrices().values()), axis=0))

    @property
    def jobs_per_slot(self) -> float:
        shares = self.phase_shares()
        return math.fsum(size * float((shares @ matrix).sum()) for size, matrix in self.matrices().items())


class Bernoulli(SlottedArrivals):
    """In each slot, independently, a batch arrives with `probability`."""

    dist: Literal["bernoulli"] = "bernoulli"
    probability: Probability
    batch: Sizes = SINGLE

    def matrices(self) -> dict[int, Floats]:
        chance = min(self.probability, 1.0)
        sizes = {0: 1 - chance} | {size: chance * weight for size, weight in self.batch.items()}
        return {size: np.array([[weight]]) for size, weight in sizes.items() if weight > 0}


class OnOff(SlottedArrivals):
    """Independent lines with geometric on and off periods. Each line that is on sends one job in the slot."""

    dist: Literal["on-off"] = "on-off"
    lines: Annotated[int, whole(1, MOST_LINES), WHOLE_SCHEMA] = 1
    mean_on: Positive
    """Slots in an on period."""
    mean_off: Positive
    """Slots in an off period."""

    @model_validator(mode="after")
    def _last_a_slot(self) -> Self:
        shortest = min(self.mean_on, self.mean_off)
        if shortest < 1:
            raise ValueError(f"a mean period of {shortest:g} is shorter than a slot; give 1 or more")
        if self.mean_on == self.mean_off == 1:
            raise ValueError("lines that switch in every slot never forget how they started; lengthen one period")
        return self

    def matrices(self) -> dict[int, Floats]:
        def binomial(count: int, chance: float) -> list[float]:
            return [math.comb(count, k) * chance**k * (1 - chance) ** (count - k) for k in range(count + 1)]

        phases = range(self.lines + 1)
        stay_on, come_on = 1 - 1 / self.mean_on, 1 / self.mean_off
        changes = np.array([np.convolve(binomial(on, stay_on), binomial(self.lines - on, come_on)) for on in phases])
        return {on: changes * (np.array(phases) == on) for on in phases}


class BatchMarkov(SlottedArrivals):
    """Any discrete batch Markovian arrival process."""

    dist: Literal["markov"] = "markov"
    transitions: Annotated[
        Mapping[Annotated[int, whole(0, limits.BATCH_SIZE)], NonNegativeMatrix], WrapValidator(distinct_sizes), FROZEN
    ]
    """batch size = matrix of the probabilities of that batch together with each change of phase."""

    @model_validator(mode="after")
    def _stochastic(self) -> Self:
        if len({len(matrix) for matrix in self.transitions.values()}) != 1:
            raise ValueError("transitions needs one or more matrices, all of one size; give each a row for each phase")
        total = np.sum([np.array(matrix) for matrix in self.transitions.values()], axis=0)
        for phase, row_sum in enumerate(total.sum(axis=1), start=1):
            if abs(row_sum - 1) > ROUNDING:
                raise ValueError(f"row {phase} sums to {row_sum:.12g} over all the matrices; make it sum to 1")
        require_connected(total)
        return self

    def matrices(self) -> dict[int, Floats]:
        return {size: np.array(matrix) for size, matrix in self.transitions.items() if np.any(matrix)}


_KINDS: dict[str, type[Spec]] = {"bernoulli": Bernoulli, "on-off": OnOff, "markov": BatchMarkov}


def _read_arrivals(value: object) -> Spec:
    if not isinstance(value, SlottedArrivals):
        if not isinstance(value, Mapping) or entry(value, "dist") is None:
            raise ValueError(f"slotted arrivals need a table with dist; choose from {', '.join(_KINDS)}")
        value = read_named(value, _KINDS)
    assert isinstance(value, SlottedArrivals)
    if not any(value.matrices()):
        raise ValueError("nothing ever arrives; give a batch a positive probability")
    return value


class SlottedSource(Spec):
    to: NodeName
    arrivals: Annotated[
        SlottedArrivals, PlainValidator(_read_arrivals, json_schema_input_type=Bernoulli | OnOff | BatchMarkov)
    ]


class SlottedNode(Spec):
    servers: Annotated[int, whole(1, limits.SERVERS), WHOLE_SCHEMA] = 1
    """Most jobs served in one slot, first come first served."""
    capacity: Limit = UNLIMITED
    """Most jobs present during a slot, those in service included."""
    admission: Annotated[Admission, KEYWORD] = "partial"
    """What becomes of a batch that does not fit."""


def _just_one(table: Mapping[str, object]) -> Mapping[str, object]:
    if len(table) != 1:
        raise ValueError(f"there are {len(table)}; a slotted model has exactly one")
    return table


class SlottedQueue(Document):
    """A queue in slotted time, with one entry in `sources` and one in `nodes`. Its times are counted in slots.

    >>> cells = {"to": "link", "arrivals": {"dist": "bernoulli", "probability": 0.4, "batch": 2}}
    >>> model = qc.SlottedQueue(sources={"cells": cells}, nodes={"link": {"capacity": 20}})
    """

    kind: Annotated[Literal["slotted"], KEYWORD] = "slotted"
    sources: Annotated[Mapping[Name, SlottedSource], AfterValidator(_just_one), FROZEN]
    nodes: Annotated[Mapping[Name, SlottedNode], AfterValidator(_just_one), FROZEN]

    if TYPE_CHECKING:  # what may be given, which is more than what is kept

        def __init__(
            self,
            *,
            schema_address: str | None = None,
            version: int = 1,
            name: str = "",
            parameters: Mapping[str, float | str] = ...,
            kind: Literal["slotted"] = "slotted",
            sources: Mapping[str, Table],
            nodes: Mapping[str, Table],
        ) -> None: ...

    @property
    def arrivals(self) -> SlottedArrivals:
        return next(iter(self.sources.values())).arrivals

    @property
    def node_name(self) -> str:
        return next(iter(self.nodes))

    @property
    def node(self) -> SlottedNode:
        return self.nodes[self.node_name]

    @property
    def capacity(self) -> int | None:
        """None if the buffer is unlimited."""
        return self.node.capacity if isinstance(self.node.capacity, int) else None

    def description(self) -> dict[str, object]:
        written = super().description()
        return written if entry(written, "kind") else {"kind": self.kind, **written}

    def ineffective_settings(self) -> Iterable[tuple[Place, str]]:
        if "admission" in self.node.model_fields_set and self.capacity is None:
            yield ("nodes", self.node_name, "admission"), "the node has no capacity"
