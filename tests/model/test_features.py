import ast
import inspect
import pickle
import textwrap
from typing import Literal, get_args, get_origin

import pytest
from support.models import BREAKDOWNS, in_series, one_node

import queuecheck as qc
from queuecheck.model.components.servers import Server
from queuecheck.model.features import Feature, Support
from queuecheck.model.features.keys import KEYS, uses_in
from queuecheck.model.flows.overload import require_stable
from queuecheck.model.flows.zeros import structural_zeros
from queuecheck.model.results.metrics import quantities
from queuecheck.model.spec.base import Spec


def concrete(kind=Spec):
    """The product's types that a model can hold."""
    below = [each for each in kind.__subclasses__() if each.__module__.startswith("queuecheck.model")]
    below = [each for each in below if each.__module__ != "queuecheck.model.overlay"]  # it has no queues
    return [leaf for each in below for leaf in concrete(each)] if below else [kind]


@pytest.mark.parametrize("kind", concrete())
def test_every_key_of_every_type_belongs_to_a_feature(kind):
    assert set(KEYS[kind.__name__]) - {""} <= {*kind.model_fields, "dist"}
    assert set(kind.model_fields) <= set(KEYS[kind.__name__])


def choices(annotation):
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [choice for inner in get_args(annotation) for choice in choices(inner)]


def test_every_choice_belongs_to_a_feature():
    tried = 0
    for name, field in qc.Node.model_fields.items():
        for choice in set(choices(field.annotation)) - {"unlimited"}:
            tried += 1
            assert all(isinstance(use.feature, Feature) for use in uses_in(qc.Node.model_construct(**{name: choice})))
    assert tried > 20


def test_an_mm1_queue_has_no_features():
    assert one_node(discipline="fcfs", service={"dist": "erlang", "phases": 1, "mean": 1}).features == ()


def test_each_feature_has_its_place():
    model = in_series(0.5, {"servers": [{"speed": 2, **BREAKDOWNS}, {}]}, {"service": {"mean": 1, "scv": 0}})
    assert set(model.features) == {
        (Feature.SEVERAL_SERVERS, ("nodes", "n0", "servers")),
        (Feature.DIFFERENT_SERVERS, ("nodes", "n0", "servers")),
        (Feature.SERVER_SPEEDS, ("nodes", "n0", "servers", 0, "speed")),
        (Feature.BREAKDOWNS, ("nodes", "n0", "servers", 0, "failure")),
        (Feature.BREAKDOWNS, ("nodes", "n0", "servers", 0, "repair")),
        (Feature.ROUTING, ("nodes", "n0", "routing")),
        (Feature.GENERAL_SERVICE, ("nodes", "n1", "service")),
    }
    assert pickle.loads(pickle.dumps(model)).features.at("n1") == [
        (Feature.GENERAL_SERVICE, ("nodes", "n1", "service"))
    ]


def test_a_setting_without_effect_is_no_feature():
    with pytest.warns(qc.QueuecheckWarning):
        assert one_node(when_full="block-after").features == ()


def test_the_gate_names_each_feature_once_with_its_first_place():
    model = in_series(0.5, {"capacity": 3}, {"capacity": 4}, {"servers": 2})
    Support(Feature.ROUTING, Feature.CAPACITY).require(model, "n0")
    with pytest.raises(qc.UnsupportedError) as refusal:
        Support(Feature.ROUTING).require(model, subject="mmpp")
    assert str(refusal.value) == (
        "mmpp does not take finite capacities (nodes.n0.capacity) or several servers at a node (nodes.n2.servers)"
    )


def test_the_checks_claim_nothing_of_a_model_with_an_unknown_key(monkeypatch):
    monkeypatch.delitem(KEYS["Node"], "servers")
    model = one_node(5, servers=2)
    assert model.features == (("the key servers", ("nodes", "a", "servers")),)
    assert require_stable(model) is None
    assert not structural_zeros(model, quantities(model))


@pytest.mark.parametrize("kind", [qc.Network, qc.SlottedQueue, qc.Node, qc.Source, Server])
def test_an_editor_sees_every_key_as_an_argument(kind):
    stub = next(
        node
        for node in ast.walk(ast.parse(textwrap.dedent(inspect.getsource(kind))))
        if isinstance(node, ast.FunctionDef) and node.name == "__init__"
    )
    assert {argument.arg for argument in stub.args.kwonlyargs} == set(kind.model_fields)
    assert list(inspect.signature(kind).parameters) == list(kind.model_fields)
    assert "Validator" not in str(inspect.signature(kind))
