"""The registry of methods and the gate before them."""

import math
import re
import runpy
from pathlib import Path
from typing import get_args

import pytest
from scipy import stats
from support.models import BREAKDOWNS, description, in_series, one_node

import queuecheck as qc
from queuecheck.analytic.answer import Answer
from queuecheck.analytic.exact import routes
from queuecheck.analytic.exact.closed_forms import closed_form
from queuecheck.analytic.methods import METHODS, TIMED_METHODS, MethodName
from queuecheck.model.features.keys import KEYS
from queuecheck.model.files.reading import build
from queuecheck.model.results.metrics import Quantity


def test_the_names_that_an_editor_offers_are_those_registered():
    assert set(get_args(MethodName)) == {*METHODS, *TIMED_METHODS}


@pytest.fixture
def unknown_feature(monkeypatch):
    """An M/M/1 queue, which everything takes, but for a key that no feature lists."""
    monkeypatch.delitem(KEYS["Server"], "speed")
    return one_node(0.5, servers=[{"speed": 2}])


@pytest.mark.parametrize("method", [None, *METHODS])
def test_every_method_refuses_an_unknown_feature(unknown_feature, method):
    with pytest.raises(qc.UnsupportedError, match=r"the key speed \(nodes\.a\.servers"):
        qc.solve(unknown_feature, method)


@pytest.mark.parametrize("method", [None, *TIMED_METHODS])
def test_every_method_over_time_refuses_an_unknown_feature(unknown_feature, method):
    with pytest.raises(qc.UnsupportedError, match=r"the key speed \(nodes\.a\.servers"):
        qc.solve(unknown_feature, method, duration=10)


def test_no_closed_form_takes_an_unknown_feature(unknown_feature):
    assert closed_form(unknown_feature) is None
    assert closed_form(one_node(0.5)) is not None


@pytest.mark.parametrize("engine", ["auto", "simpy", "compiled"])
def test_every_engine_refuses_an_unknown_feature(unknown_feature, engine):
    with pytest.raises(qc.UnsupportedError, match=r"the key speed \(nodes\.a\.servers"):
        qc.simulate(unknown_feature, engine=engine, arrivals=100)


def test_the_manual_shows_what_is_declared():
    script = runpy.run_path(str(Path(__file__).parents[2] / "scripts/support_table.py"))
    assert script["PAGE"].read_text(encoding="utf-8") == script["page"](), "run scripts/support-table"


@pytest.mark.parametrize("method", [None, *METHODS])
def test_an_infinite_mean_is_an_overload(method):
    with pytest.raises(qc.UnstableError, match="overloaded"):
        qc.solve(one_node(0.01, service=stats.invweibull(0.8)), method)


@pytest.mark.parametrize("method", [None, *METHODS])
@pytest.mark.parametrize(
    "keys", [{"service": stats.pareto(1.9)}, {"failure": {"mean": 50}, "repair": stats.pareto(1.9)}]
)
def test_no_method_gives_a_finite_wait_beside_an_infinite_variance(method, keys):
    model = in_series(0.1, keys, {})
    with pytest.raises(qc.UnsupportedError, match="infinite variance"):
        qc.solve(model, method)


@pytest.mark.parametrize(
    ("metric", "value"),
    [
        ("mean_wait", -1.2),
        ("utilisation", 1.01),
        ("loss_probability", -0.01),
        ("mean_jobs", math.inf),
        ("mean_jobs", math.nan),
    ],
)
def test_an_impossible_answer_is_not_returned(monkeypatch, metric, value):
    answer = Answer({Quantity("a", "all", metric): value})
    monkeypatch.setattr(routes, "EXACT", routes.EXACT._replace(solve=lambda *_: answer))
    with pytest.raises(qc.AccuracyError, match=f"{metric} at 'a', which is impossible"):
        qc.solve(one_node())


def call_centre():
    """Each method that takes its features finds it too large only while working on it."""
    written = description(0.08, servers=26, service={"dist": "lognormal", "mean": 240, "scv": 0.8})
    written["nodes"]["a"] |= {"failure": {"mean": 6300}, "repair": {"dist": "deterministic", "value": 900}}
    return build(written)


@pytest.mark.parametrize(
    ("model", "method", "metric"),
    [
        (call_centre(), "exact", None),
        (qc.load("example:tandem3"), "exact", None),
        (qc.load("example:tandem3"), "exact", "response_p95"),
        (one_node(servers=2), "mmpp", "response_p95"),
    ],
)
def test_a_recommended_method_answers_that_very_request(model, method, metric):
    with pytest.raises(qc.UnsupportedError, match=f"^{method} does not apply: ") as refusal:
        qc.solve(model, method, metrics=metric)
    advice = re.search(r"use the method ([\w-]+)", str(refusal.value))
    assert advice, refusal.value
    assert (metric or "mean_jobs") in set(qc.solve(model, advice[1], metrics=metric).table["metric"])


def test_a_refusal_by_every_method_leads_with_what_to_do():
    model = in_series(
        0.1,
        {"service": {"dist": "uniform", "low": 0, "high": 1}, "interrupted": "restart", "capacity": 2} | BREAKDOWNS,
        {"capacity": 1, "when_full": "block-after"},
    )
    with pytest.raises(qc.UnsupportedError) as refusal:
        qc.solve(model, metrics="response_p95")
    first, *others = str(refusal.value).splitlines()
    assert first == "No analytic method gives response_p95 for this model; simulate the model."
    assert len(others) <= 2
