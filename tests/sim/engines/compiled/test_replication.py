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
from queuecheck.sim.engines.compiled import SUPPORT, machine_code, open_replication, prepare, replication
from queuecheck.sim.engines.compiled.building import network
from queuecheck.sim.engines.compiled.building.paths import blocking_links, choose_paths
from queuecheck.sim.engines.compiled.records.codes import Path
from queuecheck.sim.engines.tallies import ClassTally
from queuecheck.sim.statistics.histograms import Histogram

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


def outputs(model, by="arrivals", until=5000, trace=True):
    try:
        record = open_replication(model, 3, 0, trace=trace).run(ends(until / 3, until), by, spacing=0.7, responses=True)
    except SimulationError as error:
        return str(error), np.zeros(0)
    arrays = (record.station_classes, record.nodes[:, :2], record.samples.states, np.sort(record.timings.times))
    return record.trace.tobytes(), np.hstack([array.ravel() for array in arrays])


def assert_as_by_general_kernels(model, monkeypatch, **run):
    trace, numbers = outputs(model, **run)
    paths = paths_of(model)
    general = {name: path if model.stations[name].role == "router" else Path.GENERAL for name, path in paths.items()}
    with monkeypatch.context() as patch:
        patch.setattr(network, "choose_paths", lambda *_: general)
        patch.setattr(network, "_latest", [])
        assert outputs(model, **run) == (trace, pytest.approx(numbers, rel=1e-12))


def paths_of(model):
    return choose_paths(model, list(blocking_links(model)))


@pytest.mark.parametrize("model", FAST.values(), ids=FAST)
def test_the_fast_paths_give_what_the_general_kernels_give(model, monkeypatch):
    assert Path.GENERAL not in paths_of(model).values()
    assert_as_by_general_kernels(model, monkeypatch)


@pytest.mark.parametrize("first", [0, *(pytest.param(first, marks=pytest.mark.slow) for first in range(30, 600, 30))])
def test_the_fast_paths_change_nothing_in_random_models(first, monkeypatch):
    """Classes that share a fast node count their progress together, which rounds differently."""
    compared = 0
    for seed in range(first, first + 30):
        model = random_model(seed, "scripted" if seed % 3 == 0 else "mixed", support=SUPPORT)
        fast = [model.stations[name] for name, path in paths_of(model).items() if path != Path.GENERAL]
        if fast and not any(each.discipline == "processor-sharing" and len(each.classes) > 1 for each in fast):
            print("seed", seed)  # shown if the test fails
            assert_as_by_general_kernels(model, monkeypatch, by="time", until=200)
            compared += 1
    assert compared


@pytest.mark.parametrize("seed", [None, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(20))])
def test_a_variant_with_only_the_parts_needed_gives_what_the_whole_engine_gives(seed, monkeypatch):
    model = FAST["blocking"] if seed is None else random_model(seed, support=SUPPORT)
    monkeypatch.setattr(machine_code, "choose_variant", lambda needs, known: needs)
    results = []
    for everything in "01":
        monkeypatch.setenv("QUEUECHECK_COMPILE_ALL", everything)
        results.append(outputs(model, "time", 500, trace=False)[1].tolist())
    assert results[0] == results[1]


@pytest.mark.parametrize("nodes", [2, 300])
def test_merged_timings_fill_the_same_bins(nodes):
    """The bins of many nodes do not all find a place."""
    model, histogram, found = in_series(0.7, *[{}] * nodes), Histogram.empty(4, exact=False), []
    for bits in (None, histogram.bits):
        run = open_replication(model, 1, 0, timing_bits=bits)
        run.run(ends(1000), "time", responses=True)
        timings = run.run(ends(1200, 1200 + 100_000 / nodes), "time", responses=True, waits=True).timings
        found.append((histogram.of(timings.keys, timings.times, timings.counts), len(timings.keys)))
    (listed, count), (merged, fewer) = found
    assert (listed.codes.tolist(), listed.weights.tolist()) == (merged.codes.tolist(), merged.weights.tolist())
    assert fewer < count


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
