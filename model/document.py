"""What all kinds of model share: a version, a name, parameters, and the description that they were built from."""

import math
import warnings
from collections.abc import Iterable, Mapping
from contextvars import ContextVar
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, NamedTuple, Self

from pydantic import (
    BeforeValidator,
    Field,
    ModelWrapValidatorHandler,
    PrivateAttr,
    ValidationError,
    model_validator,
)

from queuecheck.model.data.columns import fill_in_columns
from queuecheck.model.errors import QueuecheckWarning
from queuecheck.model.features import Feature, Uses
from queuecheck.model.features.keys import uses_in
from queuecheck.model.spec import limits, scope
from queuecheck.model.spec.base import Spec, as_written, entry, key_of
from queuecheck.model.spec.fields import FROZEN, FrozenDict, Number
from queuecheck.model.spec.settings import apply_settings
from queuecheck.model.spec.spelling import shown
from queuecheck.model.spec.validation_errors import Place, explain, path

FORMAT_VERSION = 1
_FOLDER = ContextVar("folder", default=Path())
_MOST_ENTRIES = {
    "nodes": limits.NODES,
    "sources": limits.SOURCES,
    "classes": limits.CLASSES,
    "crews": limits.NODES,
    "sites": limits.SITES,
    "users": limits.SOURCES,
}


def _known_version(version: object) -> int:
    if isinstance(version, bool) or version not in (FORMAT_VERSION, str(FORMAT_VERSION)):
        raise ValueError(f"{shown(version)} is not a format that this release reads; write 1, or upgrade queuecheck")
    return FORMAT_VERSION


def _parameter_name(name: object) -> object:
    if not isinstance(name, str) or not name.isidentifier():
        raise ValueError(
            f"{shown(name)} cannot be used in arithmetic; use letters, digits and _, and begin with a letter"
        )
    return name


class StoredValue(NamedTuple):
    """A result that another tool left in its file."""

    quantity: tuple[str, str, str]
    value: float
    parameters: Mapping[str, float]
    """Where it holds, if it is a step of a what-if analysis."""


class Document(Spec):
    schema_address: str | None = Field(default=None, alias="$schema", repr=False)
    """Tells an editor where the JSON Schema is."""
    version: Annotated[int, BeforeValidator(_known_version)] = FORMAT_VERSION
    """The version of the file format."""
    name: str = ""
    """A title for tables, plots and reports."""
    parameters: Annotated[Mapping[Annotated[str, BeforeValidator(_parameter_name)], Number], FROZEN] = FrozenDict()
    """Named numbers. Any number in the model may be a string of arithmetic on them."""

    _written: dict[str, Any] = PrivateAttr(default_factory=dict)
    _stored: tuple[StoredValue, ...] = PrivateAttr(default=())
    _data_files: tuple[Path, ...] = PrivateAttr(default=())

    @classmethod
    def from_description(cls, description: Mapping[str, Any], folder: Path = Path()) -> Self:
        """Build a model from the tables and lists that a file holds. Its CSV files are looked for in `folder`."""
        token = _FOLDER.set(folder)
        try:
            return cls.model_validate(description)
        except ValidationError as error:
            raise explain(error) from None
        finally:
            _FOLDER.reset(token)

    @property
    def data_files(self) -> tuple[Path, ...]:
        """The CSV files that were read into the model."""
        return self._data_files

    def description(self) -> dict[str, Any]:
        """A copy of the model as it was written, with its arithmetic intact and the columns of its files filled in."""
        written: dict[str, Any] = as_written(self._written)
        return written

    def with_settings(self, settings: Mapping[str, object] | None = None, /, **parameters: object) -> Self:
        """A new model with parameters or dotted paths changed: `{"load": 2, "nodes.pool.capacity": 100}`."""
        changes = {**(settings or {}), **parameters}
        model = self.from_description(apply_settings(self._written, changes))
        model._data_files = (*self._data_files, *model._data_files)
        return model.with_stored(self._stored, changes)

    def with_stored(self, values: Iterable[StoredValue], changes: Mapping[str, object]) -> Self:
        """Keep another tool's results, unless there are `changes` to the model beyond those of its what-if analysis."""
        self._stored = tuple(value for value in values if changes.keys() <= value.parameters.keys())
        return self

    @property
    def stored_results(self) -> dict[tuple[str, str, str], float]:
        """What JMT's file holds for this very model, by node, class and metric."""
        return {
            each.quantity: each.value
            for each in self._stored
            if all(math.isclose(self.parameters[name], value, rel_tol=1e-9) for name, value in each.parameters.items())
        }

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """An unchecked copy, without what was worked out from the old values."""
        copy = super().model_copy(update=update, deep=deep)
        for name in copy.__dict__.keys() - type(self).model_fields.keys():
            del copy.__dict__[name]
        return copy

    @cached_property
    def features(self) -> Uses:
        """Each use of a feature, with its place. A setting that can have no effect uses none."""
        ineffective = {place for place, _ in self.ineffective_settings()}
        return Uses(
            use
            for use in uses_in(self)
            # Even an unused Python object is read, and what is not known cannot be known to have no effect.
            if use.feature in (Feature.PYTHON_TIMES, Feature.PYTHON_ROUTING)
            or not isinstance(use.feature, Feature)
            or ineffective.isdisjoint(use.place[: depth + 1] for depth in range(len(use.place)))
        )

    @model_validator(mode="wrap")
    @classmethod
    def _check_in_scope(cls, given: object, check: ModelWrapValidatorHandler[Self]) -> Self:
        if not isinstance(given, Mapping):
            return check(given)
        written = as_written(given)
        files = fill_in_columns(written, _FOLDER.get())
        tables = {key: entry(written, key) for key in ("parameters", *_MOST_ENTRIES)}
        tables = {key: table if isinstance(table, Mapping) else {} for key, table in tables.items()}
        for key, most in _MOST_ENTRIES.items():
            if len(tables[key]) > most:
                raise ValueError(f"{key}: there are {len(tables[key]):,}, over the limit of {most:,}; use fewer")
        names = scope.Scope(tables["parameters"], tables["nodes"] or None, tables["classes"], tables["crews"])
        with scope.entered(names):
            deferred = {name: scope.Parameter(name) for name in tables["parameters"]}
            model = check(
                {key: deferred or item if key_of(key) == "parameters" else item for key, item in written.items()}
            )
        model._written, model._data_files = written, tuple(files)
        model._check_rules()
        unused = [(("parameters", name), "nothing uses it") for name in model.parameters if name not in names.used]
        for place, reason in (*unused, *model.ineffective_settings()):
            warnings.warn(f"{path(*place)} has no effect: {reason}", QueuecheckWarning, stacklevel=2)
        for warning in model._warnings():
            warnings.warn(warning, QueuecheckWarning, stacklevel=2)
        return model

    def _check_rules(self) -> None:
        """Raise `ModelError` for the rules that span several keys."""

    def _warnings(self) -> Iterable[str]:
        """What else is allowed, but seldom meant."""
        return ()

    def ineffective_settings(self) -> Iterable[tuple[Place, str]]:
        """Each setting that can have no effect, with the reason."""
        return ()
