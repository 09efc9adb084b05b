"""A digest of a request that changes whenever its answer could, down to the code of a user's functions."""

import dis
import hashlib
import importlib.util
import io
import pickle
import sys
import uuid
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from types import BuiltinFunctionType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

from queuecheck.sim.runs.packing import code_digest, in_library, is_users_own

_OF_CLASS_MACHINERY = ("__dict__", "__weakref__", "_abc_impl", "__slotnames__")


def fingerprint(request: object) -> str:
    """The same in every process for the same request. What cannot be inspected gets a digest that never recurs."""
    stream = io.BytesIO()
    stream.write(code_digest())
    try:
        _Describer(stream).dump(request)
    except Exception:  # a user's objects can raise anything while they are pickled
        return uuid.uuid4().hex
    return hashlib.sha256(stream.getvalue()).hexdigest()[:32]


class _Describer(cloudpickle.Pickler):  # type: ignore[misc]
    """Writes a user's code by content where pickle would write only its name. The bytes are never read back."""

    def __init__(self, stream: io.BytesIO) -> None:
        super().__init__(stream)
        self.fast = True  # no memo, so that the bytes do not depend on which equal objects are shared
        self._seen: dict[int, tuple[int, object]] = {}

    def persistent_id(self, item: Any) -> object:
        if isinstance(item, set | frozenset):
            return ["set", sorted(map(fingerprint, item))]
        if isinstance(item, np.random.RandomState):  # frozen scipy distributions hold one, which is never drawn from
            return "random state"
        if isinstance(item, BuiltinFunctionType) and isinstance(item.__self__, ModuleType):
            return [item.__name__, item.__self__]  # a user's extension module counts by its file
        if isinstance(item, CodeType):
            return [item.co_code, item.co_consts, item.co_names, item.co_varnames]
        if not isinstance(item, FunctionType | ModuleType | type) and not _is_users_wrapper(item):
            return None
        if id(item) in self._seen:
            return self._seen[id(item)][0]
        self._seen[id(item)] = (len(self._seen), item)
        return _contents(item)


def _is_users_wrapper(item: object) -> bool:
    """Whether this is a function of a user's inside an object, such as a cache, that pickle would only name."""
    if not callable(item) or isinstance(item, MethodType):
        return False
    with suppress(Exception):
        if not isinstance(item.__reduce_ex__(pickle.HIGHEST_PROTOCOL), str) and "__wrapped__" not in vars(item):
            return False
        return isinstance(module := item.__module__, str) and is_users_own(module)
    return False


def _contents(item: Any) -> list[object]:
    if not isinstance(item, FunctionType | ModuleType | type):
        return [type(item), item.__wrapped__, sorted(vars(item).items())]  # compiled code has none of these, and raises
    module = item.__name__ if isinstance(item, ModuleType) else item.__module__
    if not is_users_own(module):
        release = getattr(sys.modules.get(module.partition(".")[0]), "__version__", None)
        wrapped = _closure(item) if isinstance(item, FunctionType) and "<locals>" in item.__qualname__ else None
        return [module, getattr(item, "__qualname__", ""), str(release), _source(module), wrapped]
    if isinstance(item, ModuleType):
        if not str(getattr(item, "__file__", None) or ".py").endswith(".py"):
            return [Path(str(item.__file__)).read_bytes()]
        return [[name, value] for name, value in sorted(vars(item).items()) if not name.startswith("__")]
    if isinstance(item, type):
        members = {name: value for name, value in vars(item).items() if name not in _OF_CLASS_MACHINERY}
        return [item.__qualname__, item.__bases__, sorted(members.items())]
    steps = list(_instructions(item.__code__))
    names = sorted({step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")})
    used = [[name, item.__globals__[name]] for name in names if name in item.__globals__]
    imported = [
        _imported(step.argval, level.argval, members.argval, item.__globals__)
        for level, members, step in zip(steps, steps[1:], steps[2:], strict=False)
        if step.opname == "IMPORT_NAME"
    ]
    return [item.__code__, item.__defaults__, item.__kwdefaults__, vars(item), _closure(item), used, imported]


def _imported(name: str, level: int, members: tuple[str, ...] | None, namespace: dict[str, Any]) -> object:
    """What an import inside a function brings. A user's module is loaded now, to follow it to what it calls."""
    with suppress(ImportError):
        top = None if level else importlib.util.find_spec(name.partition(".")[0])
        places = [*(top.submodule_search_locations or ()), *([top.origin] if top.has_location else ())] if top else []
        if level or (not name.startswith("queuecheck") and not all(in_library(Path(str(place))) for place in places)):
            return __import__(name, namespace, None, members or (), level)
    return _source(name)


def _closure(function: FunctionType) -> list[object]:
    return [cell.cell_contents for cell in function.__closure__ or ()]


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from (step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG")
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)


def _source(module: str) -> bytes:
    """The file of a module, if it can be found."""
    with suppress(ImportError, ValueError, OSError):
        spec = importlib.util.find_spec(module)
        if spec and spec.origin and spec.origin.endswith(".py"):
            return hashlib.sha256(Path(spec.origin).read_bytes()).digest()
    return b""
