import math

import numpy as np
import pytest
from scipy import stats
from support.models import one_node

import queuecheck as qc


def time(written):
    return one_node(service=written).nodes["a"].service


@pytest.mark.parametrize(
    ("written", "peer"),
    [
        ({"rate": 4}, stats.expon(scale=0.25)),
        ({"dist": "uniform", "low": 1, "high": 4}, stats.uniform(1, 3)),
        ({"dist": "erlang", "phases": 3, "mean": 2}, stats.gamma(3, scale=2 / 3)),
        ({"dist": "gamma", "mean": 2, "scv": 0.4}, stats.gamma(2.5, scale=0.8)),
        ({"dist": "weibull", "shape": 0.7, "scale": 2}, stats.weibull_min(0.7, scale=2)),
        ({"dist": "lognormal", "mean": math.exp(0.5), "scv": math.e - 1}, stats.lognorm(1)),
        ({"dist": "empirical", "values": [0, 1, 2, 3]}, stats.randint(0, 4)),
        ({"dist": "phase-type", "initial": [1, 0], "generator": [[-2, 2], [0, -2]]}, stats.gamma(2, scale=0.5)),
    ],
)
def test_moments_match_scipy(written, peer):
    assert [time(written).moment(order) for order in (1, 2, 3)] == pytest.approx(
        [peer.moment(order) for order in (1, 2, 3)], rel=1e-9
    )


@pytest.mark.parametrize("scv", [0.01, 0.25, 0.3, 0.75, 0.999, 1, 1.001, 4, 1e6])
def test_the_phases_of_a_two_moment_fit_have_those_moments(scv):
    initial, generator = time({"mean": 3, "scv": scv}).phase_type()
    inverse = np.linalg.inv(-generator)
    first, second = (initial @ inverse).sum(), 2 * (initial @ inverse @ inverse).sum()
    assert (first, second / first**2 - 1) == pytest.approx((3, scv), rel=1e-9)


def test_the_hyperexponential_fit_has_balanced_means():
    assert [p / rate for p, _, rate in time({"mean": 3, "scv": 5}).branches] == pytest.approx([1.5, 1.5], rel=1e-12)


def test_no_variation_is_a_constant():
    assert time({"mean": 3, "scv": 0}).value == 3


def test_a_python_distribution_must_be_frozen_and_not_negative():
    assert time(stats.gamma(2)).mean == 2
    with pytest.raises(qc.ModelError, match="freeze"):
        time(stats.gamma)
    with pytest.raises(qc.ModelError, match="negative"):
        time(stats.norm(5))
