"""The exact method over time, against closed forms and small chains whose generators are exponentiated."""

import math
from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.linalg import expm
from scipy.stats import poisson
from support.exact_models import quietly_built
from support.models import BREAKDOWNS, description, in_series

from queuecheck.analytic.exact.over_time import course
from queuecheck.analytic.methods import solve
from queuecheck.model.errors import UnsupportedError
from queuecheck.model.results.metrics import MEANS, SHARES

DAY = {"rates": [4, 20, 9], "every": 3}


def timed(arrivals, **node):
    written = description(**node)
    written["sources"]["main"]["arrivals"] = arrivals
    return quietly_built(written)


def by_window(solution, metric, node="a"):
    table = solution.table.dropna(subset="start")
    return list(table.value[(table.node == node) & (table["class"] == "all") & (table.metric == metric)])


def hourly_loads(hours, jobs=0.0):
    """The mean of M(t)/M/∞ in each hour, and at the end."""
    means = []
    for hour in range(hours):
        goal = 1.5 * DAY["rates"][hour // 3 % 3]
        means.append(goal + (jobs - goal) * 1.5 * (1 - math.exp(-1 / 1.5)))
        jobs = goal + (jobs - goal) * math.exp(-1 / 1.5)
    return means, jobs


def test_unlimited_servers_follow_their_closed_form():
    solution = solve(timed(DAY, servers="unlimited", service={"mean": 1.5}), "exact", duration=12, window=1)
    means = hourly_loads(12)[0]
    assert by_window(solution, "mean_jobs") == pytest.approx(means, abs=1e-8)
    assert solution.value("a", "mean_jobs") == pytest.approx(np.mean(means), abs=1e-8)
    assert by_window(solution, "mean_response") == pytest.approx([1.5] * 12, abs=1e-8)
    assert 0 < solution.error_bound < 1e-9


def test_the_long_run_of_a_cycle():
    solution = solve(timed(DAY, servers="unlimited", service={"mean": 1.5}), "exact", metrics="mean_jobs", window=1)
    assert by_window(solution, "mean_jobs") == pytest.approx(hourly_loads(9, hourly_loads(90)[1])[0], abs=1e-8)


def test_the_long_run_of_a_cycle_is_what_a_late_cycle_gives():
    model = timed(DAY, servers={"counts": [3, 11, 6], "every": 3}, service={"mean": 0.4})
    cyclic, late = (solve(model, "exact", metrics="mean_jobs", window=3, duration=time) for time in (None, 36))
    assert by_window(cyclic, "mean_jobs") == pytest.approx(by_window(late, "mean_jobs")[-3:], rel=1e-7)


def test_a_timetable_that_never_changes_has_the_steady_state_in_each_part():
    metrics = [*MEANS, "wait_probability", "abandon_probability", "wait_within_1", "response_within_2", "wait_p90"]
    node = {"servers": 2, "capacity": 6, "patience": {"rate": 0.5}, "interrupted": "lost", **BREAKDOWNS}
    cyclic = solve(timed({"rates": [1.5, 1.5], "every": 0.7}, **node), "exact", metrics=metrics)
    steady = solve(timed({"rate": 1.5}, **node), "exact", metrics=metrics)
    for metric in metrics:
        assert by_window(cyclic, metric) == pytest.approx([steady.value("a", metric)] * 2, rel=1e-7, abs=1e-12)


def test_the_jobs_in_a_window_are_a_mixture_over_its_time():
    model = timed({"rate": 10}, servers="unlimited")
    found = solve(model, "exact", metrics="jobs_p90", duration=2).value("a", "jobs_p90")
    below = [quad(lambda t, n=n: poisson.cdf(n, 10 * (1 - math.exp(-t))), 0, 2)[0] / 2 for n in (found - 1, found)]
    assert below[0] < 0.9 <= below[1]


def birth_death(births, deaths):
    rates = np.diag(births[:-1], 1) + np.diag(deaths[1:], -1)
    return rates - np.diag(rates.sum(axis=1))


def test_shifts_whose_jobs_resume_are_a_birth_and_death_process():
    counts, rates, jobs = [3, 1, 0, 2], [2, 3, 1, 0.5], np.arange(8)
    model = timed({"rates": rates, "every": 1}, servers={"counts": counts, "every": 1}, shift_end="resume", capacity=7)
    solution = solve(model, "exact", metrics=["mean_jobs", "wait_within_1.5", "utilisation"], duration=4, window=1)
    starts = [np.eye(8)[0]]
    generators = [birth_death(np.full(8, rate), np.minimum(jobs, n)) for rate, n in zip(rates, counts, strict=True)]
    for generator in generators:
        starts.append(starts[-1] @ expm(generator))

    def at(time):
        return starts[int(time)] @ expm(generators[int(time)] * (time % 1))

    def served_in_time(time):
        ahead = at(time) * (jobs < 7)
        for low, high in pairwise([time, *range(int(time) + 1, math.ceil(time + 1.5)), time + 1.5]):
            waits = jobs >= (servers := counts[int(low) % 4])
            ahead = (ahead * waits) @ expm(birth_death(np.zeros(8), servers * waits) * (high - low)) * waits
        return at(time)[:7].sum() - ahead.sum()

    def integral(function, hour):
        return quad(function, hour, hour + 1, points=[hour + 0.5])[0]

    assert by_window(solution, "mean_jobs") == pytest.approx([integral(lambda t: at(t) @ jobs, h) for h in range(4)])
    shares = [integral(served_in_time, h) / integral(lambda t: at(t)[:7].sum(), h) for h in range(4)]
    assert by_window(solution, "wait_within_1.5") == pytest.approx(shares, abs=1e-8)
    assert len(by_window(solution, "utilisation")) == 3, "an hour without servers has no share of them"


@pytest.mark.parametrize(("policy", "stay"), [("finish", 1), ("resume", 1 + 3 / math.e), ("lost", 1 - 1 / math.e)])
def test_what_the_end_of_a_shift_does_to_a_job(policy, stay):
    shifts = {"counts": [1, 0, 1], "lengths": [1, 3, 1], "repeat": False}
    solution = solve(timed({"rate": 0}, servers=shifts, shift_end=policy, initial_jobs=1), "exact", duration=0.5)
    assert solution.value("a", "mean_response") == pytest.approx(stay, rel=1e-9)
    assert solution.value("a", "loss_probability") == pytest.approx((policy == "lost") / math.e, abs=1e-12)


@pytest.mark.parametrize("policy", ["finish", "resume", "lost"])
@pytest.mark.parametrize(
    "node", [{"patience": {"rate": 0.7}, "initial_jobs": 4, "capacity": 5}, pytest.param({}, marks=pytest.mark.slow)]
)
def test_counting_a_node_agrees_with_the_general_rules(policy, node, monkeypatch):
    shifts = {"counts": [3, 1, 0, 2], "every": 0.5}
    model = timed({"rates": [3, 0.5], "every": 0.7}, servers=shifts, shift_end=policy, **node)
    request = {"metrics": [*MEANS, *SHARES, "wait_within_0.6", "response_within_1"], "duration": 2, "window": 1}
    counted = solve(model, "exact", **request).table
    monkeypatch.setattr(course, "is_counted_node", lambda _: False)
    assert list(counted.value) == pytest.approx(list(solve(model, "exact", **request).table.value), abs=1e-9)


def test_waits_count_in_the_window_of_arrival_however_late_they_end():
    model = timed({"rates": [2, 0], "every": 1, "repeat": False}, outages=[{"start": 0, "end": 10}])
    solution = solve(model, "exact", metrics=["mean_wait", "wait_within_9.5"], duration=1, window=0.5)
    # A job that comes at time t waits 10 − t for the server, and then for the 2t jobs before it.
    assert by_window(solution, "mean_wait") == pytest.approx([10.25, 10.75], rel=1e-9)
    in_time = quad(lambda t: sum(poisson.pmf(n, 2 * t) * poisson.sf(n - 1, t - 0.5) for n in range(30)), 0.5, 1)[0]
    assert by_window(solution, "wait_within_9.5") == pytest.approx([0, 2 * in_time], abs=1e-9)


def test_the_time_until_a_backlog_has_cleared():
    model = timed({"rate": 0.5}, initial_jobs=11)
    assert "a mean time of 20 later" in solve(model, "exact", metrics="mean_queue", duration=400).notes[0]
    assert "with probability" in solve(model, "exact", metrics="mean_queue", duration=20).notes[0]


def test_a_server_that_starts_down():
    solution = solve(timed({"rate": 0.1}, initially_down=1, **BREAKDOWNS), "exact", metrics="availability", duration=3)
    assert solution.value("a", "availability") == pytest.approx(0.8 * (1 - (1 - math.exp(-1.5)) / 1.5), rel=1e-9)


def test_a_repeating_outage_that_spans_the_end_of_its_cycle():
    model = timed({"rate": 0.2}, outages=[{"start": 3, "end": 5, "every": 4}])
    solution = solve(model, "exact", metrics=["availability", "throughput"], window=1)
    assert by_window(solution, "availability") == pytest.approx([0, 1, 1, 0], abs=1e-12)
    assert solution.value("a", "throughput") == pytest.approx(0.2, rel=1e-8)


def test_a_long_time_forgets_the_start():
    model = in_series(0.5, {"capacity": 3}, {"capacity": 2, **BREAKDOWNS})
    late, steady = (solve(model, "exact", metrics=MEANS, **time) for time in ({"duration": 2e6, "window": 1e6}, {}))
    for node, _, metric, value in steady.table[["node", "class", "metric", "value"]].itertuples(index=False):
        assert by_window(late, metric, node)[1] == pytest.approx(value, rel=1e-7, abs=1e-12)


def test_an_overload_has_an_answer_over_a_duration():
    jobs = solve(timed({"rate": 3}), "exact", metrics="mean_jobs", duration=100, window=50)
    # The server is idle for a mean time of 1 / 2 in all, so the jobs tend to 2t + 1 / 2.
    assert by_window(jobs, "mean_jobs")[1] == pytest.approx(150.5, rel=1e-9)


def test_jobs_that_are_never_served_have_no_mean_time():
    model = timed({"rate": 0.5}, servers={"counts": [1, 0], "every": 1, "repeat": False})
    with pytest.raises(UnsupportedError, match="never served"):
        solve(model, "exact", metrics="mean_wait", duration=2)
