"""The length of a run, trust in it, where it runs, and how it is stopped."""

import io
import math
import os
import pickle
import random
import re
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor

import pytest
from support.executors import Relay
from support.models import BREAKDOWNS, description, in_series, one_node

from queuecheck import Network, RequestError, SimulationError, UnstableError, simulate
from queuecheck.model.files.reading import build
from queuecheck.sim.runs import plan
from queuecheck.sim.runs.executors import WorkersLostError, local_executor

JOBS = ("a", "all", "mean_jobs")


def half_width(run, key=JOBS):
    value, low, high = run.intervals()[key]
    return (high - low) / 2 / value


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
    for place in (local_executor(2, "pinned"), ThreadPoolExecutor(3), Relay()):
        with place as executor:
            assert simulate(model, executor=executor, **options).table.equals(alone.table)
    assert not simulate(model, workers=1, arrivals=6_000, seed=6).table.equals(alone.table)
    assert pickle.loads(pickle.dumps(simulate(one_node(), arrivals=100))).intervals()[JOBS][0] > 0


def test_trouble_with_workers_is_one_clear_error():
    lock = threading.Lock()
    with pytest.raises(RequestError, match="workers=1"):
        simulate(one_node(service=lambda generator: 1.0 + lock.locked()), arrivals=10, executor=Relay())
    with pytest.raises(WorkersLostError, match="workers were lost"):
        simulate(one_node(), arrivals=10, executor=Relay(tasks=0, trouble=BrokenExecutor))


@pytest.mark.usefixtures("short_rounds")
def test_code_with_random_numbers_of_its_own_is_caught_when_a_replication_starts_again():
    with pytest.raises(SimulationError, match="random numbers of its own"):
        simulate(one_node(service=lambda _: random.SystemRandom().random()), arrivals=6_000, executor=Relay())


@pytest.mark.usefixtures("short_rounds")
def test_a_run_to_a_precision_is_the_same_when_replications_start_again():
    options = {"precision": 0.1, "budget": 30_000, "engine": "simpy", "metrics": ["mean_jobs", "response_p95"]}
    assert simulate(one_node(), executor=Relay(), **options).table.equals(simulate(one_node(), **options).table)


@pytest.mark.parametrize("engine", ["simpy", "compiled"])
def test_samples_do_not_lock_onto_a_periodic_model(engine):
    model = description(service={"mean": 12, "scv": 0})
    model["sources"]["main"]["arrivals"] = {"mean": 15, "scv": 0}
    arrivals = {"simpy": 40_000, "compiled": 200_000}[engine]
    empty = simulate(build(model), arrivals=arrivals, engine=engine, metrics="mean_jobs").distribution("a").iloc[0]
    assert (empty.x, empty.probability) == (0, pytest.approx(0.2, abs=1e-9))


def test_samples_do_not_lock_onto_the_periodic_part_of_a_random_model():
    model = description(service={"mean": 12, "scv": 0}, routing={"b": 0.5})
    model["sources"]["main"]["arrivals"] = {"mean": 15, "scv": 0}
    model["nodes"]["b"] = {"service": {"rate": 1}}
    runs = [simulate(build(model), arrivals=200_000, seed=seed, metrics="mean_jobs") for seed in range(8)]
    bands = [run.distribution("a", confidence=0.999).iloc[0] for run in runs]
    assert all(band.low <= 0.2 <= band.high for band in bands)
    assert min(band.probability for band in bands) < 0.2 < max(band.probability for band in bands)


def two_blocked_stages(rate):
    """The first of two exponential stages with no buffer between passes at most 2/3 of a job in a unit of time."""
    return in_series(rate, {}, {"capacity": 1, "when_full": "block-after"})


@pytest.fixture
def no_check_of_the_model(monkeypatch):
    monkeypatch.setattr("queuecheck.sim.runs.growth.require_stable", lambda _: None)


@pytest.mark.usefixtures("no_check_of_the_model")
def test_a_run_ends_once_a_queue_clearly_grows():
    with pytest.raises(UnstableError, match=r"nodes.n0 is overloaded: in the run, 0.[67]\d* jobs came") as error:
        simulate(two_blocked_stages(0.7))
    passed, grown = re.search(r"only ([\d.]+), .* by ([\d,]+) jobs", str(error.value)).groups()
    assert float(passed) == pytest.approx(2 / 3, abs=0.01)
    assert int(grown.replace(",", "")) < 5_000
    assert "n0 is overloaded" in simulate(two_blocked_stages(0.8), duration=20_000).notes[0]


@pytest.mark.parametrize(
    "model",
    [
        two_blocked_stages(0.666),
        one_node(0.5, failure={"mean": 3e4}, repair={"mean": 2e4}),
        one_node(2, capacity=10**6),
    ],
)
def test_a_queue_that_is_only_long_is_not_called_overloaded(model):
    for seed in range(5):
        assert not simulate(model, arrivals=40_000, seed=seed, engine="compiled", metrics="mean_jobs").trustworthy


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
from queuecheck.sim.runs.staged import run

def words(run):
    print(flush=True) if run.so_far() else None

run.StagedRun._words = words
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


ORPHANS = """
import os, sys, time
from queuecheck.sim.runs.executors import local_executor

with local_executor(2, "pinned") as pool:
    print(*(worker.submit(os.getpid).result() for worker in pool.workers), flush=True)
    time.sleep(100)
"""


@pytest.mark.slow
def test_workers_end_when_their_parent_is_killed():
    with subprocess.Popen([sys.executable, "-c", ORPHANS], stdout=subprocess.PIPE, text=True) as parent:
        assert len(parent.stdout.readline().split()) == 2
        parent.kill()
        began = time.monotonic()
        parent.stdout.read()  # the workers hold this pipe open for as long as they live
    assert time.monotonic() - began < 30


@pytest.mark.parametrize("engine", ["simpy", "compiled"])
def test_a_job_that_gives_up_and_is_served_elsewhere_has_not_abandoned_the_network(engine):
    desk = {"service": {"rate": 1}, "patience": {"mean": 1}, "lost_routing": {"other": 0.75}}
    other = {"service": {"rate": 1}, "servers": "unlimited"}
    model = Network(sources={"s": {"to": "desk", "arrivals": {"rate": 1}}}, nodes={"desk": desk, "other": other})
    run = simulate(model, arrivals=20_000, engine=engine, metrics="abandon_probability", workers=1)
    # With patience as long as service, the jobs are Poisson with mean 1, and the queue has the mean 1 / e.
    for node, share in (("desk", 1), ("all", 0.25)):
        _, low, high = run.intervals(0.9999)[node, "all", "abandon_probability"]
        assert low < share / math.e < high
