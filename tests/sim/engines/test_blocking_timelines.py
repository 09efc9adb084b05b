"""Admission, blocking and batch departures, step by step."""

import pytest
from support.engines import Run, constant, down, on_both_engines, quietly, scripted

pytestmark = on_both_engines

TO_B = {"routing": {"b": 1}}
AFTER = {"service": 5, "capacity": 1, "when_full": "block-after"}
BEFORE = {"service": 5, "capacity": 1, "when_full": "block-before"}


def batches(instants, size, **node):
    source = {"to": "a", "arrivals": {"times": instants}, "batch": size}
    return quietly({"sources": {"main": source}, "nodes": {"a": {"service": constant(10), **node}}})


def test_an_outage_does_not_undo_a_blocked_job(engine):
    first = TO_B | {"outages": [down(3, 4)], "interrupted": "lost"}
    run = Run(engine, scripted({"job": ([1, 2], 0.5)}, a=first, b=AFTER))
    assert run.left(node="b") == [6.5, 11.5]
    assert run.column("served", node="a") == [0.5, 0.5]
    assert (run.total("queue", node="a"), run.total("blocked", node="a")) == (4, 3)


def test_a_blocked_job_cannot_be_preempted(engine):
    first = TO_B | {"discipline": "preemptive", "preempted": "lost"}
    run = Run(engine, scripted({"high": ([3], 0.5), "low": ([1, 2], 0.5)}, a=first, b=AFTER))
    assert run.left("low", "b") == [6.5, 11.5]
    assert run.column("started", "high", "a") == [6.5]


def test_two_jobs_finish_together_into_one_place(engine):
    run = Run(engine, scripted({"job": ([0, 0], 1)}, a=TO_B | {"servers": 2}, b=AFTER))
    assert (run.left(node="b"), run.column("job", node="b")) == ([6, 11], [0, 1])


def test_a_blocked_job_leaves_a_broken_server(engine):
    run = Run(engine, scripted({"job": ([0, 0, 0], 1)}, a=TO_B | {"outages": [down(3, 8)]}, b=AFTER))
    assert (run.left(node="a"), run.column("started", node="a")) == ([1, 6, 11], [0, 1, 8])


def test_the_longest_blocked_goes_first_whatever_its_class_or_node(engine):
    jobs = {"high": ([2], 1, "a"), "low": ([0, 1], 1, "c")}
    run = Run(engine, scripted(jobs, a=TO_B, b=AFTER | {"discipline": "priority"}, c=TO_B))
    assert (run.left("low", "b"), run.left("high", "b")) == ([6, 11], [16])


def test_a_blocked_job_without_room_does_not_hold_back_one_that_has_it(engine):
    second = {"service": 5, "servers": 2, "when_full": "block-after", "classes": {"x": {"capacity": 1}}}
    run = Run(engine, scripted({"x": ([0, 0], 1), "y": ([1], 1)}, a=TO_B | {"servers": 2}, b=second))
    assert (run.left("x", "a"), run.left("y", "a")) == ([1, 6], [2])


def test_unblocking_runs_up_a_whole_line_at_one_instant(engine):
    middle = AFTER | {"service": 1, "routing": {"c": 1}}
    run = Run(engine, scripted({"job": ([0, 0, 0], 1)}, a=TO_B, b=middle, c=AFTER))
    assert (run.left(node="a"), run.left(node="b"), run.left(node="c")) == ([1, 2, 7], [2, 7, 12], [7, 12, 17])


def test_losing_a_preempted_job_lets_a_blocked_one_in(engine):
    second = {"service": 5, "discipline": "preemptive", "preempted": "lost", "when_full": "block-after"}
    second["classes"] = {"low": {"capacity": 1}}
    run = Run(engine, scripted({"high": ([3], 1, "b"), "low": ([0, 0], 1)}, a=TO_B, b=second))
    assert (run.left("low", "a"), run.left("low", "b")) == ([1, 3], [3, 9])


def test_a_blocked_sharer_takes_the_slowest_server(engine):
    """Two jobs share speeds 3 and 1. From time 1 the long one has the fast server to itself."""
    first = TO_B | {"discipline": "processor-sharing", "servers": [{"speed": 1}, {"speed": 3}]}
    jobs = {"filler": ([0], 9, "b"), "short": ([0], 2), "long": ([0], 8)}
    run = Run(engine, scripted(jobs, a=first, b=AFTER))
    assert (run.column("served", "long", "a"), run.total("blocked", "short", "a")) == ([3], 8)


def test_a_pool_pauses_without_interruption_when_a_blocked_job_takes_its_last_server(engine):
    first = TO_B | {"classes": {"pool": {"pooled": True}}, "preempted": "lost", "interrupted": "lost"}
    run = Run(engine, scripted({"filler": ([0], 9, "b"), "pool": ([0, 1], 2)}, a=first, b=AFTER))
    assert (run.left("pool", "a"), run.column("served", "pool", "a")) == ([9, 14], [3, 3])


def test_block_before_withholds_service(engine):
    run = Run(engine, scripted({"job": ([0, 0], 1)}, a=TO_B, b=BEFORE))
    assert (run.column("started", node="a"), run.left(node="b")) == ([0, 6], [6, 12])
    assert run.total("blocked", node="a") == 5


def test_a_stalled_job_keeps_its_work(engine):
    first = TO_B | {"interrupted": "restart", "preempted": "restart"}
    run = Run(engine, scripted({"filler": ([1], 5, "b"), "job": ([0], 2)}, a=first, b=BEFORE))
    assert (run.left("job", "a"), run.column("served", "job", "a")) == ([7], [2])


def test_a_job_stalled_as_it_finishes_completes_when_it_is_next_served(engine):
    run = Run(engine, scripted({"job": ([0, 0], 1)}, a=TO_B | {"servers": 2}, b=BEFORE))
    assert run.left(node="a") == [1, 6]


@pytest.mark.parametrize(("discipline", "left"), [("fcfs", 7), ("priority", 7), ("preemptive", 3)])
def test_a_stalled_job_holds_its_server_like_any_other(engine, discipline, left):
    first = {"discipline": discipline, "classes": {"stalled": TO_B}}
    jobs = {"filler": ([0], 5, "b"), "free": ([2], 1), "stalled": ([1], 1)}
    assert Run(engine, scripted(jobs, a=first, b=BEFORE)).left("free") == [left]


@pytest.mark.parametrize(("discipline", "outcome"), [("fcfs", "aborted"), ("processor-sharing", "moved")])
def test_a_failure_interrupts_a_stalled_job_only_if_it_holds_a_server(engine, discipline, outcome):
    first = TO_B | {"discipline": discipline, "outages": [down(2, 3)], "interrupted": "lost"}
    run = Run(engine, scripted({"filler": ([0], 5, "b"), "job": ([1], 1)}, a=first, b=BEFORE))
    assert run.outcomes("job", "a") == [outcome]


def test_a_stalled_pool_keeps_its_servers(engine):
    first = {"servers": 2, "discipline": "preemptive", "classes": {"pool": TO_B | {"pooled": True}}}
    jobs = {"filler": ([0], 5, "b"), "pool": ([1], 2), "low": ([2], 1)}
    run = Run(engine, scripted(jobs, a=first, b=BEFORE))
    assert (run.left("low"), run.total("blocked", "pool", "a")) == ([7], 8)


def test_a_job_stalls_for_any_node_that_it_may_go_to(engine):
    jobs = {"filler": ([0], 5, "b"), "job": ([1], 1)}
    assert Run(engine, scripted(jobs, a={"routing": {"b": 1e-9}}, b=BEFORE)).left("job") == [6]


@pytest.mark.parametrize("when_full", ["lose", "block-after", "block-before"])
def test_a_job_routed_to_its_own_node_finds_room_at_the_back(engine, when_full):
    node = {"capacity": 2, "when_full": when_full, "routing": {"a": 1 - 1e-6}}
    node["classes"] = {"job": {"early_drop": {"above": 1, "probability": 1}}}
    run = Run(engine, scripted({"job": ([0, 0], 1)}, a=node), until=4)
    assert run.record.trace["job"].tolist() == [0, 1, 0, 1]
    assert (run.total("routed"), run.total("routed_refused")) == (4, 0)


@pytest.mark.parametrize(("admission", "refused"), [("partial", 2), ("whole", 3)])
def test_a_batch_that_does_not_fit(engine, admission, refused):
    run = Run(engine, batches([0, 1], 3, capacity=4, admission=admission))
    counts = [run.total(f"outside_{name}") for name in ("jobs", "refused", "batches", "batches_cut")]
    assert counts == [6, refused, 2, 1]
    assert run.column("job")[:refused] == list(range(6 - refused, 6))


def test_early_drop_takes_whole_batches_above_its_level(engine):
    second = {"service": 9, "classes": {"job": {"early_drop": {"above": 1, "probability": 1}}}}
    run = Run(engine, scripted({"job": ([0, 0, 0], 1)}, a=TO_B, b=second))
    assert run.outcomes(node="b") == ["dropped", "exited", "exited"]
    assert (run.total("completed", node="a"), run.total("routed_refused")) == (3, 1)


def test_the_batch_size_follows_the_operative_servers(engine):
    model = batches([0, 2, 4], {"by_operative": [1, 2, 5]}, servers=3, outages=[down(1, 9, 1, 2), down(3, 9, 3)])
    assert sorted(Run(engine, model).column("arrived")) == [0] * 5 + [2] * 2 + [4]


def test_unlimited_servers_take_the_last_entry_by_operative_servers(engine):
    model = batches([0, 2], {"by_operative": [1, 2, 4]}, servers="unlimited", outages=[down(1, 3)])
    assert sorted(Run(engine, model).column("arrived")) == [0] * 4 + [2]


def test_companions_are_the_best_jobs_without_a_server(engine):
    node = {"servers": 2, "discipline": "priority", "service_batch": 3}
    run = Run(engine, scripted({"high": ([1.5], 9), "low": ([0, 1, 1, 1], 2)}, a=node))
    assert (run.column("job"), run.left()) == ([0, 4, 2, 1, 3], [2, 2, 2, 3, 4])
    assert run.column("served") == [2, 0, 0, 2, 2]


def test_a_job_that_returns_is_not_its_own_companion(engine):
    run = Run(engine, scripted({"job": ([0, 0], 1)}, a={"service_batch": 5, "routing": {"a": 1 - 1e-6}}), until=1.5)
    assert run.record.trace["job"].tolist() == [0, 1]


def test_sharers_are_not_companions(engine):
    node = {"discipline": "processor-sharing", "service_batch": 2}
    assert Run(engine, scripted({"job": ([0, 1], 2)}, a=node)).left() == [3, 4]


def test_a_pool_without_servers_gives_companions(engine):
    node = {"discipline": "preemptive", "service_batch": 2, "classes": {"pool": {"pooled": True}}}
    run = Run(engine, scripted({"high": ([2], 1), "pool": ([0, 0], 4)}, a=node))
    assert (run.left("pool"), run.column("served", "pool")) == ([3, 6], [2, 5])


def test_a_blocked_batch_holds_one_server_until_its_last_job_leaves(engine):
    run = Run(engine, scripted({"job": ([0, 0, 0, 2], 1)}, a=TO_B | {"service_batch": 3}, b=AFTER))
    assert (run.left(node="a"), run.column("started", node="a")[-1]) == ([1, 6, 11, 16], 11)
    assert run.total("blocked", node="a") == 14


def test_a_batch_stops_when_its_class_is_stalled(engine):
    run = Run(engine, scripted({"job": ([0, 0, 0], 1)}, a=TO_B | {"service_batch": 3}, b=BEFORE | {"capacity": 2}))
    assert run.left(node="a") == [1, 1, 7]
