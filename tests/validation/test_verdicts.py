import math

import numpy as np
import pytest

from queuecheck.validation.verdicts import family_confidence, relative_error, verdict


@pytest.mark.parametrize(
    ("value", "low", "high", "expected"),
    [
        (100, 99, 101, "agrees"),
        (104, 99.5, 100.5, "agrees"),  # outside the interval, but within tolerance of all of it
        (100, 50, 150, "inconclusive"),  # inside a wide interval passes nothing
        (105, 99, 101, "inconclusive"),
        (110, 99, 101, "differs"),
        (90, 99, 101, "differs"),
        (0, 0, 0, "agrees"),
        (0, 0, 1e-6, "inconclusive"),
        (1e-27, 0, 1e-6, "inconclusive"),
        (0.1, 0, 1e-6, "differs"),
        (1, 0.99, math.inf, "inconclusive"),
        (1, math.nan, math.nan, "inconclusive"),
    ],
)
def test_verdict(value, low, high, expected):
    assert verdict(value, low, high, 0.05) == expected


def test_verdict_is_its_definition():
    for value, low, width in np.random.default_rng(1).uniform([0.8, 0.8, 0], [1.2, 1.2, 0.15], (500, 3)):
        truths = np.linspace(low, low + width, 2001)
        within = abs(value - truths) <= 0.05 * truths
        expected = "agrees" if within.all() else "inconclusive" if within.any() else "differs"
        assert verdict(value, low, low + width, 0.05) == expected


def test_bonferroni():
    assert [family_confidence(count) for count in (1, 10)] == pytest.approx([0.95, 0.995], abs=1e-15)


def test_the_error_is_relative_to_the_simulation():
    assert relative_error(3, 4) == -0.25
    assert math.isnan(relative_error(3, 0))
