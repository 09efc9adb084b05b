"""A replication is the same however it is cut, copied, threaded or short-cut, also while its memory grows and moves."""

import _thread
import pickle
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support.engines import Run, constant, down, ends, quietly, scripted
from support.models import BREAKDOWNS, in_series, one_node
from support.random_models import random_model

from queuecheck.model.errors import SimulationError, UnsupportedError
from queuecheck.model.files.reading import build, load
from queuecheck.sim.engines import simpy as simpy_engine
from queuecheck.sim.engines.compiled import open_replication, prepare, replication
from queuecheck.sim.engines.compiled.building import network
from queuecheck.sim.engines.compiled.records.codes import Has, Path
from queuecheck.sim.engines.tallies import ClassTally

EXAMPLES = ["loop3", "everything", "diffserv", "time-sharing", "production-line", "crew6", "bursty", "concentrator"]


def whole_trace(model, arrivals):
    run = open_replication(model, 3, 0, trace=True)
    return run.run(ends(arrivals), "arrivals").trace.tobytes() + run.present().tobytes()


@pytest.mark.parametrize("name", EXAMPLES)
def test_cutting_sampling_and_pickling_leave_the_path_alone(name):
    model = load(f"example:{name}")
    run, pieces = open_replication(model, 3, 0, trace=True), []
    for index, cut in enumerate(np.geomspace(1, 30_000, 36).round().reshape(-1, 3)):
        record = run.run(cut, "arrivals", spacing=[None, 0, 0.7][index % 3], responses=index % 2 == 0)
        pieces.append(record.trace.tobytes())
        run = pickle.loads(pickle.dumps(run))
    assert b"".join(pieces) + run.present().tobytes() == whole_trace(model, 30_000)


def test_a_copy_shares_nothing_with_its_original():
    original = open_replication(load("example:everything"), 1, 0)
    original.run(ends(1000), "arrivals")
    copy = pickle.loads(pickle.dumps(original))
    first = original.run(ends(5000), "arrivals")
    assert np.array_equal(copy.run(ends(5000), "arrivals").station_classes, first.station_classes)


def test_the_length_of_the_steps_has_no_effect(monkeypatch):
    model = load("example:everything")
    expected = whole_trace(model, 3000)
    for limit in ("_SHORTEST_STEP", "_FIRST_STEP", "_LONGEST_STEP"):
        monkeypatch.setattr(replication, limit, 1)
    assert whole_trace(model, 3000) == expected


def test_replications_on_threads_give_what_they_give_alone():
    model = load("example:loop3")

    def sums(number):
        return open_replication(model, 1, number).run(ends(200_000), "arrivals").station_classes

    with ThreadPoolExecutor(4) as threads:
        assert np.array_equal(list(threads.map(sums, range(4))), list(map(sums, range(4))))


CLASSES = {
    "classes": {"high": {"priority": 1}, "low": {"priority": 2}},
    "sources": {name: {"to": "a", "class": name, "arrivals": {"rate": 0.3}} for name in ("high", "low")},
}
BLOCKING = {"capacity": 2, "when_full": "block-after"}
FAST = {
    "loop": load("example:loop3"),
    "speeds": in_series(0.6, {**BREAKDOWNS, "servers": [{"speed": 3}]}, {"capacity": 2, **BREAKDOWNS}, {}),
    "ties": one_node(0.3, service=constant(1), routing={"a": 0.5}, capacity=3, outages=[{"start": 0, "end": 40}]),
    "blocking": in_series(0.4, {**BREAKDOWNS, "fails": "busy"}, {"servers": 2, **BLOCKING}, BLOCKING | BREAKDOWNS),
    "sharing": in_series(0.9, {"servers": 2, "discipline": "processor-sharing"}, {"servers": "unlimited"}),
    **{
        discipline: quietly(
            CLASSES
            | {"nodes": {"a": {"service": {"mean": 0.7}, "routing": {"a": 0.2}, "discipline": discipline, **more}}}
        )
        for discipline, more in (("priority", {"servers": 2}), ("preemptive", BREAKDOWNS), ("fcfs", BREAKDOWNS))
    },
}


def by_general_kernels(model, monkeypatch):
    monkeypatch.setattr(network, "choose_paths", lambda *_: dict.fromkeys(model.nodes, Path.GENERAL))
    monkeypatch.setattr(network, "_latest", [])


@pytest.mark.parametrize("model", FAST.values(), ids=FAST)
def test_the_fast_paths_give_what_the_general_kernels_give(model, monkeypatch):
    def outputs():
        record = open_replication(model, 3, 0, trace=True).run(ends(2000, 5000), "arrivals", spacing=0.7)
        return record.trace.tobytes(), np.hstack([record.station_classes.ravel(), record.samples.states.ravel()])

    assert Has.GENERAL_NODES not in network.template_of(model).outline.needs
    trace, numbers = outputs()
    by_general_kernels(model, monkeypatch)
    assert outputs() == (trace, pytest.approx(numbers, rel=1e-12))
    assert Has.GENERAL_NODES in network.template_of(model).outline.needs


def test_one_event_can_end_the_visits_of_every_job():
    sharing = {"discipline": "processor-sharing", "interrupted": "lost", "outages": [{"start": 2, "end": 3}]}
    model = build(
        {
            "sources": {"main": {"to": "a", "arrivals": {"times": [0, 1, 1]}, "batch": 30_000}},
            "nodes": {"a": {"service": constant(1), "capacity": 70_000, **sharing}},
        }
    )
    record = open_replication(model, 1, 0, trace=True).run(ends(5), "time", responses=True)
    assert np.array_equal(np.sort(record.trace["job"]), np.arange(90_000))
    assert record.station_classes[0, ClassTally.ABORTED, 0] == 70_000
    assert np.bincount(record.timings.times.astype(int)).tolist() == [0, 80_000, 60_000]


def test_a_job_that_was_passed_over_gets_its_start_in_the_trace():
    """Both jobs are blocked before service until 4. The first loses its server at 3, and gets one again at 5."""
    model = scripted(
        {"filler": ([0], 4, "b"), "job": ([1, 2], 10)},
        a={"servers": 2, "routing": {"b": 1}, "outages": [down(3, 5, 1)]},
        b={"capacity": 1, "when_full": "block-before"},
    )
    assert Run("compiled", model, until=6).column("started", "job", "a") == [5, 4]


def test_a_late_deadlock_is_dated_exactly():
    """It is found many steps in, and only some events after it began, because the third node works on."""
    model = quietly(
        {
            "sources": {
                "late": {"to": "a", "arrivals": {"times": [54321, 54322.25]}},
                "busy": {"to": "c", "arrivals": constant(0.5)},
            },
            "nodes": {
                "a": {"service": constant(1), "capacity": 1, "when_full": "block-after", "routing": {"b": 1}},
                "b": {"service": constant(2), "capacity": 1, "when_full": "block-after", "routing": {"a": 1 - 1e-7}},
                "c": {"service": constant(0.25)},
            },
        }
    )
    with pytest.raises(SimulationError, match="deadlock at time 54324: jobs at the nodes 'a' -> 'b' -> 'a'"):
        open_replication(model, 1, 0).run(ends(100_000), "time")


def test_ctrl_c_stops_a_call_that_would_take_days():
    run = open_replication(load("example:loop3"), 1, 0)
    threading.Timer(0.2, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        run.run(ends(1e13), "arrivals")


def test_python_distributions_are_refused():
    model = one_node(service=lambda generator: generator.random())
    for use in (prepare, lambda model: open_replication(model, 1, 0)):
        with pytest.raises(UnsupportedError, match="does not take times given by Python"):
            use(model)


def rates(engine, model, replications, duration):
    """For each replication, every sum per unit time."""
    records = [engine(model, 5, number).run(ends(duration), "time") for number in range(replications)]
    unlimited = [station.unlimited_servers for station in model.stations.values() for _ in station.classes]
    for record in records:
        record.station_classes[0, ClassTally.BUSY, unlimited] = 0
    return np.array([np.append(record.station_classes, record.nodes) for record in records]) / duration


@pytest.mark.parametrize("seed", [*range(8), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(8, 300))])
def test_the_engines_agree_on_random_models_within_standard_errors(seed):
    """Independent runs from empty need no warm-up and no steady state. If the engines agree, a replication of either
    has the same variance, so that of the many compiled replications serves for both."""
    model, few, many = random_model(seed, blocking_cycles=False), 20, 100
    theirs, ours = rates(simpy_engine.open_replication, model, few, 300), rates(open_replication, model, many, 300)
    error = np.vstack([ours, theirs]).std(axis=0, ddof=1) * np.sqrt(1 / few + 1 / many)
    # A sum that is seldom above 0 is too skewed for a normal bound.
    common = np.mean(np.vstack([ours, theirs]) > 0, axis=0) > 0.25
    assert common.any()
    assert np.all(np.abs(ours.mean(axis=0) - theirs.mean(axis=0))[common] <= 5 * error[common] + 1e-9)
