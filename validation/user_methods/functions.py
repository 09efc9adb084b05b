"""Find a user's function, call it, and read what it returns."""

import functools
import importlib
import inspect
import math
import numbers
import sys
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from queuecheck.model.errors import QueuecheckError, RequestError
from queuecheck.model.results.metrics import Model, Quantity, check_metrics
from queuecheck.model.results.result import KEYS, Result
from queuecheck.model.spec.fields import ALL
from queuecheck.model.spec.spelling import shown, suggest
from queuecheck.validation.subjects import WINDOW, Subject, window_of

Function = Callable[..., object]
_FORMS = 'return {(node, metric): value}, {(node, class, metric): value} or a DataFrame with those columns and "value"'


@contextmanager
def searching(*folders: Path | None) -> Iterator[None]:
    """Let imports find modules in these folders, here and in the workers that start meanwhile. They hide nothing."""
    with ExitStack() as stack:
        for folder in (str(folder.resolve()) for folder in folders if folder):
            sys.path.append(folder)
            stack.callback(sys.path.remove, folder)
        yield


def folder_of(address: str) -> Path:
    file = Path(address.rpartition(":")[0])
    return file.parent if file.suffix == ".py" else Path()


def imported(address: str) -> Function:
    """The function at `module:function` or `folder/file.py:function`. The current folder is searched first."""
    where, _, name = address.rpartition(":")
    file = Path(where)
    folder, module_name = (file.resolve().parent, file.stem) if file.suffix == ".py" else (Path.cwd(), where)
    sys.path.insert(0, str(folder))
    try:
        importlib.invalidate_caches()
        module = importlib.import_module(module_name)
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and module_name.startswith(error.name or "?"):
            raise RequestError(
                f"method: there is no module {shown(where)}; run from its folder, or give its path"
            ) from None
        raise RequestError(f"method: importing {shown(where)} failed with {_failure(error)}; correct it") from error
    finally:
        sys.path.remove(str(folder))
    origin = Path(getattr(module, "__file__", None) or "").resolve()
    beside = folder / f"{module_name}.py"
    if (file.suffix == ".py" or beside.exists()) and origin != beside.resolve():
        raise RequestError(f"method: {shown(where)} is missing, or its name is taken by {origin}; check or rename it")
    function = getattr(module, name, None)
    if not callable(function):
        known = [key for key, item in vars(module).items() if inspect.isfunction(item)]
        raise RequestError(f"method: {shown(where)} has no function {shown(name)}; {suggest(name, known)}")
    found: Function = function
    return found


def name_of(function: object) -> str:
    inner = function.func if isinstance(function, functools.partial) else function
    name = getattr(function, "__name__", None) or getattr(inner, "__name__", type(inner).__name__)
    return "own" if name == "<lambda>" else str(name)


def values_from(
    method: str, function: Function, model: Model, duration: float | None, window: float | None
) -> dict[Subject, float]:
    """Call the function, with the `duration` and `window` if it has arguments of those names and they are given.

    It may raise `UnsupportedError` for a model that it does not cover.
    """
    times = {name: time for name, time in {"duration": duration, "window": window}.items() if time is not None}
    try:
        returned = function(
            model, **{name: times[name] for name in times if name in inspect.signature(function).parameters}
        )
    except QueuecheckError:
        raise
    except Exception as error:
        raise RequestError(f"method {shown(method)} failed with {_failure(error)}; correct it") from error
    values: dict[Subject, float] = {}
    try:
        for key, span, value in _entries(returned):
            if len(key) not in (2, 3) or not all(isinstance(part, str) for part in key):
                raise ValueError(f"{shown(key)} does not name a row; {_FORMS}")
            if not isinstance(value, numbers.Real) or not float(value) > -math.inf:
                raise ValueError(f"{shown(key)} has the value {shown(value)}; give a number, or leave it out")
            quantity = Quantity(key[0], key[1] if len(key) == 3 else ALL, check_metrics(key[-1])[0])
            if values.setdefault(Subject(quantity, span), float(value)) != float(value):
                raise ValueError(f"{shown(key)} has two values; give one")
    except ValueError as error:
        raise RequestError(f"method {shown(method)}: {error}") from None
    return values


def _entries(returned: object) -> Iterator[tuple[tuple[Any, ...], tuple[float, ...], object]]:
    table = returned.table if isinstance(returned, Result) else returned
    if isinstance(table, pd.DataFrame) and {"node", "metric", "value"} <= set(table.columns):
        columns = [column for column in (*KEYS, "value") if column in table.columns]
        spans = map(window_of, table.reindex(columns=WINDOW).to_numpy(float))
        for row, span in zip(table[columns].itertuples(index=False, name=None), spans, strict=True):
            if len(span) == 1:
                raise ValueError(f"{shown(row[:-1])} has only one of start and end; give both or neither")
            if not (span and pd.isna(row[-1])):  # a window may have had no jobs
                yield row[:-1], span, row[-1]
    elif isinstance(table, Mapping | pd.Series):
        for key, value in table.items():
            steps = key if isinstance(key, tuple) else (key,)
            inner = _entries(value) if isinstance(value, Mapping) else [((), (), value)]
            yield from (((*steps, *rest), span, number) for rest, span, number in inner)
    else:
        raise ValueError(f"it returned {type(table).__name__}; {_FORMS}")


def _failure(error: Exception) -> str:
    frames = [frame for frame in traceback.extract_tb(error.__traceback__)[1:] if Path(frame.filename).is_file()]
    own = [frame for frame in frames if "site-packages" not in frame.filename and "importlib" not in frame.filename]
    place = f" ({Path(own[-1].filename).name}, line {own[-1].lineno})" if own else ""
    return f"{type(error).__name__}: {error}{place}"
