"""The start of a run, shifts, rates by the clock, repeating outages and replay, step by step."""

import numpy as np
import pytest
from scipy import stats
from support.engines import Run, constant, down, on_both_engines, quietly, scripted

pytestmark = on_both_engines

LATE = {"job": ([1000], 1)}


def shifts(*counts, every, **node):
    return {"servers": {"counts": counts, "every": every}, **node}


def test_initial_jobs_come_before_the_arrivals_at_time_0_and_are_served_by_priority(engine):
    node = {
        "discipline": "priority",
        "capacity": 2,
        "classes": {"low": {"initial_jobs": 1}, "high": {"initial_jobs": 1}},
    }
    run = Run(engine, scripted({"high": ([0], 1), "low": ([9], 2)}, a=node))
    assert (run.outcomes("high"), run.left("high"), run.left("low")) == (["refused", "exited"], [0, 1], [3, 11])


def test_servers_that_start_down_queue_for_repair_as_listed(engine):
    servers = [{"repair": constant(2)}, {"repair": constant(1)}, {}]
    run = Run(engine, scripted(LATE, a={"servers": servers, "initially_down": 2, "repairers": 1}), until=9)
    assert (run.operative_at(0, 2.5, 3.5), run.node_total("outages")) == ([1, 2, 3], 0)


def test_a_run_of_initial_jobs_alone_ends_with_the_last(engine):
    node = {"service": constant(2), "initial_jobs": 3, "initially_down": 1, "repair": constant(1)}
    run = Run(engine, quietly({"nodes": {"a": node}}))
    assert (run.left(), run.clock) == ([3, 5, 7], 7)


@pytest.mark.parametrize(
    ("shift_end", "left", "on_duty"),
    [("finish", [3, 5], 4), ("resume", [5, 9], 5), ("restart", [], 6), ("lost", [2, 5], 3)],
)
def test_the_end_of_a_shift(engine, shift_end, left, on_duty):
    """The server works from 0 to 2, from 4 to 6, and so on. The jobs need 3 and then 1, or under `resume` 2."""
    second = 2 if shift_end == "resume" else 1
    model = scripted({"x": ([0], 3), "y": ([1], second)}, a=shifts(1, 0, every=2, shift_end=shift_end))
    run = Run(engine, model, until=left[-1] if left else 10)
    assert (run.record.trace["left"].tolist(), run.node_total("on_duty")) == (left, on_duty)


def test_a_completion_comes_before_the_end_of_a_shift_and_that_before_an_arrival(engine):
    run = Run(engine, scripted({"job": ([0, 2], 2)}, a=shifts(1, 0, every=2, shift_end="lost")))
    assert (run.left(), run.outcomes()) == ([2, 6], ["exited", "exited"])


@pytest.mark.parametrize(("migrate", "outcome"), [(True, "exited"), (False, "aborted")])
def test_a_job_moves_to_a_free_server_when_its_own_goes_off_duty(engine, migrate, outcome):
    node = shifts(2, 1, every=2, shift_end="lost", migrate=migrate)
    assert Run(engine, scripted({"short": ([0], 1), "long": ([0], 3)}, a=node)).outcomes("long") == [outcome]


def test_a_job_in_overtime_is_neither_moved_nor_displaced(engine):
    """From 3 the server on duty is free again, and serves the job that comes at 4."""
    jobs = {"high": ([2.5, 4], 0.5), "middle": ([0], 2.5), "low": ([0], 6)}
    run = Run(engine, scripted(jobs, a=shifts(2, 1, 1, 1, every=2, discipline="preemptive")))
    assert (run.left("high"), run.left("low"), run.node_total("on_duty")) == ([3, 4.5], [6], 12)


def test_a_failure_ends_overtime(engine):
    run = Run(engine, scripted({"job": ([0], 5)}, a=shifts(1, 0, every=3, outages=[down(4, 4.5)])))
    assert (run.left(), run.node_total("on_duty")) == ([7], 5)


def test_a_blocked_job_keeps_its_server_through_a_shift(engine):
    second = {"service": 5, "capacity": 1, "when_full": "block-after"}
    run = Run(engine, scripted({"job": ([0, 0, 0], 0.5)}, a=shifts(1, 0, every=2, routing="b"), b=second), until=6)
    assert (run.column("started", node="a"), run.total("blocked", node="a")) == ([0, 0.5, 5.5], 2.5)


@pytest.mark.parametrize("sharing", [{"discipline": "processor-sharing"}, {"classes": {"job": {"pooled": True}}}])
def test_sharers_go_on_with_the_servers_that_are_left(engine, sharing):
    node = shifts(2, 1, 0, every=2, shift_end="lost", preempted="lost") | sharing
    assert Run(engine, scripted({"job": ([0, 0], 4)}, a=node)).left() == [7, 7]


def test_failures_and_repairs_take_no_notice_of_duty(engine):
    run = Run(engine, scripted(LATE, a=shifts(0, 1, every=4, failure=constant(3), repair=constant(2))), until=9)
    assert (run.operative_at(1, 4.5, 5.5), run.node_total("operative"), run.node_total("outages")) == ([0, 0, 1], 3, 2)


def test_a_timetable_that_does_not_repeat_keeps_its_last_value(engine):
    node = {"servers": {"counts": [1, 3, 2], "lengths": [0.1, 0.2, 1], "repeat": False}}
    assert Run(engine, scripted(LATE, a=node), until=9).operative_at(0.05, 0.25, 0.35, 8) == [1, 3, 2, 2]


def test_arrivals_follow_their_timetable(engine):
    source = {"to": "a", "arrivals": {"rates": [4, 0, 1], "lengths": [0.5, 1, 1.5]}}
    run = Run(engine, quietly({"sources": {"main": source}, "nodes": {"a": {"service": constant(0.1)}}}), until=1500)
    within = np.array(run.column("arrived")) % 3
    expected = np.interp(within, [0, 0.5, 1.5, 3], [0, 2, 2, 3.5])
    assert not ((within > 0.5) & (within < 1.5)).any()
    assert stats.kstest(expected / 3.5, "uniform").pvalue > 1e-4
    assert 1e-4 < stats.poisson(500 * 3.5).cdf(len(within)) < 1 - 1e-4


def test_outages_repeat_and_overlap(engine):
    outages = [down(1, 3) | {"every": 5}, down(2, 4) | {"every": 10}]
    run = Run(engine, scripted(LATE, a={"outages": outages}), until=15)
    assert run.operative_at(0.5, 3.5, 4.5, 7, 8.5, 13.5) == [1, 0, 1, 0, 1, 0]
    assert (run.node_total("operative"), run.node_total("outages")) == (7, 5)


@pytest.mark.parametrize(("outage", "operative"), [(down(1, 3), [1, 1, 0, 0, 1]), (down(5, 8), [0, 0, 0, 0, 1])])
def test_an_outage_stops_the_up_time_but_not_the_repair(engine, outage, operative):
    """Without the outage, the server would be down from 4 to 6."""
    node = {"failure": constant(4), "repair": constant(2), "outages": [outage]}
    assert Run(engine, scripted(LATE, a=node), until=12).operative_at(4.5, 5.5, 6.5, 7.5, 8.5) == operative


def test_a_replayed_time_belongs_to_its_row_even_if_the_job_is_refused(engine):
    node = {"service": {"times": [2, 9, 1]}, "capacity": 1, "outages": [down(5.5, 6)], "interrupted": "resample"}
    assert Run(engine, scripted({"job": ([0, 1, 3, 5], None)}, a=node)).left() == [1, 2, 4, 8]
