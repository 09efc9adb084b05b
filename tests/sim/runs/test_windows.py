"""Runs over a span of time: replications, windows, and the long run of a repeating timetable."""

import math
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support.executors import Relay
from support.models import BREAKDOWNS, description, one_node

from queuecheck import Network, RequestError, UnstableError, simulate
from queuecheck.model.files.reading import build
from queuecheck.sim.runs.executors import run_tasks, stop_if_abandoned
from queuecheck.sim.runs.windows import plan

ENGINES = ["simpy", "compiled"]
LEVEL = 0.9999


def with_arrivals(arrivals, **node):
    model = description(**node)
    model["sources"]["main"]["arrivals"] = arrivals
    return build(model)


def windows(table, metric, node="a"):
    return table[(table.node == node) & (table.metric == metric) & table.start.notna()]


def holds(rows, truth):
    return bool(((rows.low <= truth) & (truth <= rows.high)).all())


def offered_load(rates, every, mean, hours, start=0.0):
    """Each hour's mean of m(t) at unlimited exponential servers, where m' = rate - m / mean; and m at the end."""
    means = []
    for hour in range(hours):
        level = rates[hour // every % len(rates)] * mean
        means.append(level + (start - level) * mean * -math.expm1(-1 / mean))
        start = level + (start - level) * math.exp(-1 / mean)
    return np.array(means), start


@pytest.mark.parametrize("engine", ENGINES)
def test_a_node_fills_from_empty_as_the_closed_form_says(engine):
    model = one_node(4, servers="unlimited", service={"mean": 1.5})
    run = simulate(model, duration=4, window=1, replications=200, engine=engine)
    table = run.table_at(LEVEL)
    assert (run.streams, run.trustworthy, run.duration, run.notes) == (200, True, 800, ())
    assert holds(windows(table, "mean_jobs"), offered_load([4], 1, 1.5, 4)[0])
    # Had the run stopped at the end, the last window would hold only short stays.
    assert holds(windows(table, "mean_response"), 1.5)
    assert holds(windows(table, "mean_response", "all"), 1.5)
    assert holds(windows(table, "response_p95"), 1.5 * math.log(20))
    assert run.value("a", "mean_jobs") == pytest.approx(windows(table, "mean_jobs").value.mean())
    assert run.value("a", "mean_jobs", at=3.5) == windows(table, "mean_jobs").value.iloc[3]


@pytest.mark.parametrize("engine", ENGINES)
def test_a_visit_counts_in_the_window_of_its_arrival(engine):
    # Served 0-3, 3-6 and 6-9. The job at 2.5 finds no room, and the one at 4 comes as the run ends.
    model = with_arrivals({"times": [0, 1, 2, 2.5, 4]}, service={"mean": 3, "scv": 0}, capacity=3)
    metrics = ["mean_jobs", "mean_wait", "throughput", "loss_probability", "wait_within_2", "wait_probability"]
    run = simulate(model, duration=4, window=2, metrics=[*metrics, "response_within_5", "wait_p50"], engine=engine)
    expected = {
        "mean_jobs": [1.5, 2.5],
        "mean_wait": [1, 4],
        "throughput": [0, 0.5],
        "loss_probability": [0, 0.5],
        "wait_within_2": [1, 0],
        "wait_probability": [0.5, 1],
        "response_within_5": [1, 0],
        "wait_p50": [0, 4],
    }
    for metric, values in expected.items():
        for node in ("a", "all")[: 1 if metric.startswith("wait") else 2]:
            rows = windows(run.table, metric, node)
            assert rows.value.tolist() == rows.low.tolist() == rows.high.tolist() == pytest.approx(values), metric
    assert (run.streams, run.trustworthy, run.value("a", "mean_wait")) == (1, True, 2)


def test_an_overload_has_an_interval_and_is_named():
    model = with_arrivals({"mean": 0.6}, servers=13, service={"mean": 9, "scv": 0.06})
    run = simulate(model, duration=1000, replications=40, metrics=["mean_wait", "throughput"], engine="compiled")
    value, low, high = run.intervals()["a", "all", "mean_wait"]
    assert run.trustworthy
    assert "a load of 1.154" in run.notes[0]
    # As a fluid, the job that comes at t waits for 0.154 t. The first 13 jobs and chance shift that by a few minutes.
    assert low < value < high < 1.1 * value
    assert value == pytest.approx(0.154 * 500, abs=10)


def test_a_precision_holds_in_every_window():
    model = one_node(4, servers="unlimited")
    run = simulate(model, duration=3, window=1, precision=0.04, metrics="mean_jobs", engine="compiled")
    rows = windows(run.table, "mean_jobs")
    assert ((rows.high - rows.low) / 2 <= 0.04 * np.maximum(rows.value, run.value("a", "mean_jobs"))).all()
    assert 200 < run.streams < 2_000
    assert len(run.convergence) == 20


def test_every_executor_gives_the_same_windows(monkeypatch):
    monkeypatch.setitem(plan._ROUND, "simpy", 1)
    options = {"duration": 30, "window": 10, "replications": 20, "engine": "simpy", "trace": True}
    alone = simulate(one_node(**BREAKDOWNS), **options)
    with ThreadPoolExecutor(3) as executor:
        shared = simulate(one_node(**BREAKDOWNS), executor=executor, **options)
    assert alone.table.equals(shared.table)
    assert alone.table.equals(simulate(one_node(**BREAKDOWNS), executor=Relay(), **options).table)
    assert alone.trace.equals(shared.trace)
    assert alone.trace.stream.nunique() == 20
    assert "20 of the 32 replications" in alone.notes[0]


def test_what_no_replication_met_gets_a_bound():
    run = simulate(one_node(0.1, capacity=8, failure={"mean": 1e7}, repair={"mean": 1}), duration=5, replications=40)
    assert run.intervals()["a", "all", "loss_probability"] == (0, 0, pytest.approx(1 - 0.025 ** (1 / 40)))
    assert run.intervals()["a", "all", "availability"][1] < 1
    assert "0 of the 30 outages" in run.notes[0]


def test_jobs_that_never_leave_give_lower_bounds():
    model = one_node(1, outages=[{"start": 2, "end": 1e12}])
    run = simulate(model, duration=4, window=2, replications=3, metrics=["mean_jobs", "mean_response"])
    assert windows(run.table, "mean_response").high.iloc[-1] == math.inf
    assert windows(run.table, "mean_jobs").high.iloc[-1] < math.inf
    assert "lower bounds" in run.notes[0]


def test_a_script_is_repeated_until_it_is_spent():
    run = simulate(with_arrivals({"times": [0, 0]}), replications=400, engine="compiled")
    _, low, high = run.intervals(LEVEL)["a", "all", "mean_wait"]
    assert low < 0.5 < high < 0.7


def test_slotted_time_has_windows_too():
    slotted = {"kind": "slotted", "nodes": {"a": {}}}
    model = build(slotted | {"sources": {"s": {"to": "a", "arrivals": {"dist": "bernoulli", "probability": 0.3}}}})
    table = simulate(model, duration=6, window=3, replications=100).table_at(LEVEL)
    assert holds(windows(table, "mean_jobs"), 0.3)
    assert windows(table, "mean_response").value.tolist() == [1, 1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"replications": 10}, "replications needs a span of time"),
        ({"window": 1}, "window needs a span of time"),
        ({"duration": 1, "window": 2}, "longer than"),
        ({"duration": 1, "window": 1e-6}, "over the limit"),
        ({"duration": 1, "replications": 0}, "replications: 0"),
        ({"duration": 1, "replications": 5, "precision": 0.1}, "both set the length"),
        ({"duration": 1, "replications": 5, "budget": 10}, "budget has no effect"),
    ],
)
def test_a_bad_span_is_refused(options, message):
    with pytest.raises(RequestError, match=message):
        simulate(one_node(), **options)


PEAK = {"rates": [4, 20, 9], "every": 3}


@pytest.mark.parametrize(
    ("engine", "replications"),
    [("simpy", 50), ("compiled", 1_000), pytest.param("simpy", 1_000, marks=pytest.mark.slow)],
)
def test_each_hour_of_a_timetable_matches_the_closed_form(engine, replications):
    model = with_arrivals(PEAK, servers="unlimited", service={"mean": 1.5})
    run = simulate(model, duration=12, window=1, replications=replications, metrics="mean_jobs", engine=engine)
    assert holds(windows(run.table_at(1 - 0.01 / 12), "mean_jobs"), offered_load([4, 20, 9], 3, 1.5, 12)[0])


def test_a_timetable_with_no_duration_gives_the_long_run_of_each_part():
    model = with_arrivals(PEAK, servers="unlimited", service={"mean": 1.5})
    run = simulate(model, precision=0.05, metrics=["mean_jobs", "mean_response"])
    _, settled = offered_load([4, 20, 9], 3, 1.5, 90)
    parts = windows(run.table_at(LEVEL), "mean_jobs")
    assert (run.trustworthy, parts.start.tolist(), run.warm_up > 0) == (True, [0, 3, 6], True)
    assert holds(parts, offered_load([4, 20, 9], 3, 1.5, 9, settled)[0].reshape(3, 3).mean(axis=1))
    assert holds(windows(run.table_at(LEVEL), "mean_response"), 1.5)


def test_a_timetable_that_has_not_settled_or_cannot_says_so():
    slow = with_arrivals({"rates": [1, 3], "every": 1}, servers="unlimited", service={"mean": 30})
    assert "still changes from cycle to cycle" in simulate(slow, arrivals=2_000).notes[-1]
    with pytest.raises(UnstableError, match="a load of 2"):
        simulate(with_arrivals({"rates": [1, 3], "every": 1}))


def test_shares_of_servers_are_of_those_on_duty():
    shifts = {"counts": [1, 4], "every": 2}
    model = with_arrivals({"times": [0, 2]}, servers=shifts, service={"mean": 1, "scv": 0})
    run = simulate(model, duration=4, window=2, metrics=["utilisation", "starved"])
    assert windows(run.table, "utilisation").value.tolist() == [1 / 2, 1 / 8]
    assert run.value("a", "starved") == pytest.approx(8 / 10)


def test_a_cycle_without_chance_is_exact_once_it_repeats():
    model = with_arrivals({"mean": 3, "scv": 0}, servers={"counts": [1, 2], "every": 1}, service={"mean": 1, "scv": 0})
    run = simulate(model, metrics="mean_jobs")
    assert run.trustworthy
    assert run.intervals()["a", "all", "mean_jobs"] == pytest.approx((1 / 3,) * 3)
    assert "one replication stands for all" in simulate(model, duration=5, replications=9).notes[0]
    assert not simulate(with_arrivals(PEAK, servers="unlimited"), arrivals=10).trustworthy


def test_no_sample_bounds_the_mean_of_a_heavy_tail():
    model = one_node(servers="unlimited", service={"dist": "pareto", "shape": 1.5, "minimum": 0.1})
    found = simulate(model, duration=5, replications=32).intervals()
    assert found["a", "all", "mean_response"][2] == math.inf
    assert found["a", "all", "mean_jobs"][2] < math.inf


def test_ctrl_c_reports_the_replications_that_are_done(monkeypatch):
    monkeypatch.setitem(plan._ROUND, "simpy", 1)
    run = simulate(one_node(), duration=10, replications=1_000, engine="simpy", executor=Relay(tasks=15))
    assert (run.interrupted, run.streams, run.duration) == (True, 12, 120)


def test_threads_stop_when_their_run_is_given_up():
    began, turns = threading.Event(), []

    def task(_, first):
        if first:
            began.wait(10)
            raise KeyboardInterrupt
        for turn in range(10_000):
            began.set()
            turns.append(turn)
            threading.Event().wait(0.001)
            stop_if_abandoned()

    with pytest.raises(KeyboardInterrupt), ThreadPoolExecutor(2) as executor:
        run_tasks(executor, task, None, [(True,), (False,)])
    assert 0 < len(turns) < 10_000


@pytest.mark.parametrize("engine", ["simpy", "compiled"])
def test_a_closed_class_queues_in_the_windows_in_which_it_waits(engine):
    desk = {"service": {"dist": "deterministic", "value": 5}, "routing": "desk"}
    model = Network(classes={"pair": {"population": 2, "reference": "desk"}}, nodes={"desk": desk})
    run = simulate(model, duration=4, window=2, metrics="mean_queue", engine=engine)
    assert [run.value("all", "mean_queue", "pair", at=time) for time in (1, 3)] == pytest.approx([1, 1])


@pytest.mark.parametrize("engine", ["simpy", "compiled"])
def test_no_job_is_sent_to_a_node_whose_only_server_works_overtime(engine):
    service = {"service": {"dist": "deterministic", "value": 3}}
    source = {
        "to": ["early", "late"],
        "dispatch": "round-robin",
        "skip_down": True,
        "arrivals": {"times": [0.5, 1.5, 2]},
    }
    early = service | {"servers": {"counts": [1, 0], "lengths": [1, 9]}}
    model = Network(sources={"s": source}, nodes={"early": early, "late": service})
    assert sorted(simulate(model, duration=9, trace=True, engine=engine).trace["node"]) == ["early", "late", "late"]


def test_the_queue_by_class_of_entry_is_left_out_over_a_span_where_jobs_change_class():
    desk = {"service": {"mean": 1}, "classes": {"new": {"routing": {"desk/again": 0.5}}}}
    source = {"to": "desk", "class": "new", "arrivals": {"rate": 0.3}}
    model = Network(classes={"new": {}, "again": {}}, sources={"s": source}, nodes={"desk": desk})
    run = simulate(model, duration=6, replications=4, metrics="mean_queue")
    assert list(run.table.query("node == 'all'")["class"]) == ["all"]
    assert "The network's mean_queue of 'new' is left out, as jobs change class." in run.notes
