"""A user's model and functions as bytes, in which lambdas and loose scripts pass through any executor."""

import pickle
import sys
import sysconfig
from contextlib import ExitStack, suppress
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from queuecheck.model.errors import RequestError

_STDLIB = sysconfig.get_path("stdlib")


def pack(*values: object) -> list[bytes]:
    """Each value by itself. A user's own modules go whole, because a worker may not be able to import them."""
    registered = cloudpickle.list_registry_pickle_by_value()
    with suppress(Exception), ExitStack() as stack:  # a user's objects can raise anything while they are pickled
        for name, module in list(sys.modules.items()):
            if name not in registered and _is_loose_file(name, module):
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        return [cloudpickle.dumps(value) for value in values]
    try:  # a worker may yet be able to import the code, with whatever in it cannot be sent
        return [cloudpickle.dumps(value) for value in values]
    except Exception as error:
        raise RequestError(
            f"a Python function of yours cannot be sent to the workers ({error}); use one worker, with workers=1"
        ) from error


def unpack(packed: bytes) -> Any:
    try:
        return pickle.loads(packed)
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
    return {"site-packages", "dist-packages"}.isdisjoint(Path(file).parts) and not Path(file).is_relative_to(_STDLIB)


def _is_loose_file(name: str, module: object) -> bool:
    """A package may be a whole library under development, which is better imported than sent."""
    in_package = hasattr(sys.modules.get(name.partition(".")[0]), "__path__")
    return not in_package and isinstance(module, ModuleType) and module.__name__ == name and is_users_own(name)
