"""Describe a queueing network once, solve it, simulate it, and see which answers can be trusted."""

from importlib import import_module
from typing import Any

import lazy_loader

# Each name of __init__.pyi is imported when first used, so that importing the package, and `--help`, cost nothing.
_public, _, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version(__name__)
    return import_module(f"{__name__}.analytic") if name == "analytic" else _public(name)


def __dir__() -> list[str]:
    return [*__all__, "__version__", "analytic"]
