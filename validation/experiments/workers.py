"""Run points in this process, on local workers or on a user's executor, and hand each over as it finishes."""

import sys
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Executor, Future, as_completed
from contextlib import contextmanager
from importlib import import_module
from types import ModuleType

import cloudpickle
from threadpoolctl import threadpool_limits

from queuecheck.model.errors import RequestError
from queuecheck.model.results.metrics import Model
from queuecheck.model.spec.spelling import shown
from queuecheck.sim.runs.executors import local_executor, watching_workers, worker_count
from queuecheck.validation.experiments.points import Request, evaluate
from queuecheck.validation.storage.archive import Record
from queuecheck.validation.storage.fingerprint import is_users_own

Keep = Callable[[str, Record], None]
_SECONDS_WORTH_A_POOL = 4.0


def check_workers(workers: object, executor: object) -> None:
    if workers is not None:
        worker_count(workers)
    if executor is not None and not isinstance(executor, Executor):
        raise RequestError(f"executor: {shown(executor)} is not an executor; give one from concurrent.futures")
    if workers is not None and executor is not None:
        raise RequestError("workers has no effect with an executor, which has its own; give one of them")


def run_points(
    models: Mapping[str, Model], request: Request, keep: Keep, workers: int | None, executor: Executor | None
) -> None:
    """Call `keep` with the key and the record of each model, in the order in which they finish."""
    waiting = dict(models)
    with _one_thread():
        if len(waiting) == 1 and request.simulation is not None:
            key, model = waiting.popitem()
            keep(key, evaluate(model, request, workers, executor))
        elif executor is not None:
            _spread(waiting, request, keep, executor, cancel=True)
        else:
            _run_locally(waiting, request, keep, workers)


def _run_locally(waiting: dict[str, Model], request: Request, keep: Keep, workers: int | None) -> None:
    count = worker_count(workers)
    start, done = time.monotonic(), 0

    def worth_a_pool() -> bool:
        if min(count, len(waiting)) == 1:
            return False
        if workers or request.simulation is not None:
            return True
        # Workers take seconds to start, and most sweeps without simulation are over by then.
        spent = time.monotonic() - start
        return min(spent, spent / max(done, 1) * len(waiting)) > _SECONDS_WORTH_A_POOL

    while waiting and not worth_a_pool():
        key = next(iter(waiting))
        keep(key, evaluate(waiting.pop(key), request))
        done += 1
    if waiting:
        with local_executor(min(count, len(waiting))) as executor:
            # These workers are killed at the end, and loky trips over futures that were cancelled before that.
            _spread(waiting, request, keep, executor, cancel=False)


def _spread(models: Mapping[str, Model], request: Request, keep: Keep, executor: Executor, cancel: bool) -> None:
    futures: dict[Future[Record], str] = {}
    try:
        with watching_workers(". Points that were saved are not redone"):
            with _own_code_by_value():
                packs = _packed([request, *models.values()])
            # Failing that, a worker may be able to import the code, with whatever in it cannot be sent.
            packed, *packed_models = packs or _packed([request, *models.values()], required=True)
            # Sweeps mostly rise towards their slowest points; starting with those leaves no worker idle at the end.
            for key, model in reversed(list(zip(models, packed_models, strict=True))):
                futures[executor.submit(_evaluate_packed, model, packed)] = key
            for future in as_completed(futures):
                keep(futures[future], future.result())
    finally:
        for future in futures if cancel else ():
            future.cancel()


@contextmanager
def _own_code_by_value() -> Iterator[None]:
    """Send a user's own modules whole, because a worker may not be able to import them."""
    registered = cloudpickle.list_registry_pickle_by_value()
    own = [
        module
        for name, module in list(sys.modules.items())
        if name not in registered
        and isinstance(module, ModuleType)
        and module.__name__ == name
        and _is_loose_file(name)
    ]
    for module in own:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in own:
            cloudpickle.unregister_pickle_by_value(module)


def _is_loose_file(name: str) -> bool:
    """A package may be a whole library under development, which is better imported than sent."""
    return is_users_own(name) and not hasattr(sys.modules.get(name.partition(".")[0]), "__path__")


def _packed(values: list[object], required: bool = False) -> list[bytes]:
    try:
        return [cloudpickle.dumps(value) for value in values]
    except Exception as error:  # a user's objects can raise anything while they are pickled
        if not required:
            return []
        raise RequestError(
            f"a Python function in the model or the methods cannot be sent to the workers ({error}); use one worker"
        ) from error


def _evaluate_packed(model: bytes, request: bytes) -> Record:
    try:
        unpacked = cloudpickle.loads(model), cloudpickle.loads(request)
    except ImportError as error:
        raise RequestError(f"a worker cannot load your code ({error}); install it there, or use one worker") from None
    with _one_thread():
        return evaluate(*unpacked)


@contextmanager
def _one_thread() -> Iterator[None]:
    """The number of threads in a matrix product changes its last digits."""
    import_module("scipy.linalg")  # only libraries that are loaded can be limited
    with threadpool_limits(1):
        yield


@contextmanager
def progress_bar(total: int, done: int, wanted: bool) -> Iterator[Callable[[], None]]:
    """Gives the function that counts a point. The bar is drawn only on a terminal."""
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn

    console = Console(stderr=True)
    columns = ("points", BarColumn(), MofNCompleteColumn(), TimeElapsedColumn())
    hidden = not (wanted and sys.stderr and sys.stderr.isatty())
    with Progress(*columns, console=console, transient=True, disable=hidden, redirect_stdout=False) as bar:
        task = bar.add_task("", total=total, completed=done)
        yield lambda: bar.advance(task)
