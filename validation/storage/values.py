"""Values and models as JSON holds them."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NoReturn

from queuecheck.model.errors import QueuecheckWarning, RequestError
from queuecheck.model.files.reading import build
from queuecheck.model.results.metrics import Model
from queuecheck.model.spec.base import as_written
from queuecheck.model.spec.spelling import shown

_PYTHON_OBJECT = "python/object"  # no name in a model can hold a slash


def as_saved(value: object) -> Any:
    """A value as it will read back, so that a resumed run cannot differ from one that never stopped."""
    match value:
        case dict():
            return {str(key): as_saved(item) for key, item in value.items()}
        case list() | tuple():
            return [as_saved(item) for item in value]
        case float() if not math.isfinite(value):
            return None if math.isnan(value) else str(value)
        case None | str() | int() | float():
            return value
    return {_PYTHON_OBJECT: shown(value)} if (simple := as_written(value)) is value else as_saved(simple)


def saved_model(description: Mapping[str, object]) -> Model:
    """The model that a header describes. Its Python objects are gone, so it can be shown but not always run."""

    def restored(value: Any) -> Any:
        if isinstance(value, list):
            return [restored(item) for item in value]
        if not isinstance(value, dict):
            return value
        if _PYTHON_OBJECT in value:
            return _Absent(value[_PYTHON_OBJECT])
        return {key: restored(item) for key, item in value.items()}

    with warnings.catch_warnings(action="ignore", category=QueuecheckWarning):
        return build(restored(dict(description)))


@dataclass(frozen=True)
class _Absent:
    name: str

    def __call__(self, generator: object) -> NoReturn:
        raise RequestError(f"saved results cannot hold the Python object {self.name}; build the model again to run it")

    def __repr__(self) -> str:
        return self.name
