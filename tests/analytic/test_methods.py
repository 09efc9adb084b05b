"""The registry of methods and the gate before them."""

import runpy
from pathlib import Path
from typing import get_args

import pytest
from support.models import one_node

import queuecheck as qc
from queuecheck.analytic.exact.closed_forms import closed_form
from queuecheck.analytic.methods import METHODS, MethodName
from queuecheck.model.features import KEYS


def test_the_names_that_an_editor_offers_are_those_registered():
    assert get_args(MethodName) == METHODS


@pytest.fixture
def unknown_feature(monkeypatch):
    """An M/M/1 queue, which everything takes, but for a key that no feature lists."""
    monkeypatch.delitem(KEYS["Server"], "speed")
    return one_node(0.5, servers=[{"speed": 2}])


@pytest.mark.parametrize("method", [None, *METHODS])
def test_every_method_refuses_an_unknown_feature(unknown_feature, method):
    with pytest.raises(qc.UnsupportedError, match=r"the key speed \(nodes\.a\.servers"):
        qc.solve(unknown_feature, method)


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
