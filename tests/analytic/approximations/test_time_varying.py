"""The pointwise stationary and modified offered load approximations, against Erlang's formulas and integrals."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support.exact_models import quietly_built

import queuecheck as qc

DAY = {"rates": [4, 20, 9], "every": 3}
MOL, PSA = "modified-offered-load", "pointwise-stationary"


def timed(arrivals=DAY, **nodes):
    return quietly_built({"sources": {"s": {"to": "a", "arrivals": arrivals}}, "nodes": nodes})


def by_window(solution, node, metric):
    table = solution.table.dropna(subset="start")
    return table[(table["node"] == node) & (table["metric"] == metric)].set_index("start")["value"]


def erlang_c(servers, load):
    loss = 1.0
    for count in range(1, servers + 1):
        loss = load * loss / (count + load * loss)
    return loss / (1 - load / servers * (1 - loss))


def test_the_offered_load_of_a_network_follows_its_differential_equations():
    first = {"servers": "unlimited", "service": {"mean": 1.5}, "routing": {"b": 0.5}}
    model = timed(a=first, b={"servers": "unlimited", "service": {"mean": 2}, "routing": {"a": 0.4}})

    def change(time, state):
        a, b = state[:2]
        return [DAY["rates"][int(time // 3) % 3] - a / 1.5 + 0.2 * b, a / 3 - b / 2, a, b]

    areas = solve_ivp(change, (0, 12), [0] * 4, t_eval=np.arange(13), rtol=1e-9, atol=1e-9).y[2:]
    solution = qc.solve(model, MOL, metrics="mean_jobs", duration=12, window=1)
    for node, area in zip("ab", areas, strict=True):
        assert by_window(solution, node, "mean_jobs").tolist() == pytest.approx(np.diff(area), rel=1e-4)
    assert solution.value("all", "mean_jobs") == pytest.approx(areas[:, -1].sum() / 12, rel=1e-5)


def test_a_cycle_remembers_the_day_before():
    """With a constant stay of 3, the jobs present are the arrivals of the last 3 hours."""
    solution = qc.solve(timed(a={"servers": "unlimited", "service": {"mean": 3, "scv": 0}}), MOL, metrics="mean_jobs")
    assert solution.cycle == 9
    assert by_window(solution, "a", "mean_jobs").tolist() == pytest.approx([19.5, 36, 43.5], rel=1e-4)


def test_each_step_has_its_own_erlang_c_and_waits_are_averaged_over_the_arrivals():
    model = timed(a={"servers": {"counts": [3, 12, 6], "every": 3}, "service": {"mean": 0.5}})
    solution = qc.solve(model, PSA, metrics=["wait_probability", "utilisation", "wait_p90"])
    chances = [erlang_c(servers, rate / 2) for servers, rate in zip([3, 12, 6], DAY["rates"], strict=True)]
    assert by_window(solution, "a", "wait_probability").tolist() == pytest.approx(chances)
    assert solution.value("a", "wait_probability") == pytest.approx(np.average(chances, weights=DAY["rates"]))
    assert solution.value("a", "utilisation") == pytest.approx(16.5 / 21)
    assert by_window(solution, "a", "wait_p90")[0] == pytest.approx(math.log(10 * chances[0]) / 2)
    assert solution.table.query("metric == 'wait_p90'")["start"].notna().all()


def test_an_overloaded_window_is_left_out_and_named():
    model = timed(a={"servers": 6, "service": {"mean": 0.5}})
    solution = qc.solve(model, PSA, metrics="mean_wait", duration=9, window=3)
    assert by_window(solution, "a", "mean_wait").index.tolist() == [0, 6]
    assert "from 3 to 6" in solution.notes[0]
    with pytest.raises(qc.UnsupportedError, match="more work comes at times"):
        qc.solve(model, PSA, metrics="mean_wait", duration=9)


@pytest.mark.parametrize("method", [MOL, PSA])
def test_a_closed_night_has_no_jobs_and_no_waits(method):
    night = {"servers": {"counts": [0, 5], "every": 50}, "service": {"mean": 1}, "patience": {"mean": 2}}
    solution = qc.solve(timed({"rates": [0, 3], "every": 50}, a=night), method, duration=100, window=50)
    assert by_window(solution, "a", "mean_jobs")[0] == 0
    assert by_window(solution, "a", "mean_wait").index.tolist() == [50]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"window": 1}, "window has no effect without a duration"),
        ({"duration": -1}, "duration: -1 is not allowed"),
        ({"duration": 5, "solver": "naoumov"}, "solver has no effect"),
        ({"duration": 5, "method": "poisson"}, "cannot follow a model through time. Instead, use the method"),
        ({"method": PSA}, "not a steady state. Instead, use the method exact"),
    ],
)
def test_a_request_that_cannot_be_served(options, words):
    with pytest.raises(qc.QueuecheckError, match=words):
        qc.solve(timed({"rate": 0.5}, a={"service": {"mean": 1}}), metrics="mean_jobs", **options)
