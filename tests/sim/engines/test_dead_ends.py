"""Runs that cannot go on end with an error, and runs that can are left alone."""

import math
import re
from contextlib import nullcontext

import numpy as np
import pytest
from support.engines import Run, constant, down, ends, on_both_engines, open_replication, quietly, scripted, support_of
from support.models import BREAKDOWNS, one_node
from support.random_models import random_description

from queuecheck.model.errors import ModelError, RequestError, SimulationError, UnstableError
from queuecheck.sim.engines import replication as limits
from queuecheck.sim.engines.simpy import blocking
from queuecheck.sim.engines.tallies import Layout, Outcome

ALMOST_SURELY = 1 - 1e-6


def tight(to, when_full="block-after", **others):
    return {"capacity": 1, "when_full": when_full, "routing": {to: ALMOST_SURELY}, **others}


def deadlock(time, *cycle):
    nodes = " -> ".join(f"'{name}'" for name in (*cycle, cycle[0]))
    return pytest.raises(SimulationError, match=re.escape(f"deadlock at time {time}: jobs at the nodes {nodes} each"))


@on_both_engines
@pytest.mark.parametrize(
    ("first", "second", "time"),
    [("block-after", "block-after", 3), ("block-before", "block-before", 0.5), ("block-after", "block-before", 3)],
)
def test_a_deadlock_gives_the_time_and_the_cycle(engine, first, second, time):
    model = scripted({"x": ([0], 1), "y": ([0.5], 2.5, "b")}, a=tight("b", first), b=tight("a", second))
    with deadlock(time, "a", "b"):
        Run(engine, model, until=50)


@on_both_engines
def test_the_cycle_leaves_out_nodes_that_only_feed_it(engine):
    jobs = {"w": ([0], 1), "x": ([0], 2, "b"), "y": ([0], 4, "c"), "z": ([0], 3, "d")}
    with deadlock(4, "b", "d", "c"):
        Run(engine, scripted(jobs, a=tight("c"), b=tight("d"), c=tight("b"), d=tight("c")), until=50)


@on_both_engines
def test_one_class_deadlocks_while_other_servers_work(engine):
    def node(to):
        return {"servers": 2, "when_full": "block-after", "classes": {"x": {"capacity": 1, "routing": {to: 1 - 1e-6}}}}

    sources = {"one": ("a", "x"), "two": ("b", "x"), "busy": ("a", "y")}
    description = {
        "classes": {"x": {}, "y": {}},
        "sources": {name: {"to": to, "class": of, "arrivals": constant(2)} for name, (to, of) in sources.items()},
        "nodes": {"a": node("b") | {"service": constant(1)}, "b": node("a") | {"service": constant(1.5)}},
    }
    with deadlock(3.5, "a", "b"):
        Run(engine, quietly(description), until=50)


@on_both_engines
def test_waiting_jobs_behind_a_blocked_server_are_stuck_too(engine):
    jobs = {"x": ([0, 0], 1), "y": ([0, 0], 2, "b")}
    with deadlock(2, "a", "b"):
        Run(engine, scripted(jobs, a=tight("b", capacity=2), b=tight("a", capacity=2)), until=50)


@on_both_engines
def test_a_cycle_of_blocked_jobs_is_no_deadlock_while_another_job_can_make_room(engine):
    first = tight("b", servers=2, capacity=2, classes={"leaver": {"routing": {}}})
    jobs = {"leaver": ([0], 5), "x": ([0], 1), "y": ([0], 1, "b")}
    assert Run(engine, scripted(jobs, a=first, b=tight("a")), until=5).column("arrived", "y", "a") == [5]


@on_both_engines
def test_stalled_jobs_are_not_deadlocked_while_an_outage_will_lose_one(engine):
    first = tight("b", "block-before", outages=[down(4, 5)], interrupted="lost")
    run = Run(engine, scripted({"x": ([0], 1), "y": ([0], 1, "b")}, a=first, b=tight("a", "block-before")), until=5)
    assert (run.outcomes("x"), run.left("y", "b")) == (["aborted"], [5])


@on_both_engines
@pytest.mark.parametrize(("entry", "time"), [("a", None), ("b", 0)])
def test_stalled_jobs_are_deadlocked_unless_a_job_can_come_and_preempt_one(engine, entry, time):
    first = tight("b", "block-before", discipline="preemptive", preempted="lost", capacity=2)
    first["classes"] = {"x": {"capacity": 1}, "high": {"routing": {}}}
    jobs = {"high": ([4], 1, entry), "x": ([0], 1, "a")}
    description = scripted(jobs, a=first, b=tight("a", "block-before")).description()
    description["sources"] |= {"more": {"to": "b", "class": "x", "arrivals": {"times": [0]}}}
    with nullcontext() if time is None else deadlock(time, "a", "b"):
        assert Run(engine, quietly(description), until=4).outcomes("x", "a") == ["aborted"]


@on_both_engines
@pytest.mark.parametrize("patience", [None, 9])
def test_a_cycle_is_no_deadlock_while_a_job_in_it_can_give_up(engine, patience):
    second = tight("a", capacity=2, classes={"z": {"patience": patience and constant(patience)}})
    model = scripted({"x": ([0], 2), "y": ([0], 2, "b"), "z": ([1], 1, "b")}, a=tight("b"), b=second)
    with nullcontext() if patience else deadlock(2, "a", "b"):
        assert Run(engine, model, until=10).column("arrived", "x", "b") == [10]


@on_both_engines
@pytest.mark.parametrize("comes", [True, False])
def test_a_cycle_is_no_deadlock_while_a_better_job_can_come_and_push_one_out(engine, comes):
    first = tight("b", push_out=True, classes={"high": {"routing": {}}})
    jobs = {"high": ([5 if comes else 0], 0.25), "x": ([0.5], 1), "y": ([0.5], 2, "b")}
    with nullcontext() if comes else deadlock(2.5, "a", "b"):
        assert Run(engine, scripted(jobs, a=first, b=tight("a")), until=6).outcomes("x") == ["aborted"]


@on_both_engines
def test_a_deadlock_through_a_router_and_a_change_of_class(engine):
    nodes = {"a": tight("r"), "r": {"service": "none", "routing": "b/y"}, "b": tight("a/x")}
    with deadlock(2, "a", "b"):
        Run(engine, scripted({"x": ([0], 1), "y": ([0], 2, "b")}, **nodes), until=9)


@on_both_engines
def test_closed_jobs_that_fill_a_loop_are_deadlocked(engine):
    closed = {"classes": {"job": {"population": 2, "reference": "a"}}}
    with deadlock(1, "a", "b"):
        Run(engine, scripted({}, closed, a=tight("b", routing="b"), b=tight("a", routing="a")), until=9)


def crowded(seed):
    """A random model in which every node is small, blocks, and sends jobs on around a ring."""
    description = random_description(seed, support=support_of("simpy") if seed % 2 else None)
    names = [name for name in description["nodes"] if name.startswith("n")]
    for index, name in enumerate(names):
        node = description["nodes"][name] | {"routing": {names[index - 1]: 0.6}, "dispatch": "random"}
        node["when_full"] = "block-before" if node["when_full"] == "lose" else node["when_full"]
        for key in ("interrupted", "shift_end"):  # a long job could stay for ever
            node[key] = node.get(key, "finish").replace("restart", "resample")
        description["nodes"][name] = node | {"capacity": min(node.get("capacity", 2), 4)}
    try:
        return quietly(description)
    except ModelError:  # such as a loop that takes no time
        return crowded(seed - 1)


@pytest.mark.parametrize("first", [0, *(pytest.param(first, marks=pytest.mark.slow) for first in range(20, 500, 20))])
def test_a_deadlock_is_reported_just_when_jobs_never_move_again(first, monkeypatch):
    """The check is compared with what happens when the same run goes on without it."""
    deadlocks = 0
    for seed in range(first, first + 20):
        model, found = crowded(seed), None
        try:
            Run("simpy", model, until=40)
        except SimulationError as error:
            found = str(error)
        with monkeypatch.context() as patch:
            patch.setattr(blocking, "check_deadlock", lambda *_: None)
            replication = open_replication("simpy", model)
            replication.run(ends(600), "time")
        staying = replication.present()
        if found:
            deadlocks += 1
            time = float(re.search(r"time (\S+):", found)[1]) * (1 + 1e-5)
            listed = Layout.of(model).station_classes
            stuck_at = {listed[index][0] for index in staying["station_class"][staying["arrived"] <= time]}
            assert set(re.findall(r"'(\w+)'", found)) <= stuck_at, seed
        elif (staying["arrived"] < 40).any() and not seed % 2:  # with more keys, a job can be passed over for ever
            with pytest.raises(SimulationError, match="deadlock"):
                Run("simpy", model, until=600)
    assert deadlocks


@pytest.fixture
def impatient(engine, monkeypatch):
    """The real limits take the SimPy engine many seconds to reach."""
    if engine == "simpy":
        monkeypatch.setattr(limits, "MOST_EVENTS_AT_AN_INSTANT", 1000)
        monkeypatch.setattr(limits, "MOST_JOBS", 1000)
        monkeypatch.setattr("queuecheck.sim.engines.simpy.replication._EVENTS_BETWEEN_LOOKS", 500)


@on_both_engines
@pytest.mark.usefixtures("impatient")
def test_a_runaway_queue_names_its_node(engine):
    source = {"to": "b", "arrivals": {"rate": 1}, "batch": 1000}
    model = quietly({"sources": {"main": source}, "nodes": {name: {"service": {"rate": 1}} for name in "ab"}})
    with pytest.raises(UnstableError, match="the queue at node 'b' reached"):
        open_replication(engine, model, trace=False).run(ends(3 * limits.MOST_JOBS), "arrivals")


@on_both_engines
@pytest.mark.usefixtures("impatient")
def test_times_too_short_to_move_the_clock(engine):
    model = scripted({"job": ([1e6], None)}, a={"failure": constant(1e-20), "repair": constant(1e-20), "fails": "busy"})
    with pytest.raises(SimulationError, match=r"clock stopped advancing at time 1e\+06: events at node 'a'"):
        Run(engine, model, until=2e6)


@on_both_engines
@pytest.mark.usefixtures("impatient")
def test_a_job_that_restarts_for_ever(engine):
    model = scripted({"job": ([0], 5)}, a={"failure": constant(2), "repair": constant(1), "interrupted": "restart"})
    with pytest.raises(SimulationError, match="the jobs at node 'a' never finish"):
        open_replication(engine, model).run(ends(math.inf), "time")


@on_both_engines
@pytest.mark.usefixtures("impatient")
@pytest.mark.parametrize("node", [{}, BREAKDOWNS])
def test_more_arrivals_than_the_script_holds(engine, node):
    with pytest.raises(SimulationError, match=r"nothing is left to happen.* after 2 arrivals"):
        open_replication(engine, scripted({"job": ([0, 1], 1)}, a=node)).run(ends(3), "arrivals")


@on_both_engines
def test_a_scripted_run_stops_with_its_last_job_though_failures_go_on(engine):
    run = Run(engine, scripted({"job": ([0, 10], 1)}, a=BREAKDOWNS))
    assert run.clock == np.max(run.left())
    assert (run.visits["outcome"] == Outcome.EXITED).all()


@on_both_engines
def test_random_arrivals_need_an_end(engine):
    with pytest.raises(RequestError, match="never ends by itself"):
        Run(engine, one_node())
