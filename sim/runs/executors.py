"""Executors on this machine."""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import ParamSpec, TypeVar

from queuecheck.model.errors import SimulationError

_Arguments = ParamSpec("_Arguments")
_Value = TypeVar("_Value")
_DASK_LOSSES = ("KilledWorker", "CommClosedError", "ClosedClientError", "FutureCancelledError")
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class InlineExecutor(Executor):
    """Runs each task at once, in the calling thread."""

    def submit(
        self, fn: Callable[_Arguments, _Value], /, *args: _Arguments.args, **kwargs: _Arguments.kwargs
    ) -> Future[_Value]:
        future: Future[_Value] = Future()
        try:
            future.set_result(fn(*args, **kwargs))
        except Exception as error:
            future.set_exception(error)
        return future


def worker_count(workers: int | None) -> int:
    """The number asked for, or else the cores that this process may use."""
    from loky import cpu_count

    return workers or int(cpu_count())


@contextmanager
def local_executor(workers: int | None = None, *, threads: bool = False) -> Iterator[Executor]:
    """Worker processes, or `threads`, which end with the batch. A single worker is the calling thread itself.

    The processes do not import the main script, so it needs no `__main__` guard, and tasks may hold lambdas.
    """
    count = worker_count(workers)
    if count == 1:
        yield InlineExecutor()
    elif threads:
        pool = ThreadPoolExecutor(count)
        try:
            yield pool
        finally:
            pool.shutdown(cancel_futures=True)
    else:
        from loky import ProcessPoolExecutor

        processes = ProcessPoolExecutor(count, initializer=_start_worker, initargs=(os.getpid(),), env=_ONE_THREAD)
        try:
            _launch(processes)
            yield processes
        finally:
            processes.shutdown(kill_workers=True)


@contextmanager
def watching_workers(remark: str = "") -> Iterator[None]:
    """Turn the loss of a worker or of a cluster into one clear error, which ends with the `remark`."""
    try:
        yield
    except Exception as error:
        if isinstance(error, BrokenExecutor | CancelledError) or type(error).__name__ in _DASK_LOSSES:
            raise SimulationError(
                f"the workers were lost ({type(error).__name__}), as happens when memory runs out or a cluster stops; "
                f"run again, with fewer workers if memory is short{remark}"
            ) from error
        raise


def _launch(processes: Executor) -> None:
    """Start the workers with Ctrl-C held back, which they inherit, so that it cannot hit one while it imports."""
    if not hasattr(signal, "pthread_sigmask"):
        return
    from loky.backend.resource_tracker import ensure_running

    ensure_running()  # starting the tracker would lift the mask
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        processes.submit(int)
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _start_worker(parent: int) -> None:
    # A terminal sends Ctrl-C to every process of the command, and only the parent knows what to report.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()


def _end_with(parent: int) -> None:
    if os.getppid() != parent and os.name == "nt":  # there, a virtual environment's launcher stands between
        return
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(1)
