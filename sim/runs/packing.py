"""A user's model and functions as bytes, in which lambdas and loose scripts pass through any executor."""

import hashlib
import io
import pickle
import sys
import sysconfig
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache, lru_cache
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from queuecheck.model.errors import RequestError

_STDLIB = sysconfig.get_path("stdlib")
_PARTS = ("model", "sim", "analytic", "validation", "planning")
_CACHED = type(cache(print))


def pack(*values: object) -> list[bytes]:
    """Each value by itself. A user's own modules go whole, because a worker may not be able to import them."""
    registered = cloudpickle.list_registry_pickle_by_value()
    with suppress(Exception), ExitStack() as stack:  # a user's objects can raise anything while they are pickled
        for name, module in list(sys.modules.items()):
            if name not in registered and _is_loose_file(name, module):
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        return list(map(_packed, values))
    try:  # a worker may yet be able to import the code, with whatever in it cannot be sent
        return list(map(_packed, values))
    except Exception as error:
        raise RequestError(
            f"a Python function of yours cannot be sent to the workers ({error}); use one worker, with workers=1"
        ) from error


def unpack(packed: bytes) -> Any:
    if not packed.startswith(code_digest()):
        raise RequestError(
            "a worker has other code of queuecheck than this process, so their numbers could differ; "
            "install the same code on every worker, and restart it"
        )
    try:
        return pickle.loads(memoryview(packed)[len(code_digest()) :])
    except ImportError as error:
        raise RequestError(f"a worker cannot load your code ({error}); install it there, or use one worker") from None


def is_users_own(module_name: str | None) -> bool:
    """Whether a module can be edited between two runs, unlike an installed library."""
    module = sys.modules.get(module_name or "")
    if module is None or module_name == "__main__":
        return True
    file = getattr(module, "__file__", None)
    if not file or module.__name__.partition(".")[0] == "queuecheck":
        return False
    return not in_library(Path(file))


def in_library(file: Path) -> bool:
    return not {"site-packages", "dist-packages"}.isdisjoint(file.parts) or file.is_relative_to(_STDLIB)


@cache
def code_digest() -> bytes:
    """Of the code that makes the numbers, which can change in a checkout while the version stays."""
    digest, root = hashlib.sha256(), Path(__file__).parents[2]
    files = {file.relative_to(root).parts: file for part in _PARTS for file in (root / part).rglob("*.py")}
    for parts in sorted(parts for parts in files if {"plots", "report"}.isdisjoint(parts)):
        digest.update(files[parts].read_bytes().replace(b"\r\n", b"\n"))
    return digest.digest()


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, item: Any) -> Any:
        # Pickle would send only the name of a cached function, even from a module that goes whole.
        if isinstance(item, _CACHED) and is_users_own(item.__module__):
            return _cached, (item.__wrapped__, item.cache_parameters())
        return super().reducer_override(item)


def _cached(function: Callable[..., object], parameters: dict[str, Any]) -> object:
    return lru_cache(**parameters)(function)


def _packed(value: object) -> bytes:
    with io.BytesIO() as file:
        file.write(code_digest())
        _Pickler(file).dump(value)
        return file.getvalue()


def _is_loose_file(name: str, module: object) -> bool:
    """A package may be a whole library under development, which is better imported than sent."""
    in_package = hasattr(sys.modules.get(name.partition(".")[0]), "__path__")
    return not in_package and isinstance(module, ModuleType) and module.__name__ == name and is_users_own(name)
