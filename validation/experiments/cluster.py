"""An executor on an existing Dask cluster."""

import logging
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from importlib.metadata import version
from typing import Any

from queuecheck.model.errors import RequestError
from queuecheck.model.spec.spelling import shown


@contextmanager
def cluster_executor(address: str, *, timeout: float = 10) -> Iterator[Executor]:
    """Connect to the Dask scheduler at `address`, and give an executor for `sweep`, `simulate` and the like.

    The scheduler has `timeout` seconds to answer, and as long again to find a worker. The cluster is left running.

    Example:
        >>> with qc.cluster_executor("tcp://HOST:8786") as executor:
        ...     qc.sweep(qc.load("example:tandem4"), {"load": "0.3:1.1:9"}, executor=executor)
    """
    client = _connect(address, timeout)
    # Dask would log a traceback for a lost scheduler, which the caller gets as an error anyway.
    log = logging.getLogger("distributed.client")
    level = log.level
    log.setLevel(logging.CRITICAL)
    try:
        _require_workers(client, address, timeout)
        # Pure tasks would be matched by their arguments, and could be answered from another run's memory.
        yield client.get_executor(pure=False)
    finally:
        client.close()
        log.setLevel(level)


def _connect(address: str, timeout: float) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise RequestError('a cluster needs Dask, which is not installed; install "queuecheck[dask]"') from None
    form = "give the address that the scheduler prints, such as tcp://HOST:8786"
    # Without an address, Dask would start a cluster of its own.
    if not isinstance(address, str) or not address.strip():
        raise RequestError(f"{shown(address)} is not the address of a scheduler; {form}")
    try:
        return Client(address, timeout=timeout, set_as_default=False)  # type: ignore[no-untyped-call]
    except OSError:
        raise RequestError(
            f"no Dask scheduler answered at {address} within {timeout:g} seconds; check that it runs, and {form}"
        ) from None
    except (ValueError, TypeError, RuntimeError) as error:
        raise RequestError(f"cannot connect to the scheduler {shown(address)}: {error}; {form}") from None


def _require_workers(client: Any, address: str, timeout: float) -> None:
    def installed() -> tuple[str, bytes]:  # nested, so that it travels by value to a worker that lacks the package
        try:
            from queuecheck.sim.runs import packing
        except ImportError:
            return "missing, or of an older release,", b""
        return f"version {version('queuecheck')}", packing.code_digest()

    try:
        client.wait_for_workers(1, timeout=timeout)
    except TimeoutError:
        raise RequestError(f"the scheduler at {address} has no workers; start one: dask worker {address}") from None
    for worker, theirs in client.run(installed, on_error="ignore").items():
        if theirs != (ours := installed()):
            found = "has other code" if theirs[0] == ours[0] else f"is {theirs[0]}"
            raise RequestError(
                f"queuecheck {found} on the worker {worker} and is {ours[0]} here, so their numbers could differ; "
                "install the same code on every worker, and restart it"
            )
