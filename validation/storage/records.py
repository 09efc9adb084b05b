"""The records of a file of saved results. Keys that this release does not know are passed over."""

from collections.abc import Iterable
from importlib.metadata import version
from typing import Annotated, Any, Literal

import pandas as pd
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, JsonValue
from pydantic.dataclasses import dataclass

from queuecheck.validation.results.experiment import OK
from queuecheck.validation.storage.values import as_saved
from queuecheck.validation.verdicts import Verdict

PACKAGE_VERSION = version("queuecheck")
NUMBER_COLUMNS = ("value", "simulated", "low", "high", "error", "x", "probability", "start", "end", "estimated_error")

Saved = Annotated[dict[str, Any], BeforeValidator(as_saved)]
"""A table whose keys belong to another part: a model's description, settings, or the evidence of a result."""


@dataclass(frozen=True, kw_only=True, slots=True, config=ConfigDict(populate_by_name=True))
class Row:
    """One row of a table, with None in its empty cells."""

    node: str
    job_class: Annotated[str, Field(alias="class")]
    metric: str | None = None
    method: str
    value: float | None = None
    simulated: float | None = None
    low: float | None = None
    high: float | None = None
    error: float | None = None
    inside: bool | None = None
    verdict: Verdict | None = None
    start: float | None = None
    end: float | None = None
    estimated_error: float | None = None
    status: str = OK
    reason: str | None = None

    def cells(self, columns: Iterable[str]) -> list[object]:
        return [getattr(self, "job_class" if column == "class" else column) for column in columns]


def rows_of(table: pd.DataFrame) -> list[Row]:
    records = table.to_dict("records")
    return [Row(**{str(column): cell for column, cell in row.items() if not pd.isna(cell)}) for row in records]


def table_of(saved: object, columns: list[str]) -> pd.DataFrame:
    """These columns of a table that was read back, with numbers where they were saved as null or "inf"."""
    table = pd.DataFrame(saved, columns=columns)  # type: ignore[call-overload]
    return pd.DataFrame(table.astype({name: float for name in NUMBER_COLUMNS if name in columns}))


class Record(BaseModel):
    def saved(self) -> dict[str, JsonValue]:
        """The record as JSON holds it, without the fields that are at their defaults."""
        return dict(as_saved(self.model_dump(by_alias=True, exclude_defaults=True)))


class Part(Record, extra="allow"):
    """One result. Its other keys are its evidence."""

    notes: list[str]
    rows: list[Row]


class Point(Record):
    """The results at one point of an experiment."""

    key: str = ""
    settings: Saved | None = None
    """Of a sweep's point."""
    load: float | None = None
    outage: float | None = None
    model: Saved | None = None
    """With its `load` and `outage`, of a study's network."""
    rows: list[Row]
    notes: list[str] = []
    runs: list[Saved] = []
    """The evidence of each method and of the simulation."""
    inputs: dict[str, str] = {}
    """The digest of each file that a user's function read."""
    retry: bool = False
    """Whether it failed for a cause that may lie outside the request, so that the next run tries it again."""


class ValidationPoint(Point):
    """The one point of a saved validation."""

    tolerance: float
    confidence: float
    skipped: dict[str, str]
    solutions: dict[str, Part]
    simulation: Part
    convergence: Saved
    distributions: list[Saved]
    """Like `convergence`, tables by column, each with its `node`, `class` and what it is `of`."""


class Options(Record, extra="allow"):
    """The arguments that fix the numbers. Those that reading the results needs are named."""

    methods: list[str] | None
    """None for all that apply."""
    tolerance: float


class SweepOptions(Options):
    vary: dict[str, list[JsonValue]]


class StudyOptions(Options):
    sizes: list[int]
    networks: int
    metric: str


class Header(Record):
    """What was asked."""

    kind: str
    package: str
    fingerprint: str | None = None
    """Experiments with the same fingerprint may share their points."""
    methods: list[str]
    seed: int | None
    options: Options


class ValidationHeader(Header):
    kind: Literal["validation"]
    model: Saved


class SweepHeader(Header):
    kind: Literal["sweep"]
    options: SweepOptions
    model: Saved


class StudyHeader(Header):
    kind: Literal["study"]
    options: StudyOptions


AnyHeader = ValidationHeader | SweepHeader | StudyHeader
