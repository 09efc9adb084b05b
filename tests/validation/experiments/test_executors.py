"""The numbers are the same wherever the points run."""

import multiprocessing
import os
import shutil
import signal
import socket
import subprocess
import sys
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import pytest
from support.commands import refusal, run
from support.sweeps import MODEL_FILE, SHORT, assert_same, calls, formula, queue, watched

import queuecheck as qc

ROOT = Path(__file__).parents[3]
LOADS = {"load": [0.1, 0.2, 0.3, 0.4, 0.5, 1.5]}


def table(methods=("exact", formula), **where):
    return qc.sweep(queue(), LOADS, methods, **SHORT, **where).table


def test_threads_and_local_workers_agree_with_one_process():
    expected = table(workers=1)
    with ThreadPoolExecutor(3) as threads:
        assert_same(table(executor=threads), expected)
    assert_same(table(workers=2), expected)


@pytest.mark.slow
def test_a_standard_process_pool_takes_lambdas():
    methods = ["exact", lambda model: formula(model)]
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        assert_same(table(methods, executor=pool), table(methods, workers=1))


@pytest.mark.slow
def test_a_users_files_reach_workers_that_cannot_import_them():
    Path("far").mkdir()
    Path("far/far_helper.py").write_text("def level(): return 3")
    Path("far/far_own.py").write_text(
        "import far_helper\ndef guess(m): return {('a', 'mean_jobs'): far_helper.level()}"
    )
    result = qc.sweep(queue(), {"load": [0.1, 0.2]}, "far/far_own.py:guess", simulate=False, workers=2)
    assert result.table["value"].tolist() == [3, 3]


@pytest.mark.slow
def test_a_local_worker_that_dies_is_one_clear_error(log, monkeypatch):
    monkeypatch.setenv("STOP_AT", "0.1")
    monkeypatch.setenv("STOP_BY", "SIGKILL")
    with pytest.raises(qc.SimulationError, match="workers were lost"):
        table(watched, workers=2, save="s.json")
    resumed = qc.sweep(queue(), LOADS, watched, **SHORT, workers=1, save="s.json")
    assert resumed.reused >= 1
    assert_same(resumed.table, table(watched, workers=1))


def test_a_function_that_cannot_be_sent_is_refused():
    lock = threading.Lock()

    def guarded(model):
        with lock:
            return formula(model)

    with ThreadPoolExecutor(1) as threads, pytest.raises(qc.RequestError, match="use one worker"):
        table(guarded, executor=threads)


@contextmanager
def cluster(workers, **environment):
    """A real scheduler, and workers in processes of their own, all on the loopback address."""
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with distributed.LocalCluster(n_workers=0, **local) as scheduler:
        address = scheduler.scheduler_address
        command = [sys.executable, "-m", "distributed.cli.dask_worker", address, "--host", "127.0.0.1", "--no-nanny"]
        command += ["--nthreads", "1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0", "--local-directory", "."]
        environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])} | environment
        processes = [subprocess.Popen(command, env=environment, stderr=subprocess.DEVNULL) for _ in range(workers)]
        try:
            if workers:
                with distributed.Client(address, set_as_default=False) as client:
                    client.wait_for_workers(workers, timeout=120)
            yield address, processes
        finally:
            for process in processes:
                process.kill()
                process.wait()


def killed(processes):
    return [process.poll() for process in processes].count(-signal.SIGKILL)


def test_a_cluster_that_loses_a_worker_in_mid_sweep_gives_the_same_numbers(log):
    Path("queue.toml").write_text(MODEL_FILE)
    words = ["sweep", "queue.toml", "--vary", "load=0.1:0.5:5", "--method", "exact", "support.sweeps:watched"]
    words += ["--arrivals", 2000, "--format", "csv"]
    with cluster(2, STOP_AT="0.3", STOP_BY="SIGKILL") as (address, processes):
        remote = run(*words, "--scheduler", address)
        assert killed(processes) == 1
    assert calls(log).count("0.3") == 2
    assert (remote.status, remote.out) == (0, run(*words, "--workers", 1).out)


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_in_mid_stream_gives_the_same_numbers(tmp_path):
    def service(generator):
        time = generator.exponential()
        if time > 7 and "ON_A_WORKER" in os.environ:
            try:
                (tmp_path / "killed").touch(exist_ok=False)
            except FileExistsError:
                return time
            signal.raise_signal(signal.SIGKILL)
        return time

    model = queue(service=service)
    with cluster(2, ON_A_WORKER="yes") as (address, processes), qc.cluster_executor(address) as executor:
        remote = qc.simulate(model, arrivals=20_000, executor=executor)
        assert killed(processes) == 1
    assert_same(remote.table, qc.simulate(model, arrivals=20_000, workers=1).table)


@pytest.mark.slow
def test_a_worker_with_other_code_under_the_same_version_is_refused(tmp_path):
    other = tmp_path / "other" / "queuecheck"
    shutil.copytree(ROOT / "app", other)
    for part in ("model", "sim", "analytic", "validation", "planning", "examples"):
        shutil.copytree(ROOT / part, other / part, ignore=shutil.ignore_patterns("__pycache__"))
    with (other / "sim" / "simulator.py").open("a") as file:
        file.write("# edited\n")
    with cluster(1, PYTHONPATH=str(other.parent)) as (address, _), pytest.raises(qc.RequestError, match="other code"):
        qc.cluster_executor(address).__enter__()


@pytest.mark.slow
def test_a_worker_killed_in_the_last_point_fails_the_run_and_not_the_point(tmp_path):
    parent, fuse = os.getpid(), tmp_path / "fuse"

    def service(generator):
        if os.getpid() != parent and os.path.exists(fuse):
            signal.raise_signal(signal.SIGKILL)
        return generator.exponential()

    fuse.touch()
    request = {"model": queue(service=service), "vary": {"load": [0.5]}, "methods": formula, "save": "s.json"}
    with pytest.raises(qc.SimulationError, match="workers were lost"):
        qc.sweep(**request, arrivals=2_000_000, workers=2)
    assert not Path("s.json").exists()


def test_a_scheduler_that_is_absent_or_has_no_workers_is_refused():
    with cluster(0) as (address, _), pytest.raises(qc.RequestError, match="no workers"):
        qc.cluster_executor(address, timeout=1).__enter__()
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        with pytest.raises(qc.RequestError, match="no Dask scheduler answered"):
            qc.cluster_executor(f"tcp://127.0.0.1:{unheard.getsockname()[1]}", timeout=0.2).__enter__()


def test_without_dask_the_message_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "queuecheck[dask]" in refusal(run("sweep", "example:tandem4", "--vary", "load=1", "--scheduler", "unused"))
