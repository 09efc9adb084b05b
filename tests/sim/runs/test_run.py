"""The length of a run, trust in it, where it runs, and how it is stopped."""

import io
import math
import os
import pickle
import re
import signal
import subprocess
import sys
import threading
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor

import pytest
from support.models import BREAKDOWNS, description, in_series, one_node

from queuecheck import RequestError, SimulationError, simulate
from queuecheck.model.files.reading import build
from queuecheck.sim.runs import plan
from queuecheck.sim.runs.executors import local_executor

JOBS = ("a", "all", "mean_jobs")


def half_width(run, key=JOBS):
    value, low, high = run.intervals()[key]
    return (high - low) / 2 / value


class Relay(Executor):
    """Stands in for a cluster that loses a worker and runs each task again. `trouble` comes after so many `tasks`."""

    def __init__(self, tasks=-1, trouble=KeyboardInterrupt):
        self.tasks, self.trouble = tasks, trouble

    def submit(self, function, /, *arguments):
        self.tasks -= 1
        if self.tasks == -1:
            raise self.trouble
        function, arguments = pickle.loads(pickle.dumps((function, arguments)))
        function(*arguments)
        future = Future()
        future.set_result(function(*arguments))
        return future


def test_a_run_goes_on_until_its_precision():
    run = simulate(one_node(), precision=0.03, engine="simpy", controls=False, workers=1, metrics="mean_jobs")
    assert run.trustworthy
    assert not run.notes
    assert half_width(run) <= 0.03
    # The mean's asymptotic variance is 12 for each job, which asks for 12 * (1.96 / 0.03) ** 2 = 51,000 jobs.
    assert 25_000 < run.arrivals < 200_000


def test_targets_replace_the_jobs():
    target = ("a", "all", "throughput")
    run = simulate(one_node(), precision=0.025, targets=[target], engine="simpy", controls=False, workers=1)
    assert half_width(run, target) <= 0.025 < half_width(run)


def test_a_budget_ends_the_run_and_says_so():
    run = simulate(one_node(), precision=0.001, budget=20_000, controls=False)
    assert run.arrivals == 20_000
    assert run.trustworthy
    assert "budget of 20,000 jobs ended" in run.notes[0]


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (one_node(0.95), "correlated at node 'a'"),
        (one_node(failure={"mean": 1e4}, repair={"mean": 1}), "outages? at node 'a'"),
        (one_node(0.3, failure={"mean": 500}, repair={"mean": 30}), "outages at node 'a', where 400"),
        (in_series(0.3, {"routing": {"n1": 0.001}}, {}), "came to node 'n1'"),
    ],
)
def test_a_run_that_is_too_short_says_so(model, reason):
    run = simulate(model, arrivals=10_000, metrics="mean_jobs")
    assert not run.trustworthy
    assert re.search(reason, " ".join(run.notes))


def test_a_model_without_chance_is_trusted():
    model = description(service={"mean": 0.7, "scv": 0})
    model["sources"]["main"]["arrivals"] = {"mean": 1, "scv": 0}
    run = simulate(build(model), precision=0.01, engine="simpy", workers=1)
    assert run.trustworthy
    assert run.value("a", "mean_jobs") == pytest.approx(0.7, rel=1e-9)


@pytest.fixture
def short_rounds(monkeypatch):
    monkeypatch.setitem(plan._ROUND, "simpy", 1_000)


@pytest.mark.usefixtures("short_rounds")
def test_every_executor_gives_the_same_numbers(monkeypatch):
    monkeypatch.setattr(plan, "_replications", lambda *_, **__: 2)
    model = one_node(service=lambda generator: generator.uniform(0, 1), **BREAKDOWNS)
    options = {"arrivals": 6_000, "seed": 5}
    alone = simulate(model, workers=1, **options)
    for place in (local_executor(2), ThreadPoolExecutor(3), Relay()):
        with place as executor:
            assert simulate(model, executor=executor, **options).table.equals(alone.table)
    assert not simulate(model, workers=1, arrivals=6_000, seed=6).table.equals(alone.table)
    assert pickle.loads(pickle.dumps(simulate(one_node(), arrivals=100))).intervals()[JOBS][0] > 0


def test_trouble_with_workers_is_one_clear_error():
    lock = threading.Lock()
    with pytest.raises(RequestError, match="workers=1"):
        simulate(one_node(service=lambda generator: 1.0 + lock.locked()), arrivals=10, executor=Relay())
    with pytest.raises(SimulationError, match="workers were lost"):
        simulate(one_node(), arrivals=10, executor=Relay(tasks=0, trouble=BrokenExecutor))


def test_threads_give_the_compiled_engine_the_same_numbers():
    one, two = (simulate(one_node(**BREAKDOWNS), arrivals=400_000, workers=workers) for workers in (1, 2))
    assert (one.engine, one.streams) == ("compiled", 8)
    assert one.table.equals(two.table)


def test_merging_stages_changes_nothing(monkeypatch):
    options = {"arrivals": 25_600, "controls": False, "metrics": ["mean_jobs", "response_p95"]}
    at_once = simulate(one_node(), **options)
    monkeypatch.setitem(plan._ROUND, "simpy", 1_000)
    for key, interval in simulate(one_node(), **options).intervals().items():
        assert interval == pytest.approx(at_once.intervals()[key], rel=1e-9)


@pytest.mark.usefixtures("short_rounds")
def test_ctrl_c_reports_what_there_is():
    run = simulate(one_node(), arrivals=10**8, engine="simpy", executor=Relay(tasks=48))
    assert run.interrupted
    assert f"first {run.arrivals:,} jobs" in run.notes[0]
    _, low, high = run.intervals(0.9999)[JOBS]
    assert 0 < low < 1 < high < 2
    with pytest.raises(KeyboardInterrupt):
        simulate(one_node(), arrivals=10**9, engine="simpy", executor=Relay(tasks=0))


@pytest.mark.parametrize("terminal", [True, False])
def test_the_progress_bar_needs_a_terminal(monkeypatch, terminal):
    screen = io.StringIO()
    screen.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setenv("TERM", "xterm")
    simulate(one_node(), arrivals=1_000, progress=True)
    assert ("1,000 jobs" in screen.getvalue()) if terminal else not screen.getvalue()


UNGUARDED = """
import sys
import queuecheck as qc
from queuecheck.sim.runs import run

def words(run):
    print(flush=True) if run.has_results else None

run.SimulationRun._words = words
run = qc.simulate(qc.load("example:pair"), arrivals=10**8, engine=sys.argv[1], workers=2)
print("interrupted" * run.interrupted)
"""


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["simpy", "compiled"])
@pytest.mark.skipif(os.name == "nt", reason="needs process groups")
def test_a_script_without_a_guard_survives_ctrl_c_in_all_its_processes(tmp_path, engine):
    (tmp_path / "script.py").write_text(UNGUARDED)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, tmp_path / "script.py", engine], start_new_session=True, **pipes) as process:
        process.stdout.readline()
        os.killpg(process.pid, signal.SIGINT)
        output, errors = process.communicate(timeout=120)
    assert (output.strip(), errors, process.returncode) == ("interrupted", "", 0)


def test_replications_that_share_a_group_are_all_counted(monkeypatch):
    monkeypatch.setattr(plan, "_replications", lambda *_, **__: 32)
    one, two = (simulate(one_node(), arrivals=1_600_000, workers=workers) for workers in (1, 2))
    assert (one.streams, one.arrivals, one.trustworthy) == (32, 1_600_000, True)
    assert one.table.equals(two.table)
    intervals = one.intervals(0.9999, controls=False)
    # M/M/1 at load 0.5: the response time is exponential with mean 2.
    for metric, truth in {"mean_jobs": 1, "throughput": 0.5, "response_p95": 2 * math.log(20)}.items():
        _, low, high = intervals["a", "all", metric]
        assert 0.95 * truth < low <= truth <= high < 1.05 * truth
