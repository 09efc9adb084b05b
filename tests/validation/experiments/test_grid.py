import numpy as np
import pytest
from support.sweeps import queue

from queuecheck import RequestError
from queuecheck.model.spec.limits import SWEEP_POINTS
from queuecheck.validation.experiments.grid import read_grid
from queuecheck.validation.plots.scales import is_logarithmic
from queuecheck.validation.results.parameters import fixed_parameters, points_of


@pytest.mark.parametrize(
    ("given", "values"),
    [
        ("0.3:1.1:5", [0.3, 0.5, 0.7, 0.9, 1.1]),
        ("3:1:3", [3, 2, 1]),
        ("0.001:1:4:LOG", [0.001, 0.01, 0.1, 1]),
        ("1, 2,4", [1, 2, 4]),
        ("1/4,0.5", [0.25, 0.5]),
        ("7", [7]),
        ("5,unlimited", [5, "unlimited"]),
        ("{ rate = 1 }, { mean = 2 }", [{"rate": 1}, {"mean": 2}]),
        (np.array([0.5, 1.5]), [0.5, 1.5]),
        (range(3), [0, 1, 2]),
    ],
)
def test_values_are_read(given, values):
    assert read_grid({"x": given}) == {"x": values}


@pytest.mark.parametrize(
    ("given", "complaint"),
    [
        ("0.1:0.9:0.1", "is not a step"),
        ("0.1:0.9", "is not a range"),
        ("0,1:0,9:5", "decimal points"),
        ("0:1:5:log", "above 0"),
        ("1:2:1e9", "from 2 to 10,000"),
        ("1,,2", "empty value"),
        ("1,1.0", "twice"),
        ([], "no values"),
        (0.5, "not a list"),
        ([float("nan")], "cannot vary x"),
        (iter(int, 1), "too many"),
    ],
)
def test_bad_values_are_refused(given, complaint):
    with pytest.raises(RequestError, match=complaint):
        read_grid({"x": given})


def test_the_limit_holds_for_the_product():
    assert len(points_of(read_grid({"x": range(100), "y": range(100)}))) == SWEEP_POINTS
    with pytest.raises(RequestError, match="10,100 points"):
        read_grid({"x": range(101), "y": range(100)})


def test_a_parameter_that_follows_a_varied_one_is_not_shown_as_fixed():
    model = queue().with_settings(
        {"parameters": {"n": 2, "speed": 3, "load": "1 / n"}, "nodes.a.service.rate": "speed"}
    )
    assert fixed_parameters(model, ["n"]) == {"speed": 3}


def test_logarithmic_values_are_recognised():
    assert is_logarithmic([1, 2, 5, 10, 20, 50])
    assert not is_logarithmic([1, 11, 21, 31])
