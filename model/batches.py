"""The sizes of batches: fixed, random, or depending on the arrival phase or the operative servers."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import cache
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, TypeAdapter, WithJsonSchema, WrapValidator

from queuecheck.model.spec import limits
from queuecheck.model.spec.base import Spec, entry
from queuecheck.model.spec.fields import FrozenDict, Probability, distinct_sizes, full_table, one_or_table, whole

SINGLE: Mapping[int, float] = FrozenDict({1: 1.0})

_TABLE = (
    WrapValidator(distinct_sizes),
    BeforeValidator(one_or_table),
    AfterValidator(full_table),
    WithJsonSchema({"type": ["integer", "string", "object"], "additionalProperties": {"type": ["number", "string"]}}),
)
Sizes = Annotated[Mapping[Annotated[int, whole(1, limits.BATCH_SIZE)], Probability], *_TABLE]
"""A table of size = probability, in order of size. A single size is read as a table of one entry."""
SizesFromZero = Annotated[Mapping[Annotated[int, whole(0, limits.BATCH_SIZE)], Probability], *_TABLE]


def mean_size(sizes: Mapping[int, float]) -> float:
    return math.fsum(size * probability for size, probability in sizes.items())


def mixture(tables: Iterable[tuple[float, Mapping[int, float]]]) -> dict[int, float]:
    """The sum of tables by size, each with a weight."""
    total: dict[int, float] = defaultdict(float)
    for weight, table in tables:
        for size, amount in table.items():
            total[size] += weight * amount
    return {size: float(amount) for size, amount in sorted(total.items()) if amount > 0}


class BatchByPhase(Spec):
    by_phase: tuple[SizesFromZero, ...] = Field(min_length=1)
    """The batch in each phase of the arrival process, taken just before the arrival."""


class BatchByOperative(Spec):
    by_operative: tuple[SizesFromZero, ...] = Field(min_length=1)
    """The batch with 0, 1, 2, ... operative servers; the last entry holds from there on."""


@cache
def _sizes() -> TypeAdapter[Any]:
    return TypeAdapter(SizesFromZero)


def _read_batch(value: object) -> object:
    if isinstance(value, BatchByPhase | BatchByOperative):
        return value
    if entry(value, "by_phase") is not None:
        return BatchByPhase.model_validate(value)
    if entry(value, "by_operative") is not None:
        return BatchByOperative.model_validate(value)
    return _sizes().validate_python(value)


Batch = Annotated[
    Mapping[int, float] | BatchByPhase | BatchByOperative,
    PlainValidator(_read_batch, json_schema_input_type=SizesFromZero | BatchByPhase | BatchByOperative),
]
