"""Dispatch, routers, lost jobs, class switching, forks, closed classes and saturated sources, step by step."""

import math
from collections import Counter

import pytest
from scipy import stats
from support.engines import Run, constant, down, ends, on_both_engines, open_replication, quietly, scripted

pytestmark = on_both_engines

AFTER = {"service": 5, "capacity": 1, "when_full": "block-after"}
BEFORE = {"service": 5, "capacity": 1, "when_full": "block-before"}
OTHER = {"classes": {"other": {"priority": 9}}}


def router(routing, **others):
    return {"service": "none", "routing": routing, **others}


def arrivals_at(run, *nodes):
    return [run.column("arrived", node=node) for node in nodes]


def test_round_robin_passes_over_a_node_while_it_is_down(engine):
    first = router(["b", "c", "d"], dispatch="round-robin", skip_down=True)
    run = Run(engine, scripted({"job": (list(range(7)), None)}, a=first, b={}, c={"outages": [down(2.5, 4.5)]}, d={}))
    assert arrivals_at(run, "b", "c", "d") == [[0, 3, 5], [1, 6], [2, 4]]


def test_classes_share_the_turn_of_their_node(engine):
    run = Run(
        engine,
        scripted({"x": ([0, 2], 1), "y": ([1], 1)}, a={"routing": ["b", "c"], "dispatch": "round-robin"}, b={}, c={}),
    )
    assert arrivals_at(run, "b", "c") == [[1, 3], [2]]


def test_dispatch_goes_on_when_all_nodes_are_down(engine):
    first, out = router(["b", "c"], dispatch="round-robin", skip_down=True), {"outages": [down(0, 9)]}
    assert arrivals_at(Run(engine, scripted({"job": ([1, 2], None)}, a=first, b=out, c=out)), "b", "c") == [[1], [2]]


def test_the_shortest_queue_counts_all_classes_but_not_the_job_itself(engine):
    """At 1 the job sees no other at its own node and one at b. At 2 it sees two and one."""
    first = {"classes": {"job": {"routing": ["b", "a"], "dispatch": "shortest-queue"}}}
    jobs = {"job": ([0], 1), "there": ([0], 9, "b"), "here": ([1.5, 1.5], 9)}
    assert Run(engine, scripted(jobs, a=first, b={})).column("arrived", "job") == [0, 1, 2]


@pytest.mark.parametrize(
    ("dispatch", "shares"), [("shortest-queue", [0, 1 / 2, 1 / 2, 0]), ({"shortest_of": 2}, [1 / 6, 5 / 12, 5 / 12, 0])]
)
def test_ties_and_samples_of_the_shortest_queue(engine, dispatch, shares):
    """The queues hold 1, 0, 0 and 2 jobs whenever one comes."""
    jobs = {"job": (list(range(1, 601)), None), "one": ([0], 999, "b"), "two": ([0, 0], 999, "e")}
    nodes = {name: {"service": 0.5, "servers": 3} for name in "bcde"}
    run = Run(engine, scripted(jobs, a=router(list(nodes), dispatch=dispatch), **nodes))
    for name, share in zip(nodes, shares, strict=True):
        assert stats.binomtest(int(run.total("outside_jobs", "job", name)), 600, share).pvalue > 1e-4


def test_skipping_a_node_keeps_the_probability_of_leaving(engine):
    first = router({"b": 0.2, "c": 0.4, "d": 0.1}, skip_down=True)
    run = Run(
        engine, scripted({"job": (list(range(1, 801)), None)}, a=first, b={}, c={"outages": [down(0, 999)]}, d={})
    )
    counts = [run.total("exited", node=node) for node in "abd"]
    assert stats.chisquare(counts, [800 * share for share in (0.3, 0.7 * 2 / 3, 0.7 / 3)]).pvalue > 1e-4


def test_a_batch_passes_a_router_whole_and_is_still_from_outside(engine):
    source = {"to": "a", "arrivals": {"times": [0, 0]}, "batch": 2}
    nodes = {
        "a": router(["b", "c"], dispatch="round-robin"),
        "b": AFTER | {"service": constant(1)},
        "c": {"service": constant(1)},
    }
    run = Run(engine, quietly({"sources": {"main": source}, "nodes": nodes}))
    assert (run.outcomes(node="b"), run.column("job", node="c")) == (["refused", "exited"], [2, 3])
    assert (run.total("outside_batches_cut", node="b"), run.total("completed", node="a")) == (1, 4)


@pytest.mark.parametrize(("second", "started"), [(AFTER, [0, 1]), (BEFORE, [0, 6])])
def test_blocking_reaches_back_through_a_router(engine, second, started):
    run = Run(engine, scripted({"job": ([0, 0], 1)}, a={"routing": "r"}, r=router("b"), b=second))
    assert run.column("started", node="a") == started
    assert run.left(node="r") == run.left(node="a") == run.column("arrived", node="b")


def test_a_refused_job_overflows_and_is_not_lost_to_the_network(engine):
    run = Run(engine, scripted({"job": ([0, 1, 2], 4)}, a={"capacity": 1, "lost_routing": "b"}, b=AFTER))
    assert (run.outcomes(node="a"), run.outcomes(node="b")) == (["refused"] * 2 + ["exited"], ["refused", "exited"])
    assert [run.network_total(name, "job") for name in ("offered", "refused", "lost", "exited", "jobs")] == [
        3,
        1,
        0,
        2,
        9,
    ]


def test_a_caller_tries_again_until_the_line_is_free(engine):
    later = {"servers": "unlimited", "service": 2, "routing": "a"}
    run = Run(engine, scripted({"job": ([0, 1], 4)}, a={"capacity": 1, "lost_routing": "later"}, later=later))
    assert run.column("arrived", node="a") == [1, 3, 0, 5]
    assert [time for time in run.column("sojourn") if not math.isnan(time)] == [4, 8]


@pytest.mark.parametrize(
    ("node", "when"),
    [
        ({"patience": constant(1), "outages": [down(0, 3)]}, 1),
        ({"outages": [down(1.5, 3)], "interrupted": "lost"}, 1.5),
        ({"discipline": "preemptive", "preempted": "lost"}, 2),
        ({"capacity": 1, "push_out": True}, 2),
        ({"servers": {"counts": [1, 0], "every": 1}, "shift_end": "lost"}, 1),
    ],
)
def test_every_kind_of_lost_job_follows_the_lost_routing(engine, node, when):
    first = node | {"classes": {"low": {"lost_routing": "b/other"}}}
    run = Run(engine, scripted({"high": ([2], 1), "low": ([0], 9)}, OTHER, a=first, b={}))
    assert (run.column("arrived", "other", "b"), run.network_total("exited", "low")) == ([when], 1)


def test_a_job_becomes_its_new_class_when_it_moves(engine):
    run = Run(engine, scripted({"job": ([0, 0], 1)}, OTHER, a={"routing": "b/other"}, b=AFTER))
    assert (run.total("jobs", "job"), run.total("jobs", "other"), run.network_total("jobs", "job")) == (7, 10, 17)


def test_a_job_that_changes_class_at_its_own_node_gives_up_its_place_and_is_not_blocked(engine):
    classes = {"job": {"routing": "a/other"}, "other": {"capacity": 1, "service": constant(9)}}
    node = {"servers": 2, "capacity": 2, "when_full": "block-after", "classes": classes}
    run = Run(engine, scripted({"job": ([0, 0], 1)}, OTHER, a=node))
    assert (run.outcomes("other"), run.left("other")) == (["refused", "exited"], [1, 10])


def forked(tasks, **nodes):
    nodes = {name: node | {"routing": "merge"} for name, node in nodes.items()}
    return {"split": {"fork": tasks}, **nodes, "merge": {"join": "split"}}


def test_a_job_waits_at_the_join_from_its_first_task_to_its_last(engine):
    run = Run(engine, scripted({"job": ([0, 1], None)}, **forked({"b": 2, "c": 1}, b={"service": 2}, c={})))
    assert (run.column("arrived", node="merge"), run.left(node="merge")) == ([1, 2], [4, 8])
    assert (run.total("routed", node="b"), run.total("routed", node="merge"), run.network_total("jobs", "job")) == (
        4,
        2,
        11,
    )


def test_a_join_matches_tasks_that_overtake_each_other(engine):
    nodes = forked({"b": 1, "c": 1}, b={"service": 2, "discipline": "lcfs"}, c={"service": 2})
    run = Run(engine, scripted({"job": ([0, 0.5, 1], None)}, **nodes))
    assert sorted(zip(run.left(node="merge"), run.column("job", node="merge"), strict=True)) == [(2, 0), (6, 1), (6, 2)]


@pytest.mark.parametrize("second", [AFTER, BEFORE])
def test_a_task_without_room_waits_at_the_fork(engine, second):
    run = Run(engine, scripted({"job": ([0], None)}, **forked({"b": 2, "c": 1}, b=second, c={})))
    assert (run.left(node="split"), run.left(node="c"), run.left(node="merge")) == ([5], [1], [10])


def test_forks_nest_and_the_job_keeps_its_class(engine):
    nodes = {
        "split": {"fork": {"inner/other": 2, "c": 1}},
        "inner": {"fork": {"b": 2}},
        "b": {"routing": "gather"},
        "gather": {"join": "inner", "routing": "merge"},
        "c": {"routing": "merge"},
        "merge": {"join": "split"},
    }
    run = Run(engine, scripted({"job": ([0], None)}, OTHER, **nodes))
    assert (run.left("other", "gather"), run.left("job", "merge")) == ([2, 4], [4])


def closed(population, reference="a", **nodes):
    return scripted({}, {"classes": {"job": {"population": population, "reference": reference}}}, **nodes)


def test_closed_jobs_count_a_cycle_as_they_leave_their_reference_node(engine):
    model = closed(2, a={"routing": "b"}, b={"service": 3, "routing": "a"})
    run = Run(engine, model, until=9)
    assert (run.left(node="a"), run.column("sojourn", node="a")) == ([1, 2, 5, 8], [1, 2, 4, 6])
    assert (run.network_total("exited", "job"), run.network_total("jobs", "job")) == (4, 18)
    assert open_replication(engine, model).run(ends(2 + 3), "arrivals").clock[0] == 5


def test_closed_jobs_that_do_not_fit_start_further_on(engine):
    run = Run(engine, closed(3, a=AFTER | {"routing": "b"}, b={"routing": "a"}), until=0.5)
    assert (run.column("job", node="a"), run.column("job", node="b")) == ([0], [1, 2])


def test_a_closed_job_may_be_forked(engine):
    nodes = forked({"b": 1, "c": 1}, b={"service": 2}, c={"service": 3})
    nodes["merge"]["routing"] = "split"
    run = Run(engine, closed(1, "split", **nodes), until=7)
    assert (run.left(node="split"), run.network_total("jobs", "job")) == ([0, 3, 6], 7)


def saturated(jobs=None, **nodes):
    more = {
        "classes": {"job": {"priority": 9}},
        "sources": {"stock": {"to": "a", "class": "job", "arrivals": "saturated"}},
    }
    return scripted(jobs or {}, more, **nodes)


def test_a_saturated_source_fills_each_server_that_is_free(engine):
    run = Run(engine, saturated(a={"service": 2, "servers": 2, "outages": [down(0.5, 3, 2)]}), until=5)
    assert sorted(run.column("arrived")) == [0, 0, 3, 3.5, 5]


def test_a_saturated_source_waits_for_a_blocked_server_and_for_waiting_jobs(engine):
    first = {"classes": {"job": {"routing": "b"}}}
    assert Run(engine, saturated({"guest": ([3], 2)}, a=first, b=AFTER), until=8).column("arrived", "job", "a") == [
        0,
        1,
        8,
    ]


@pytest.mark.parametrize(
    ("node", "arrived"),
    [
        ({"bulk": {"least": 2, "most": 3}, "servers": 2}, {0: 6, 1: 6}),
        ({"bulk": {"least": 2, "most": 3}, "servers": 2, "capacity": 4}, {0: 4, 1: 3}),
        ({"discipline": "processor-sharing", "servers": 2}, {0: 2, 1: 2}),
    ],
)
def test_a_saturated_source_at_bulks_and_shared_servers(engine, node, arrived):
    assert Counter(Run(engine, saturated(a=node), until=1).column("arrived")) == arrived


def test_empty_batches_and_silent_sources_are_no_arrivals(engine):
    sources = {
        "some": {"to": "a", "arrivals": constant(1), "batch": {0: 0.5, 1: 0.5}},
        "none": {"to": "a", "arrivals": {"rate": 0}},
    }
    run = Run(engine, quietly({"sources": sources, "nodes": {"a": {"service": constant(1)}}}), until=400)
    assert run.total("outside_jobs") == run.total("outside_batches")
    assert stats.binomtest(int(run.total("outside_jobs")), 400).pvalue > 1e-4


@pytest.mark.parametrize(
    "node", [{"servers": [{"speed": 1}, {"speed": 3}, {"speed": 2}]}, {"discipline": "processor-sharing"}]
)
def test_jobs_that_are_lost_together_go_on_best_first(engine, node):
    first = node | {"outages": [down(1, 2)], "interrupted": "lost", "lost_routing": "b"}
    run = Run(engine, scripted({"x": ([0], 9), "y": ([0], 7), "z": ([0], 8)}, a=first, b={}))
    assert run.column("job", node="b") == [0, 1, 2]


def test_a_lost_job_that_a_router_sends_out_is_lost_to_the_network(engine):
    first = {"patience": constant(1), "lost_routing": "out"}
    run = Run(engine, scripted({"job": ([0, 0], 2)}, a=first, out={"service": "none"}))
    assert (run.column("sojourn", node="a"), run.network_total("lost", "job")) == ([1, 2], 1)


def test_jobs_are_numbered_as_they_come_beside_closed_ones(engine):
    closed = {"classes": {"job": {"population": 1, "reference": "a"}}}
    run = Run(engine, scripted({"guest": ([5], 1, "b")}, closed, a={"routing": "a"}, b={}), until=9)
    assert run.column("job", "guest") == [1]
