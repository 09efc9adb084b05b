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
        ({"dist": "triangular", "low": 1, "mode": 2, "high": 5}, stats.triang(0.25, 1, 4)),
        ({"dist": "normal", "mean": 3, "sd": 1}, stats.truncnorm(-3, math.inf, 3, 1)),
        ({"dist": "pareto", "shape": 3.5, "minimum": 2}, stats.pareto(3.5, scale=2)),
        ({"dist": "gamma", "mean": 2, "sd": 4}, stats.gamma(0.25, scale=8)),
        ({"mean": 2, "sd": 1}, stats.gamma(4, scale=0.5)),
        ({"dist": "empirical", "values": [0, 1, 2, 3]}, stats.randint(0, 4)),
        ({"dist": "phase-type", "initial": [1, 0], "generator": [[-2, 2], [0, -2]]}, stats.gamma(2, scale=0.5)),
    ],
)
def test_moments_and_tails_match_scipy(written, peer):
    far = peer.isf([0.9, 0.5, 1e-3, 1e-7 if peer.support()[1] < math.inf else 1e-14])
    assert time(written).survival(far) == pytest.approx(peer.sf(far), rel=1e-6, abs=1e-300)
    assert time(written).expect(lambda t: np.array([1, t, t * t])) == pytest.approx(
        [1, peer.moment(1), peer.moment(2)], rel=1e-8
    )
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
    with pytest.raises(qc.ModelError, match="single numbers"):
        time(stats.expon(scale=[1]))
    with pytest.raises(qc.ModelError, match="does not accept"):
        time(stats.expon(scale=-1))


@pytest.mark.parametrize(
    ("source", "moments"),
    [
        (stats.pareto(1.9), [1.9 / 0.9, math.inf]),
        (stats.pareto(2), [2, math.inf]),
        (stats.pareto(2.01), [2.01 / 1.01, 201]),
        (stats.lomax(1, scale=1e-6), [math.inf, math.inf]),
        (stats.invweibull(0.8), [math.inf, math.inf]),
        (stats.invweibull(1.5), [math.gamma(1 / 3), math.inf]),
        (stats.fisk(2), [math.pi / 2, math.inf]),
        (stats.levy(), [math.inf, math.inf]),
        (stats.invgamma(2.5), [1 / 1.5, 1 / 0.75]),
        (stats.lognorm(3), [math.exp(4.5), math.exp(18)]),
        (stats.beta(0.5, 0.5), [0.5, 0.375]),
        (stats.gamma(0.01), [0.01, 0.0101]),
        (stats.gamma(1e6), [1e6, 1e12 + 1e6]),
        (stats.poisson(3), [3, 12]),
        (stats.yulesimon(1.5), [3, math.inf]),
        (stats.rv_discrete(values=([0.5, 2], [0.5, 0.5])), [1.25, 2.125]),
    ],
)
def test_scipys_moments_are_checked(source, moments):
    assert [time(source).moment(order) for order in (1, 2)] == pytest.approx(moments, rel=1e-7)


def test_a_wrong_formula_for_a_moment_is_overruled():
    class Boastful(stats.rv_continuous):
        def _pdf(self, x):
            return np.exp(-x)

        def _cdf(self, x):
            return -np.expm1(-x)

        def _munp(self, n):
            return 7.0

    assert time(Boastful(a=0)()).moment(2) == pytest.approx(2, rel=1e-7)


@pytest.mark.skipif(not hasattr(stats, "make_distribution"), reason="this SciPy has only the older distributions")
def test_scipys_newer_distributions_are_times():
    uniform = time(stats.Uniform(a=1, b=3))
    assert (uniform.mean, uniform.survival(np.array(2.5))) == pytest.approx((2, 0.25))
    assert 1 <= min(uniform.draw(np.random.default_rng(1), 50)) < 2
    assert time(stats.truncate(stats.Normal(mu=0, sigma=1), lb=0)).mean == pytest.approx(math.sqrt(2 / math.pi))
    assert time(stats.make_distribution(stats.pareto)(b=1.9)).moment(2) == math.inf
    with pytest.raises(qc.ModelError, match="negative"):
        time(stats.Normal(mu=5, sigma=1))


@pytest.mark.parametrize("scv", [1e-6, 1e-2, 30, 1e4])
@pytest.mark.parametrize("dist", ["gamma", "lognormal"])
def test_an_expectation_finds_narrow_peaks_and_long_tails(dist, scv):
    found = time({"dist": dist, "mean": 1e-3, "scv": scv}).expect(lambda t: np.array([1, t / 1e-3]))
    assert found == pytest.approx([1, 1], rel=1e-7)


def test_an_error_names_the_size_of_a_batch_as_it_was_written():
    with pytest.raises(qc.ModelError, match=r"service_batch\.0: 0 "):
        one_node(service_batch={0: 0.3, 1: 0.4, 2: 0.3})
