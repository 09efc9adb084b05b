import math
import warnings

import pytest
from support.models import BREAKDOWNS, description, one_node

import queuecheck as qc
from queuecheck import examples
from queuecheck.model.files.reading import build


@pytest.mark.parametrize(
    ("node", "words"),
    [
        ({"service": {"rate": -1}}, ["nodes.a.service.rate", "-1", "positive"]),
        ({"service": 2}, ["nodes.a.service", "a rate or a mean"]),
        ({"service": {"rate": 1, "mean": 1}}, ["rate and mean"]),
        ({"service": {"rate": math.nan}}, ["nodes.a.service.rate", "finite"]),
        ({"service": {"rate": math.inf}}, ["nodes.a.service.rate", "finite"]),
        ({"service": {"rate": True}}, ["true is not a number"]),
        ({"service": {"rate": "1,5"}}, ["decimal point"]),
        ({"service": {"rate": "2 * lod"}}, ["'lod' is not a parameter"]),
        ({"service": {"dist": "lognormall", "mean": 1, "scv": 1}}, ["did you mean 'lognormal'"]),
        ({"servrs": 2}, ["nodes.a.servrs", "did you mean 'servers'"]),
        ({"servers": 1.5}, ["nodes.a.servers", "whole number"]),
        ({"servers": 0}, ["nodes.a.servers", "from 1"]),
        ({"capacity": "infinite"}, ['"unlimited"']),
        ({"routing": {"b": 0.5}}, ["nodes.a.routing.b", "not a node"]),
        ({"routing": {"a": 1}}, ["nodes.a.routing", "never leave"]),
        ({"routing": {"a": 1.2}}, ["nodes.a.routing", "1.2"]),
        ({"failure": {"rate": 1}}, ["nodes.a.repair", "never repaired"]),
        ({"discipline": "lifo"}, ["nodes.a.discipline", "processor-sharing"]),
        ({"service_batch": {1: 0.5, 2: 0.4}}, ["nodes.a.service_batch", "0.9"]),
        ({"outages": [{"start": 1, "end": 3}, {"start": 2, "end": 4}]}, ["nodes.a.outages", "merge"]),
    ],
)
def test_a_mistake_gets_one_line_with_its_key(node, words):
    with pytest.raises(qc.ModelError) as refusal:
        one_node(**node)
    assert "\n" not in str(refusal.value)
    assert [word for word in words if word not in str(refusal.value)] == []


def test_all_mistakes_are_reported_together():
    written = description(rate=-1, capacty=3, when_full="blok-after", routing={"b": 1})
    with pytest.raises(qc.ModelError, match="4 mistakes") as refusal:
        build(written)
    for words in ("sources.main.arrivals.rate", "'capacity'", "'block-after'", "nodes.a.routing.b"):
        assert words in str(refusal.value)


def fanning_out(*shares):
    written = description(routing=dict(zip("bcd", shares, strict=True)))
    written["nodes"] |= {name: {"service": {"rate": 1}} for name in "bcd"}
    return build(written)


def test_a_row_within_rounding_of_one_is_one():
    assert 0.33 + 0.56 + 0.11 > 1
    assert fanning_out(0.33, 0.56, 0.11).stations["a"].classes["all"].exit_probability == 0


def test_a_row_above_one_is_refused():
    with pytest.raises(qc.ModelError, match=r"nodes\.a\.routing.*1\.01"):
        fanning_out(0.34, 0.56, 0.11)


@pytest.mark.parametrize("name", ["all", "ALL", "a/b", "", "two\nlines"])
def test_reserved_names(name):
    with pytest.raises(qc.ModelError, match="name"):
        qc.Network(sources={"s": {"to": name, "arrivals": {"rate": 1}}}, nodes={name: {"service": {"rate": 2}}})


def test_classes_of_different_priority_need_a_discipline():
    written = qc.load("example:everything").description()
    del written["nodes"]["desk"]["discipline"]
    with pytest.raises(qc.ModelError, match=r"nodes\.desk\.discipline"):
        build(written)


def test_a_later_format_is_refused():
    with pytest.raises(qc.ModelError, match="upgrade"):
        build({"version": 2, **description()})


@pytest.mark.parametrize(
    "node",
    [
        {"repair": {"rate": 1}},
        {"interrupted": "lost"},
        {"preempted": "restart"},
        {"admission": "whole"},
        {"when_full": "block-after", "capacity": 3},
        {"discipline": "preemptive"},
        {"repair_order": "shared", **BREAKDOWNS},
    ],
)
def test_a_setting_without_effect_gets_a_warning(node):
    with pytest.warns(qc.QueuecheckWarning, match=f"nodes.a.{next(iter(node))} has no effect"):
        one_node(**node)


def test_an_unused_parameter_gets_a_warning():
    with pytest.warns(qc.QueuecheckWarning, match="parameters.load has no effect"):
        build({"parameters": {"load": 1}, **description()})


@pytest.mark.parametrize("name", examples.files())
def test_no_example_gets_a_warning(name):
    with warnings.catch_warnings(action="error"):
        assert qc.load(f"example:{name}").name


def test_a_model_cannot_be_changed_in_place():
    with pytest.raises(TypeError, match="with_settings"):
        one_node().nodes["b"] = None
