"""The exact method and the simulators share no transition logic, so their agreement tests both."""

from unittest.mock import patch

import pytest
from support.exact_models import quick_budget, widened_description, widened_model
from support.models import one_node

from queuecheck.analytic.exact import solve_exact
from queuecheck.analytic.exact.budget import Budget
from queuecheck.analytic.exact.rules import allocation
from queuecheck.analytic.exact.rules.node_state import NodeState
from queuecheck.model.errors import UnstableError, UnsupportedError
from queuecheck.model.files.reading import load
from queuecheck.model.results.metrics import MEANS
from queuecheck.sim import simulate

FALSE_ALARM = 1e-4
"""The chance that a model on which both sides are right is reported."""
UNSEEN_EVENTS = 20
"""An interval says little of what happens fewer times than this in a run."""


def exact_values(model, metrics=MEANS):
    """None for a model that is slow to solve, or so loaded that a short run would not settle."""
    try:
        with patch.object(Budget, "full", quick_budget if metrics == MEANS else Budget.full):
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


def check_models(seeds, engine, arrivals):
    solved = {seed: values for seed in seeds if (values := exact_values(widened_model(seed)))}
    found = {
        seed: disagreements(widened_model(seed), values, engine, arrivals, seed) for seed, values in solved.items()
    }
    assert len(solved) >= 0.6 * len(seeds)
    assert {seed: (rows, widened_description(seed)) for seed, rows in found.items() if rows} == {}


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
