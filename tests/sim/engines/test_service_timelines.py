"""Who is served, step by step. Every expected time follows from docs/background/rules.md."""

import pytest
from support.engines import Run, constant, down, on_both_engines, quietly, scripted

pytestmark = on_both_engines

POOLED = {"pool": {"pooled": True}}


def speeds(*values):
    return [{"speed": value} for value in values]


def test_preemption_meets_an_outage(engine):
    node = {"discipline": "preemptive", "outages": [down(3, 7)]}
    run = Run(engine, scripted({"high": ([2], 3), "low": ([0], 10)}, a=node))
    assert (run.left("low"), run.left("high")) == ([17], [9])
    assert (run.total("busy", "low"), run.total("busy", "high")) == (10, 3)
    assert (run.total("queue", "low"), run.total("queue", "high")) == (7, 4)


def test_the_best_job_starts_after_a_repair(engine):
    node = {"discipline": "priority", "outages": [down(0, 5)]}
    run = Run(engine, scripted({"high": ([2], 1), "low": ([1], 1)}, a=node))
    assert (run.left("high"), run.left("low")) == ([6], [7])


@pytest.mark.parametrize(("until", "utilisation"), [(5, 0.8), (10, 0.6)])
def test_utilisation_counts_a_service_in_progress(engine, until, utilisation):
    run = Run(engine, scripted({"job": ([1], 6)}, a={}), until)
    assert run.total("busy") / run.clock == utilisation
    assert run.column("served") == [min(until - 1, 6)]


@pytest.mark.parametrize(
    ("discipline", "low", "high"),
    [("fcfs", [4, 8], [9]), ("priority", [4, 9], [5]), ("preemptive", [5, 9], [3])],
)
def test_disciplines(engine, discipline, low, high):
    run = Run(engine, scripted({"high": ([2], 1), "low": ([0, 1], 4)}, a={"discipline": discipline}))
    assert (run.left("low"), run.left("high")) == (low, high)


@pytest.mark.parametrize(
    ("policy", "left", "served", "outcome"),
    [("resume", 5, 4, "exited"), ("restart", 8, 7, "exited"), ("resample", 8, 7, "exited"), ("lost", 3, 3, "aborted")],
)
@pytest.mark.parametrize("sharing", [{}, {"classes": POOLED}])
@pytest.mark.parametrize("cause", ["interrupted", "preempted"])
def test_interruption_policies(engine, cause, sharing, policy, left, served, outcome):
    """A job needing 4 loses its server from 3 to 4."""
    node = {"discipline": "preemptive", cause: policy, **sharing}
    if cause == "interrupted":
        node["outages"] = [down(3, 4)]
    run = Run(engine, scripted({"high": ([3 if cause == "preempted" else 20], 1), "pool": ([0], 4)}, a=node))
    assert (run.left("pool"), run.column("served", "pool"), run.outcomes("pool")) == ([left], [served], [outcome])
    assert run.column("started", "pool") == [0]


@pytest.mark.parametrize(("policy", "times"), [("restart", {4.0}), ("resample", {1.0, 4.0})])
def test_restart_keeps_the_time_and_resample_draws_another(engine, policy, times):
    """Every 20 a job comes that needs 1 or 4, and the server is down from 2 to 3 after it."""
    starts = range(0, 800, 20)
    node = {
        "service": {"dist": "empirical", "values": [1, 4]},
        "outages": [down(start + 2, start + 3) for start in starts],
        "interrupted": policy,
    }
    model = quietly({"sources": {"main": {"to": "a", "arrivals": {"times": list(starts)}}}, "nodes": {"a": node}})
    assert {served - 2 for served in Run(engine, model).column("served") if served > 1} == times


def test_the_newest_job_of_the_worst_class_yields(engine):
    jobs = {"high": ([3], 1), "middle": ([2], 10), "low": ([0, 1], 10)}
    run = Run(engine, scripted(jobs, a={"servers": 3, "discipline": "preemptive"}))
    assert (run.left("middle"), run.left("low")) == ([12], [10, 12])


def test_interrupted_jobs_keep_their_order(engine):
    """The second job is put aside after the first, and still waits behind it."""
    outages = [down(1, 5, 1), down(2, 20, 2)]
    run = Run(engine, scripted({"job": ([0, 0, 0], 4)}, a={"servers": 2, "outages": outages}))
    assert (run.column("job"), run.left()) == ([0, 1, 2], [8, 10, 14])


def test_a_failure_interrupts_even_beside_a_spare_server(engine):
    node = {"servers": 2, "outages": [down(3, 9, 1)], "interrupted": "restart"}
    assert Run(engine, scripted({"job": ([0], 4)}, a=node)).left() == [7]


def test_after_a_repair_a_higher_class_goes_before_the_interrupted_job(engine):
    node = {"discipline": "priority", "outages": [down(1, 3)]}
    run = Run(engine, scripted({"high": ([0.5], 1), "low": ([0], 2)}, a=node))
    assert (run.left("high"), run.left("low")) == ([4], [5])


def test_a_job_moves_to_a_faster_server_with_its_work(engine):
    """The first has speed 2 until time 2; the second has done 2 of its 4 by then."""
    run = Run(engine, scripted({"job": ([0, 0], 4)}, a={"servers": speeds(1, 2), "interrupted": "restart"}))
    assert run.left() == [2, 3]


def test_a_better_job_takes_the_faster_server_without_preempting(engine):
    """The low job does 2 by time 1, 2 more on the slow server until 3, and the last 4 at speed 2."""
    node = {"servers": speeds(2, 1), "discipline": "priority", "preempted": "lost"}
    run = Run(engine, scripted({"high": ([1], 4), "low": ([0], 8)}, a=node))
    assert (run.left("high"), run.left("low")) == ([3], [5])


def test_a_job_stays_on_a_server_of_the_right_speed(engine):
    """The second job stays on server 2 when server 1 comes free, so the outage there misses it."""
    node = {"servers": 2, "outages": [down(4.5, 9, 1)], "interrupted": "lost"}
    assert Run(engine, scripted({"job": ([0, 1], 4)}, a=node)).outcomes() == ["exited", "exited"]


def test_processor_sharing(engine):
    """Alone until 1, halves until the short job has its 1 at time 3, then alone again."""
    run = Run(engine, scripted({"short": ([1], 1), "long": ([0], 4)}, a={"discipline": "processor-sharing"}))
    assert (run.left("short"), run.left("long")) == ([3], [5])
    assert (run.total("busy", "short"), run.total("busy", "long"), run.total("queue")) == (1, 4, 0)


@pytest.mark.parametrize(("jobs", "left"), [(1, 2), (2, 3), (4, 6)])
def test_processor_sharing_uses_the_fastest_servers_and_no_more_than_jobs(engine, jobs, left):
    node = {"discipline": "processor-sharing", "servers": speeds(1, 3)}
    assert Run(engine, scripted({"job": ([0] * jobs, 6)}, a=node)).left() == [left] * jobs


def test_sharers_that_are_due_together_finish_together(engine):
    jobs = {name: ([0.1], 0.7) for name in "uvwxyz"} | {"late": ([0.3], 0.9)}
    run = Run(engine, scripted(jobs, a={"discipline": "processor-sharing"}))
    assert len(set(run.left()[:6])) == 1


@pytest.mark.parametrize(("server", "outcomes"), [(2, ["aborted"] * 2), (3, ["exited"] * 2)])
def test_the_failure_of_a_shared_server_interrupts_all_who_share_it(engine, server, outcomes):
    node = {"discipline": "processor-sharing", "servers": 3, "outages": [down(1, 2, server)], "interrupted": "lost"}
    assert Run(engine, scripted({"job": ([0, 0], 4)}, a=node)).outcomes() == outcomes


def test_a_pool_uses_all_the_servers_that_higher_classes_leave(engine):
    """Speed 4 until 1, speed 2 until 3, then speed 4 for the last 4."""
    node = {"servers": 4, "discipline": "preemptive", "classes": POOLED, "preempted": "lost"}
    run = Run(engine, scripted({"high": ([1, 1], 2), "pool": ([0], 12)}, a=node))
    assert (run.left("pool"), run.total("busy", "pool")) == ([4], 12)


@pytest.mark.parametrize(("discipline", "pool", "low"), [("preemptive", [3], [6, 7]), ("priority", [4.5], [4, 8.5])])
def test_a_pool_keeps_lower_classes_out(engine, discipline, pool, low):
    node = {"servers": 2, "discipline": discipline, "classes": POOLED}
    run = Run(engine, scripted({"pool": ([1], 4), "low": ([0, 2], 4)}, a=node))
    assert (run.left("pool"), run.left("low")) == (pool, low)


def test_a_pool_yields_to_a_higher_class_under_non_preemptive_priority(engine):
    run = Run(engine, scripted({"high": ([1], 1), "pool": ([0], 2)}, a={"discipline": "priority", "classes": POOLED}))
    assert (run.left("high"), run.left("pool")) == ([2], [3])


def test_unlimited_servers_go_down_together(engine):
    run = Run(engine, scripted({"job": ([0, 1, 3], 4)}, a={"servers": "unlimited", "outages": [down(2, 5)]}))
    assert (run.left(), run.column("started"), run.total("queue")) == ([7, 8, 9], [0, 1, 5], 8)
    assert run.node_total("operative") == 6


def test_a_completion_comes_before_a_failure_and_an_arrival(engine):
    node = {"capacity": 1, "outages": [down(2, 3)], "interrupted": "lost"}
    run = Run(engine, scripted({"job": ([0, 2], 2)}, a=node))
    assert (run.left(), run.outcomes()) == ([2, 5], ["exited", "exited"])


def test_a_repair_comes_before_a_failure(engine):
    """The job starts in the instant between two outages, and the second interrupts it."""
    run = Run(engine, scripted({"job": ([1], 2)}, a={"outages": [down(0, 2), down(2, 4)], "interrupted": "lost"}))
    assert (run.left(), run.outcomes(), run.node_total("outages")) == ([2], ["aborted"], 2)


def test_the_last_listed_node_completes_first(engine):
    """So a line of constant times with no buffers loses nothing."""
    run = Run(engine, scripted({"job": ([0, 1, 2], 1)}, a={"routing": {"b": 1}}, b={"capacity": 1}))
    assert run.left(node="b") == [2, 3, 4]


def test_the_best_job_completes_first(engine):
    first = {"servers": 2, "discipline": "priority", "routing": {"b": 1}}
    run = Run(engine, scripted({"high": ([1], 1), "low": ([0], 2)}, a=first, b={"capacity": 1}))
    assert (run.outcomes("high", "b"), run.outcomes("low", "b")) == (["exited"], ["refused"])


def test_the_first_listed_source_arrives_first(engine):
    run = Run(engine, scripted({"first": ([1], 1), "second": ([1], 1)}, a={"capacity": 1}))
    assert (run.outcomes("first"), run.outcomes("second")) == (["exited"], ["refused"])


def test_scripted_instants_are_not_rounded(engine):
    instants = [0.1, 0.3, 0.7, 1.1, 100.3]
    assert Run(engine, scripted({"job": (instants, 1 / 64)}, a={})).column("arrived") == instants


def test_a_random_source_waits_one_whole_interarrival_time(engine):
    sources = {"main": {"to": "a", "arrivals": constant(3)}}
    model = quietly({"sources": sources, "nodes": {"a": {"service": constant(1)}}})
    assert Run(engine, model, until=9).column("arrived") == [3, 6, 9]
