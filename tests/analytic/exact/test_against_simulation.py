"""The exact method and the simulators share no transition logic, so their agreement tests both."""

from unittest.mock import patch

import pytest
from support.exact_models import (
    everyday_description,
    quick_budget,
    quietly_built,
    timed_description,
    widened_description,
    widened_model,
)
from support.models import one_node

from queuecheck.analytic.exact import solve_exact
from queuecheck.analytic.exact.budget import Budget
from queuecheck.analytic.exact.rules import allocation, settling
from queuecheck.analytic.exact.rules.node_state import NodeState
from queuecheck.analytic.methods import solve
from queuecheck.model.errors import UnstableError, UnsupportedError
from queuecheck.model.files.reading import load
from queuecheck.model.results.metrics import MEANS, SHARES, quantities
from queuecheck.sim import simulate

ALL_MEANS = (*MEANS, *SHARES)
FALSE_ALARM = 1e-4
"""The chance that a model on which both sides are right is reported."""
UNSEEN_EVENTS = 20
"""An interval says little of what happens fewer times than this in a run."""


def exact_values(model, metrics=MEANS):
    """None for a model that is slow to solve, or so loaded that a short run would not settle."""
    try:
        with patch.object(Budget, "full", quick_budget if metrics in (MEANS, ALL_MEANS) else Budget.full):
            values = solve_exact(model, metrics).values
    except (UnstableError, UnsupportedError):
        return None
    return values if values["all", "all", "mean_jobs"] < 35 else None


def disagreements(model, values, engine, arrivals, seed=1):
    metrics = list(dict.fromkeys(quantity.metric for quantity in values))
    # Controls rest on a model's known means, so without them the simulator stands entirely on its own.
    run = simulate(model, arrivals=arrivals, seed=seed, engine=engine, metrics=metrics, workers=1, controls=False)
    intervals, slack = run.intervals(1 - FALSE_ALARM / len(values)), UNSEEN_EVENTS / arrivals
    compared = values.keys() & intervals.keys()
    assert len(compared) >= len(values) / 2
    return {
        quantity: (values[quantity], intervals[quantity])
        for quantity in compared
        if not intervals[quantity][1] - slack <= values[quantity] <= intervals[quantity][2] + slack
    }


def check_models(seeds, engine, arrivals, describe=widened_description):
    models = {seed: quietly_built(describe(seed)) for seed in seeds}
    solved = {seed: values for seed in seeds if (values := exact_values(models[seed], ALL_MEANS))}
    found = {seed: disagreements(models[seed], values, engine, arrivals, seed) for seed, values in solved.items()}
    assert len(solved) >= 0.6 * len(seeds)
    assert {seed: (rows, describe(seed)) for seed, rows in found.items() if rows} == {}


@pytest.mark.parametrize(
    ("engine", "seeds", "arrivals"), [("compiled", range(12), 150_000), ("simpy", (12, 15, 18), 8_000)]
)
def test_random_models_agree(engine, seeds, arrivals):
    check_models(seeds, engine, arrivals)


@pytest.mark.slow
@pytest.mark.parametrize("first", range(0, 600, 50))
def test_hundreds_of_random_models_agree_with_the_compiled_engine(first):
    check_models(range(first, first + 50), "compiled", 500_000)


@pytest.mark.slow
def test_dozens_of_random_models_agree_with_the_simpy_engine():
    check_models(range(600, 640), "simpy", 40_000)


@pytest.mark.parametrize(
    ("engine", "seeds", "arrivals"),
    [
        ("compiled", range(10), 60_000),
        *(pytest.param("compiled", range(n, n + 100), 300_000, marks=pytest.mark.slow) for n in range(0, 500, 100)),
        pytest.param("simpy", range(500, 540), 30_000, marks=pytest.mark.slow),
    ],
)
def test_random_models_with_the_further_keys_agree(engine, seeds, arrivals):
    check_models(seeds, engine, arrivals, everyday_description)


@pytest.mark.parametrize("seeds", [range(2), pytest.param(range(2, 200), marks=pytest.mark.slow)])
def test_random_models_agree_over_time(seeds, monkeypatch):
    monkeypatch.setattr(Budget, "full", lambda: Budget(3_000, 6_000, 300, 3e4, 1e8, 6_000))
    request, replications, solved = {"duration": 6, "window": 2}, 2_000, 0
    for seed in seeds:
        model = quietly_built(timed_description(seed))
        request["metrics"] = sorted({row.metric for row in quantities(model, ALL_MEANS)})
        try:
            exact = solve(model, "exact", **request).table
        except UnsupportedError:
            continue
        run = simulate(model, replications=replications, seed=seed, engine="compiled", workers=1, **request)
        both = exact.merge(run.table_at(1 - FALSE_ALARM / len(exact)), on=["node", "class", "metric", "start"])
        slack, solved = UNSEEN_EVENTS / 4 / replications, solved + 1
        assert len(both) >= len(exact) / 2
        assert both[(both.value_x < both.low - slack) | (both.value_x > both.high + slack)].empty, seed
    assert solved >= 0.6 * len(seeds)


@pytest.mark.parametrize("name", ["diffserv", "production-line", "concentrator", "jackson"])
def test_percentiles_agree(name):
    model = load(f"example:{name}")
    values = exact_values(model, ("mean_jobs", "jobs_p90", *["response_p90"] * (name != "jackson")))
    assert disagreements(model, values, "compiled", 400_000) == {}


@pytest.mark.parametrize(
    ("interrupted", "service"),
    [("restart", {"dist": "uniform", "low": 0, "high": 2}), ("resample", {"dist": "lognormal", "mean": 1, "scv": 2})],
)
def test_completion_times_without_phases_agree(interrupted, service):
    model = one_node(0.3, service=service, interrupted=interrupted, failure={"mean": 3}, repair=service)
    assert disagreements(model, exact_values(model), "compiled", 400_000) == {}


def resume_instead_of_resampling(monkeypatch):
    put_aside = allocation.put_aside

    def changed(node, places, policy, *others, **named):
        return put_aside(node, places, policy.replace("resample", "resume"), *others, **named)

    monkeypatch.setattr(allocation, "put_aside", changed)


def forget_blocked_jobs_in_the_capacity(monkeypatch):
    room = NodeState.room

    def changed(node_state, *arguments, **named):
        finished, node_state.finished = node_state.finished, []
        found = room(node_state, *arguments, **named)
        node_state.finished = finished
        return max(0, found)

    monkeypatch.setattr(NodeState, "room", changed)


@pytest.mark.parametrize(
    "change", [pytest.param(resume_instead_of_resampling, marks=pytest.mark.slow), forget_blocked_jobs_in_the_capacity]
)
def test_a_rule_changed_on_one_side_is_caught(change, monkeypatch):
    change(monkeypatch)
    models = ((seed, widened_model(seed)) for seed in range(0, 300, 3))
    assert any(
        disagreements(model, values, "compiled", 150_000, seed)
        for seed, model in models
        if (values := exact_values(model))
    )


def test_a_further_rule_changed_on_one_side_is_caught(monkeypatch):
    model = one_node(1, servers=2, capacity=5, patience={"rate": 1}, failure={"mean": 3}, repair={"mean": 2})
    assert not disagreements(model, exact_values(model), "compiled", 100_000)
    # Now a job that has been interrupted may give up as if it had never been served.
    monkeypatch.setattr(settling, "_as_served", lambda job: job._replace(new=False, patience=0))
    assert disagreements(model, exact_values(model), "compiled", 100_000)
