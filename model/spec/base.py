"""The base of every model type: frozen, blind to the letter case of its keys, and raising `ModelError`."""

import unicodedata
from collections.abc import Iterator, Mapping
from inspect import Parameter, Signature
from keyword import iskeyword
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, dataclass_transform, get_type_hints

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, PrivateAttr, ValidationError, model_validator
from pydantic.fields import FieldInfo

from queuecheck.model.errors import ModelError
from queuecheck.model.spec import limits
from queuecheck.model.spec.spelling import shown, suggest
from queuecheck.model.spec.validation_errors import MisplacedKey, Place, explain

if TYPE_CHECKING:
    from pydantic._internal._model_construction import ModelMetaclass
else:
    ModelMetaclass = type(BaseModel)


_FILE_REMEDY = "a file is named in quotes and read only by a whole model, so pass this part to the model as a dict"


@dataclass_transform(kw_only_default=True, field_specifiers=(Field, PrivateAttr))
class _Explained(ModelMetaclass):
    if not TYPE_CHECKING:  # a type checker should read each class's own arguments
        # An __init__ would also run for nested specs, and cut their errors off from their keys.
        def __call__(cls, /, **fields: Any) -> Any:
            try:
                return super().__call__(**fields)
            except ValidationError as error:
                raise explain(error) from None

        # pydantic's own signature comes only after the first use, and shows the validators.
        __signature__ = property(lambda cls: _signature(cls.model_fields), lambda cls, _: None)


def _signature(fields: Mapping[str, FieldInfo]) -> Signature:
    def argument(name: str, field: FieldInfo) -> Parameter:
        default = Parameter.empty if field.is_required() else None if field.default_factory else field.default
        name = field.alias if field.alias and field.alias.isidentifier() and not iskeyword(field.alias) else name
        return Parameter(name, Parameter.KEYWORD_ONLY, default=default, annotation=_bare(field.annotation))

    return Signature([argument(name, field) for name, field in fields.items()])


def _bare(kind: Any) -> Any:
    """A type without the validators that annotate it."""
    return get_type_hints(SimpleNamespace(__annotations__={"kind": kind}))["kind"]


def key_of(written: object) -> str:
    """A keyword key as the code spells it."""
    return "_".join(str(written).lower().replace("-", " ").split())


def entry(table: object, key: str) -> Any:
    """The value under a keyword key in a table that has not been checked yet, or None."""
    items = table.items() if isinstance(table, Mapping) else ()
    return next((value for written, value in items if key_of(written) == key), None)


class Spec(BaseModel, metaclass=_Explained):
    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    @classmethod
    def keys_by_field(cls) -> dict[str, str]:
        return {name: field.alias or name for name, field in cls.model_fields.items()}

    @model_validator(mode="before")
    @classmethod
    def _fold_keys(cls, table: object) -> object:
        if not isinstance(table, Mapping):
            return table
        keys = cls.keys_by_field()
        folded: dict[str, object] = {}
        for written, value in table.items():
            key = keys.get(key_of(written), key_of(written))
            if key not in keys.values():
                remedy = _FILE_REMEDY if key == "file" else suggest(key, keys.values())
                folded[str(written)] = MisplacedKey(key, f"unknown key; {remedy}", keys.values())
            elif key in folded:
                folded[f"{written} "] = MisplacedKey(key, "this key is given twice, in two spellings; keep one", ())
            else:
                folded[key] = value
        return folded

    def _one_of(self, *keys: str) -> str:
        """Which of several keys, that say the same thing in different ways, was given."""
        given = [key for key in keys if key in self.model_fields_set]
        if len(given) != 1:
            found = f"{' and '.join(given)} are given together" if given else "a key is missing"
            raise ValueError(f"{found}; give exactly one of {', '.join(keys)}")
        return given[0]

    def _derive(self, **values: object) -> None:
        """Fill in the fields that follow from the given ones, without counting them as given."""
        self.__dict__.update(values)

    def description(self) -> Any:
        """This spec as a model file would hold it: only what was given, in tables and lists."""
        keys = self.keys_by_field()
        given = self.model_fields_set | {"dist"}
        return {key: as_written(getattr(self, name)) for name, key in keys.items() if name in given}


def specs_in(item: object, place: Place = ()) -> Iterator[tuple[Place, Spec]]:
    """Every spec within a spec, table or list, itself included, with its place."""
    if isinstance(item, Spec):
        yield place, item
        for name, key in item.keys_by_field().items():
            yield from specs_in(getattr(item, name), (*place, key))
    elif isinstance(item, dict | tuple):
        for step, inner in item.items() if isinstance(item, dict) else enumerate(item):
            if not isinstance(inner, Spec):
                break
            yield from specs_in(inner, (*place, step))


def as_written(value: object, depth: int = 0) -> Any:
    """A fresh copy made of dicts, lists and scalars. Text is normalised, so that an accent has one spelling."""
    if depth > limits.NESTING:
        raise ModelError(f"tables and lists nest more than {limits.NESTING} deep; no model needs that")
    if isinstance(value, Spec):
        return value.description()
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        copy = {as_written(key): as_written(item, depth + 1) for key, item in value.items()}
        if len(copy) != len(value):
            raise ModelError(
                f"two of the names {shown(list(value))} differ only in how an accent is stored; rename one"
            )
        return copy
    if isinstance(value, list | tuple | range):
        return [as_written(item, depth + 1) for item in value]
    return unicodedata.normalize("NFC", value) if isinstance(value, str) else value
