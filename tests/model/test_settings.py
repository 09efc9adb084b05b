import pytest
from support.models import description

import queuecheck as qc
from queuecheck.model.files.reading import build
from queuecheck.model.spec.expressions import evaluate
from queuecheck.model.spec.settings import read_value, split_setting


@pytest.mark.parametrize(
    ("text", "value"),
    [("10 / n", 2.5), ("-n ** 2", -16), ("min(n, 3) + sqrt(n)", 5), ("1e-3 * lambda", 0.002), ("7 // 2 % 2", 1)],
)
def test_arithmetic(text, value):
    assert evaluate(text, {"n": 4, "lambda": 2}.__getitem__) == value


@pytest.mark.parametrize("text", ["__import__('os')", "n.real", "[1]", "1 if n else 2", "2^3", "1/0", "(-8)**0.5", ""])
def test_nothing_but_arithmetic(text):
    with pytest.raises(ValueError, match=r"unknown function|only numbers|neither|\*\*|zero|no value"):
        evaluate(text, lambda _: 1.0)


def test_a_parameter_reaches_all_that_use_it():
    model = qc.load("example:loop3", load="20/10", wear=0.5)
    assert model.sources["main"].arrivals.rate == 2
    assert [node.failure.rate for node in model.nodes.values()] == [0.0005, 0.001, 0.0015]


def test_parameters_may_use_each_other_but_not_in_a_circle():
    assert build({"parameters": {"x": "y / 4", "y": 1}, **description("x")}).parameters["x"] == 0.25
    with pytest.raises(qc.ModelError, match="circular"):
        build({"parameters": {"x": "y", "y": "x"}, **description("x")})


def test_a_path_sets_a_key_that_the_file_leaves_out():
    model = qc.load("example:pair")
    assert model.with_settings({"nodes.b.capacity": 100}).stations["b"].capacity == 100
    assert model.stations["b"].capacity is None


def test_a_rate_replaces_a_mean():
    assert qc.load("example:pair", {"nodes.a.service.rate": 4}).nodes["a"].service.mean == 0.25


def test_a_path_may_hold_quoted_names_and_list_positions():
    key, text = split_setting('nodes."x = y.z".service={ mean = 3 }')
    model = qc.Network(
        sources={"s": qc.Source(to="x = y.z", arrivals={"rate": 0.1})}, nodes={"x = y.z": qc.Node(service={"rate": 2})}
    )
    assert model.with_settings({key: read_value(text)}).nodes["x = y.z"].service.mean == 3
    crew = qc.load("example:crew", {"nodes.pool.servers.2.speed": 9})
    assert [server.speed for server in crew.stations["pool"].servers] == [3, 9, 1]


@pytest.mark.parametrize(
    ("key", "words"), [("lod", "'load'"), ("nodes.aa.capacity", "'a'"), ("nodes.a.capcity", "'capacity'")]
)
def test_a_misspelt_setting_names_the_nearest(key, words):
    with pytest.raises(qc.QueuecheckError, match=f"did you mean {words}"):
        qc.load("example:loop3", {key: 1})


def test_a_part_built_alone_says_how_to_reach_the_parameters():
    with pytest.raises(qc.ModelError, match="pass it to the model as a dict"):
        qc.Source(to="a", arrivals={"rate": "load"})
