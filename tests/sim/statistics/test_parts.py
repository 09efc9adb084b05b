"""The statistical parts, each against a direct computation."""

import numpy as np
import pytest
from scipy import stats

from queuecheck.sim.statistics.control_variates.regression import _intercepts
from queuecheck.sim.statistics.histograms import Histogram
from queuecheck.sim.statistics.intervals import Estimate, leave_one_out, never_seen, rare_band


def mean_of(batches):
    return Estimate.by_jackknife(leave_one_out(batches) / leave_one_out(np.ones((len(batches), 1))))


def test_symmetric_uncorrelated_batches_give_students_interval():
    batches = 10 + np.array([1.0, -1, 2, -2, 3, -3])
    expected = stats.t.interval(0.9, 5, loc=10, scale=stats.sem(batches))
    np.testing.assert_allclose(np.ravel(mean_of(batches[:, None]).band(0.9)), expected, rtol=1e-9)


@pytest.mark.parametrize("kind", ["skewed", "correlated"])
def test_intervals_hold_where_students_does_not(kind):
    generator, runs = np.random.default_rng(1), 8_000
    if kind == "skewed":
        batches, mean = generator.gamma(0.4, size=(72, runs)), 0.4
    else:
        noise = generator.normal(size=(73, runs))
        batches, mean = 10 + noise[1:] + 0.2 * noise[:-1], 10
    low, high = mean_of(batches).band(0.95)
    least = 0.95 - 4 * np.sqrt(0.95 * 0.05 / runs)
    assert np.mean((low <= mean) & (mean <= high)) > least
    assert np.mean(np.abs(batches.mean(axis=0) - mean) <= stats.t.isf(0.025, 71) * stats.sem(batches)) < least


def test_equal_rare_events_get_the_exact_poisson_interval():
    shares = np.array([[0.0], [2.0], [2.0], [0.0], [2.0]])
    np.testing.assert_allclose(np.ravel(rare_band(shares, 0.95)), stats.chi2.ppf([0.025, 0.975], [6, 8]), rtol=1e-9)
    assert (1 - never_seen(500, 0.95)) ** 500 == pytest.approx(0.025, rel=1e-9)


def test_the_jackknife_of_the_regression_equals_fitting_again():
    generator = np.random.default_rng(2)
    controls = generator.normal(size=(60, 4)) * [1e-6, 1, 1e6, 1]
    responses = generator.normal(size=(60, 2)) + controls[:, [1]]
    found = _intercepts(np.column_stack([controls, 2 * controls[:, 0], np.zeros(60)]), responses, 12)
    design = np.column_stack([np.ones(60), controls / controls.std(axis=0)])
    kept = [np.arange(60) // 5 != batch for batch in range(-1, 12)]
    expected = [np.linalg.lstsq(design[rows], responses[rows], rcond=None)[0][0] for rows in kept]
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-8)


@pytest.mark.parametrize("scale", [1e-30, 1, 1e30])
@pytest.mark.parametrize("count", [20, 100_000])
def test_a_histogram_holds_each_value_in_a_narrow_bin(scale, count):
    generator = np.random.default_rng(3)
    values, keys = (
        np.append(0, scale * generator.lognormal(size=count)),
        np.append(1, generator.integers(2, size=count)),
    )
    empty = Histogram.empty(2, exact=False)
    histogram = empty.plus(empty.of(keys, values).in_batch(batch) for batch in (2, 3)).merged()
    blocks, bins, weights = histogram.entries(1)
    lower, upper = histogram.edges(bins)
    own, repeats = np.sort(values[keys == 1]), weights.astype(int) // 2
    assert set(blocks) == {1}
    assert (np.repeat(lower, repeats) <= own).all()
    assert (own <= np.repeat(upper, repeats)).all()
    assert (upper - lower <= lower / 128).all()
    assert len(bins) < 4_000
