"""Executors on this machine, and the running of tasks on any executor."""

import os
import signal
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar, copy_context
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from typing import Any, Literal, ParamSpec, TypeVar

from queuecheck.model.errors import SimulationError
from queuecheck.sim.runs.packing import pack, unpack

_Arguments = ParamSpec("_Arguments")
_Value = TypeVar("_Value")
_DASK_LOSSES = ("KilledWorker", "CommClosedError", "ClosedClientError", "FutureCancelledError")
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_over: ContextVar[threading.Event | None] = ContextVar("over", default=None)

Workers = Literal["processes", "pinned", "threads"]


class WorkersLostError(SimulationError):
    """A worker or a cluster went away. The request itself may be sound, so it is worth running again."""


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


class PinnedWorkers(Executor):
    """Processes with a queue each. `run_tasks` always gives its n-th task to the same one."""

    def __init__(self, workers: Sequence[Executor]) -> None:
        self.workers = workers


def shares_memory(executor: Executor) -> bool:
    return isinstance(executor, InlineExecutor | ThreadPoolExecutor)


def worker_count(workers: int | None) -> int:
    """The number asked for, or else the cores that this process may use."""
    from loky import cpu_count

    return workers or int(cpu_count())


@contextmanager
def local_executor(workers: int | None = None, kind: Workers = "processes") -> Iterator[Executor]:
    """Workers that end with the block. A single worker is the calling thread itself.

    Processes do not import the main script, so it needs no `__main__` guard, and tasks may hold lambdas.
    """
    count = worker_count(workers)
    with ExitStack() as stack:
        if count == 1:
            yield InlineExecutor()
        elif kind == "threads":
            pool = ThreadPoolExecutor(count)
            stack.callback(pool.shutdown, cancel_futures=True)
            yield pool
        elif kind == "pinned":
            yield PinnedWorkers([_processes(1, stack) for _ in range(count)])
        else:
            yield _processes(count, stack)


def run_tasks(
    executor: Executor, function: Callable[..., _Value], shared: object, tasks: Iterable[tuple[Any, ...]]
) -> list[_Value]:
    """`function(shared, *task)` for each task, in order, so that the same error is raised whichever ends first."""
    if isinstance(executor, InlineExecutor):
        return [function(shared, *task) for task in tasks]
    if isinstance(executor, ThreadPoolExecutor):
        over = threading.Event()

        def watched(task: tuple[Any, ...]) -> _Value:
            _over.set(over)
            return function(shared, *task)

        try:
            return list(executor.map(lambda task: copy_context().run(watched, task), tasks))
        finally:
            over.set()
    # As bytes, a task that is run again starts from the same state.
    common, *packed = pack((function, shared), *tasks)
    workers = executor.workers if isinstance(executor, PinnedWorkers) else [executor]
    with watching_workers():
        futures = [workers[n % len(workers)].submit(_run_packed, common, task) for n, task in enumerate(packed)]
        return [unpack(future.result()) for future in futures]


def stop_if_abandoned() -> None:
    """A long task calls this now and then, because Ctrl-C cannot reach a thread."""
    if (over := _over.get()) and over.is_set():
        raise CancelledError


def _run_packed(common: bytes, task: bytes) -> bytes:
    function, shared = unpack(common)
    return pack(function(shared, *unpack(task)))[0]


@contextmanager
def watching_workers(remark: str = "") -> Iterator[None]:
    """Turn the loss of a worker or of a cluster into one clear error, which ends with the `remark`."""
    try:
        yield
    except Exception as error:
        if isinstance(error, BrokenExecutor | CancelledError) or type(error).__name__ in _DASK_LOSSES:
            raise WorkersLostError(
                f"the workers were lost ({type(error).__name__}), as happens when memory runs out or a cluster stops; "
                f"run again, with fewer workers if memory is short{remark}"
            ) from error
        raise


def _processes(count: int, stack: ExitStack) -> Executor:
    from loky import ProcessPoolExecutor

    lifeline, _ = map(stack.enter_context, Pipe(duplex=False))
    processes: Executor = ProcessPoolExecutor(count, initializer=_start_worker, initargs=(lifeline,), env=_ONE_THREAD)
    stack.callback(processes.shutdown, kill_workers=True)  # type: ignore[call-arg]
    if hasattr(signal, "pthread_sigmask"):
        # The workers start with Ctrl-C held back, which they inherit, so that it cannot hit one while it imports.
        from loky.backend.resource_tracker import ensure_running

        ensure_running()  # starting the tracker would lift the mask
        before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        try:
            processes.submit(int)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, before)
    return processes


def _start_worker(lifeline: Connection) -> None:
    # A terminal sends Ctrl-C to every process of the command, and only the parent knows what to report.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, args=(lifeline,), daemon=True).start()


def _end_with_parent(lifeline: Connection) -> None:
    """Only the parent holds the pipe's other end, and every system closes that however the parent dies."""
    with suppress(EOFError, OSError):
        lifeline.recv()
    os._exit(1)
