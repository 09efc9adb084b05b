"""Run points in this process, on local workers or on a user's executor, and hand each over as it finishes."""

import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Executor, Future, as_completed
from contextlib import contextmanager
from dataclasses import replace
from importlib import import_module

from threadpoolctl import threadpool_limits

from queuecheck.model.results.metrics import Model
from queuecheck.sim.runs.executors import local_executor, watching_workers, worker_count
from queuecheck.sim.runs.packing import pack, unpack
from queuecheck.validation.experiments.points import evaluate
from queuecheck.validation.request import Request
from queuecheck.validation.storage.records import Point

Keep = Callable[[str, Point], None]
_SECONDS_WORTH_A_POOL = 4.0


def run_points(models: Mapping[str, Model], request: Request, keep: Keep) -> None:
    """Call `keep` with the key and the results of each model, in the order in which they finish."""
    waiting, run = dict(models), request.run
    with _one_thread(), request.users_modules():
        if len(waiting) == 1 and request.simulates:  # its replications are shared out instead
            key, model = waiting.popitem()
            keep(key, evaluate(model, replace(request, run=replace(run, progress=False))))
        elif run.executor is not None:
            _spread(waiting, request.on_one_core(), keep, run.executor, cancel=True)
        else:
            _run_locally(waiting, request.on_one_core(), keep, run.workers)


def _run_locally(waiting: dict[str, Model], request: Request, keep: Keep, workers: int | None) -> None:
    count = worker_count(workers)
    start, done = time.monotonic(), 0

    def worth_a_pool() -> bool:
        if min(count, len(waiting)) == 1:
            return False
        if workers or request.simulates:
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
    futures: dict[Future[Point], str] = {}
    try:
        with watching_workers(". Points that were saved are not redone"):
            packed, *packed_models = pack(request, *models.values())
            # Sweeps mostly rise towards their slowest points; starting with those leaves no worker idle at the end.
            for key, model in reversed(list(zip(models, packed_models, strict=True))):
                futures[executor.submit(_evaluate_packed, model, packed)] = key
            for future in as_completed(futures):
                keep(futures[future], future.result())
    finally:
        for future in futures if cancel else ():
            future.cancel()


def _evaluate_packed(model: bytes, request: bytes) -> Point:
    unpacked = unpack(model), unpack(request)
    with _one_thread():
        return evaluate(*unpacked)


@contextmanager
def _one_thread() -> Iterator[None]:
    """The number of threads in a matrix product changes its last digits."""
    import_module("scipy.linalg")  # only libraries that are loaded can be limited
    with threadpool_limits(1):
        yield
