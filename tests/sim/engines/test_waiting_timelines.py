"""Patience, orders of service, bulks and push-out, step by step."""

from collections import Counter

import pytest
from scipy import stats
from support.engines import Run, constant, down, on_both_engines, quietly, scripted

pytestmark = on_both_engines

TO_B = {"routing": {"b": 1}}
AFTER = {"service": 5, "capacity": 1, "when_full": "block-after"}
BEFORE = {"service": 5, "capacity": 1, "when_full": "block-before"}


def bulk(least, most, **node):
    return {"bulk": {"least": least, "most": most}, **node}


@pytest.mark.parametrize(("patience", "outcome", "left"), [(1.9, "abandoned", 2.9), (2, "exited", 6)])
def test_patience_that_ends_as_a_server_comes_free(engine, patience, outcome, left):
    run = Run(engine, scripted({"first": ([0], 3), "second": ([1], 3)}, a={"patience": constant(patience)}))
    assert (run.outcomes("second"), run.left("second")) == ([outcome], [left])
    assert (run.total("abandoned"), run.total("aborted")) == (outcome == "abandoned", 0)


def test_patience_ends_after_a_repair_and_before_an_arrival(engine):
    node = {"patience": constant(2), "capacity": 2, "outages": [down(0, 2)]}
    run = Run(engine, scripted({"job": ([0, 0, 2], 1)}, a=node))
    assert (run.column("job"), run.outcomes()) == ([1, 0, 2], ["abandoned", "exited", "exited"])


def test_a_patience_of_nothing_leaves_unless_it_is_served_at_once(engine):
    run = Run(engine, scripted({"job": ([0, 0, 1], 1)}, a={"patience": constant(0)}))
    assert (run.left(), run.outcomes()) == ([0, 1, 2], ["abandoned", "exited", "exited"])


def test_a_job_that_was_served_for_an_instant_stays(engine):
    node = {"patience": constant(1), "discipline": "preemptive", "classes": {"high": {"patience": constant(9)}}}
    assert Run(engine, scripted({"high": ([0.25], 5), "low": ([0], 1)}, a=node)).left("low") == [6]


@pytest.mark.parametrize("node", [{"discipline": "processor-sharing"}, {"servers": "unlimited"}])
def test_sharers_give_up_while_their_servers_are_down(engine, node):
    run = Run(engine, scripted({"job": ([0, 2, 4], 2)}, a=node | {"patience": constant(2), "outages": [down(1, 5)]}))
    assert (run.column("job")[0], run.left()[0], run.outcomes()) == (1, 4, ["abandoned", "exited", "exited"])


def test_a_stalled_job_gives_up_and_frees_its_server(engine):
    first = {"classes": {"stalled": TO_B | {"patience": constant(2)}}}
    run = Run(engine, scripted({"filler": ([0], 9, "b"), "stalled": ([1], 1), "free": ([2], 1)}, a=first, b=BEFORE))
    assert (run.left("stalled"), run.left("free"), run.total("blocked", node="a")) == ([3], [4], 2)


def test_a_companion_that_is_blocked_does_not_give_up(engine):
    first = TO_B | {"service_batch": 2, "patience": constant(2)}
    assert Run(engine, scripted({"job": ([0, 0], 1)}, a=first, b=AFTER)).left(node="a") == [1, 6]


def test_last_come_first_served_does_not_preempt(engine):
    run = Run(engine, scripted({"x": ([0, 1, 5], 4), "y": ([2], 4)}, a={"discipline": "lcfs"}))
    assert (run.column("arrived"), run.left()) == ([0, 2, 5, 1], [4, 8, 12, 16])


@pytest.mark.parametrize("discipline", ["lcfs", "random"])
def test_jobs_that_lost_a_server_go_first(engine, discipline):
    node = {"discipline": discipline, "servers": 2, "outages": [down(1, 5, 1), down(1, 99, 2)]}
    assert Run(engine, scripted({"job": ([0, 0.5] + [2] * 9, 2)}, a=node)).column("job")[:2] == [0, 1]


def test_random_order_gives_each_waiting_job_the_same_chance(engine):
    """Every 10, one job starts and three wait, two of one class and one of another."""
    starts = [10 * turn for turn in range(300)]
    jobs = {"x": (sorted(3 * starts), 1), "y": (starts, 1)}
    order = Run(engine, scripted(jobs, a={"discipline": "random"})).column("job")
    seconds = Counter(job % 4 for job in order[1::4])
    assert sorted(seconds) == [1, 2, 3]
    assert stats.chisquare(list(seconds.values())).pvalue > 1e-4


def test_a_job_that_needs_no_time_still_queues(engine):
    run = Run(engine, scripted({"long": ([0], 2), "none": ([1, 3], 0)}, a={}))
    assert (run.left("none"), run.column("started", "none")) == ([2, 3], [2, 3])


def test_a_bulk_waits_for_the_least_and_takes_the_most(engine):
    run = Run(engine, scripted({"job": ([0, 1, 2, 2, 2, 2, 9], 4)}, a=bulk(2, 3)))
    assert (run.column("started"), run.left()) == ([1, 1, 5, 5, 5, 9, 9], [5, 5, 9, 9, 9, 13, 13])
    assert (run.total("busy"), run.total("queue")) == (12, 1 + 3 * 3 + 7)


def test_a_bulk_acts_as_its_first_job(engine):
    run = Run(engine, scripted({"high": ([1], 2), "low": ([0], 7)}, a=bulk(2, 2, discipline="priority")))
    assert (run.column("job"), run.left(), run.total("busy", "high"), run.total("busy", "low")) == (
        [1, 0],
        [3, 3],
        2,
        0,
    )


@pytest.mark.parametrize(
    ("policy", "left", "outcomes"), [("resume", [6, 6], ["exited"] * 2), ("lost", [2, 2], ["aborted"] * 2)]
)
def test_a_failure_as_a_bulk_starts(engine, policy, left, outcomes):
    """The first bulk completes at 2, so the second starts, and the failure of that instant strikes it."""
    node = bulk(2, 3, outages=[down(2, 4)], interrupted=policy)
    run = Run(engine, scripted({"first": ([0, 0], 2), "second": ([1, 1], 2), "late": ([3], 2)}, a=node), until=9)
    assert (run.left("second"), run.outcomes("second"), run.column("started", "second")) == (left, outcomes, [2, 2])
    assert run.outcomes("late") == ["present"]


def test_a_failure_comes_before_the_arrival_that_would_start_a_bulk(engine):
    run = Run(engine, scripted({"job": ([0, 2, 3], 1)}, a=bulk(2, 3, outages=[down(2, 4)], interrupted="lost")))
    assert run.left() == [5, 5, 5]


def test_a_bulk_forms_by_displacing_another(engine):
    run = Run(engine, scripted({"high": ([1, 2], 1), "low": ([0, 0], 4)}, a=bulk(2, 2, discipline="preemptive")))
    assert (run.left("high"), run.left("low")) == ([3, 3], [5, 5])


@pytest.mark.parametrize("second", [AFTER, BEFORE])
def test_a_bulk_holds_its_server_until_its_last_job_has_left(engine, second):
    run = Run(engine, scripted({"job": ([0, 0, 0], 1)}, a=bulk(3, 3) | TO_B, b=second))
    assert (run.left(node="a"), run.total("blocked", node="a")) == ([1, 6, 11], 10)


def test_a_bulk_is_stalled_until_its_stalled_member_gives_up(engine):
    first = bulk(2, 2, classes={"stalled": TO_B | {"patience": constant(2)}})
    run = Run(engine, scripted({"filler": ([0], 9, "b"), "stalled": ([1], 3), "free": ([1], 1)}, a=first, b=BEFORE))
    assert (run.left("stalled"), run.left("free")) == ([3], [6])


def test_push_out_takes_the_newest_job_of_the_worst_priority(engine):
    jobs = {"high": ([3, 4, 5, 6], 9), "middle": ([2], 9), "low": ([0, 1], 9)}
    run = Run(engine, scripted(jobs, a={"capacity": 3, "push_out": True}))
    assert (run.column("job")[:4], run.outcomes()[:4]) == ([1, 0, 2, 6], ["aborted"] * 3 + ["refused"])
    assert (run.left("low"), run.column("served", "low")) == ([3, 4], [0, 4])


def test_push_out_heeds_the_capacity_of_the_newcomers_class(engine):
    node = {"capacity": 2, "push_out": True, "classes": {"high": {"capacity": 1}}}
    assert Run(engine, scripted({"high": ([1, 2], 9), "low": ([0], 9)}, a=node)).outcomes("low") == ["exited"]


def test_a_blocked_job_is_pushed_out(engine):
    first = {"capacity": 1, "push_out": True, "classes": {"low": TO_B}}
    run = Run(engine, scripted({"high": ([3], 1), "low": ([0, 1], 1)}, a=first, b=AFTER))
    assert (run.outcomes("low", "a"), run.left("high"), run.left(node="b")) == (["moved", "aborted"], [4], [6])
    assert run.total("blocked") == 1


def test_a_blocked_job_leaves_before_an_arrival_of_that_instant_could_push_it_out(engine):
    first = {"capacity": 1, "push_out": True, "classes": {"low": TO_B}}
    run = Run(engine, scripted({"high": ([6], 1), "low": ([0, 1], 1)}, a=first, b=AFTER))
    assert run.left(node="b") == [6, 11]


def test_a_routed_job_pushes_out_rather_than_waits(engine):
    run = Run(engine, scripted({"high": ([0], 1), "low": ([0], 9, "b")}, a=TO_B, b=BEFORE | {"push_out": True}))
    assert (run.left("low"), run.left("high")) == ([1], [1, 6])


def test_a_bulk_goes_on_without_its_first_job(engine):
    run = Run(
        engine,
        scripted({"high": ([1], 1), "middle": ([0.5], 9), "low": ([0], 3)}, a=bulk(2, 2, capacity=2, push_out=True)),
        until=9,
    )
    assert (run.left("low"), run.left("middle"), run.total("busy", "low")) == ([1], [3.5], 3)


@pytest.mark.parametrize(("admission", "size", "lost"), [("partial", 4, 2), ("whole", 4, 0), ("whole", 2, 1)])
def test_a_batch_pushes_out_job_by_job(engine, admission, size, lost):
    sources = {
        "low": {"to": "a", "class": "low", "arrivals": {"times": [0]}, "batch": 2},
        "high": {"to": "a", "class": "high", "arrivals": {"times": [1]}, "batch": size},
    }
    node = {"service": constant(9), "discipline": "fcfs", "capacity": 3, "push_out": True, "admission": admission}
    classes = {"high": {"priority": 1}, "low": {"priority": 2}}
    assert Run(engine, quietly({"classes": classes, "sources": sources, "nodes": {"a": node}})).total("aborted") == lost
