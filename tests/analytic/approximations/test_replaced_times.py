"""Arrivals that are not Poisson stay so, and a time without a variance is never hidden."""

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import brentq
from support.models import BREAKDOWNS, description, in_series, one_node

import queuecheck as qc
from queuecheck.model.files.reading import build

GAMMA = {"dist": "gamma", "mean": 1.25, "scv": 9}


def hyperexponential(mean, scv):
    """The Laplace transform of the two-phase time with balanced means."""
    shares = (1 + np.array([1, -1]) * np.sqrt((scv - 1) / (scv + 1))) / 2
    return lambda s: shares @ (2 * shares / (2 * shares + s * mean))


def gm1_jobs(transform, rate):
    """At service rate 1."""
    return rate / (1 - brentq(lambda root: transform(1 - root) - root, 0, 1 - 1e-9, xtol=1e-14))


def fed_by(arrivals, to="a", **node):
    written = description(**node)
    written["sources"]["main"] |= {"arrivals": arrivals, "to": to}
    written["nodes"] |= {} if to == "a" else {"b": {"service": {"rate": 1}}}
    return written


@pytest.mark.parametrize("method", ["poisson", "reduced-work-rate"])
def test_bursty_arrivals_are_kept_or_fitted_to_two_moments(method):
    found = qc.solve(build(fed_by(GAMMA)), method)
    transform = hyperexponential(1.25, 9) if found.notes else lambda s: (1 + 1.25 * 9 * s) ** (-1 / 9)
    assert found.value("a", "mean_jobs") == pytest.approx(gm1_jobs(transform, 0.8), rel=1e-6)


def test_a_split_source_is_fitted_and_thinned_and_that_is_said_first():
    written = fed_by(GAMMA, {"b": 0.4, "a": 0.6}, service={"dist": "uniform", "low": 0, "high": 1}, servers=2)
    found, whole = qc.solve(build(written), "poisson", metrics="mean_jobs"), hyperexponential(1.25, 9)
    expected = gm1_jobs(lambda s: 0.4 * whole(s) / (1 - 0.6 * whole(s)), 0.32)
    assert found.value("b", "mean_jobs") == pytest.approx(expected, rel=1e-6)
    assert "interarrival" in found.notes[0]


def test_too_many_modulated_sources_become_one_of_the_same_long_run_variance():
    on_off = {"dist": "mmpp", "rates": [0, 0.04], "switching": [[0, 0.01], [0.01, 0]]}
    written = description() | {"sources": {f"s{n}": {"to": "a", "arrivals": on_off} for n in range(30)}}
    found = qc.solve(build(written), "poisson", metrics="mean_jobs")
    dispersion = 1 + 2 * 0.04 * 0.01 / 0.02**2
    assert found.value("a", "mean_jobs") == pytest.approx(gm1_jobs(hyperexponential(1 / 0.6, dispersion), 0.6))
    assert "long-run variance" in found.notes[0]


@pytest.mark.parametrize("method", ["poisson", "reduced-work-rate"])
@pytest.mark.parametrize("key", ["service", "repair"])
def test_an_infinite_variance_upstream_is_refused(method, key):
    with pytest.raises(qc.UnsupportedError, match=f"nodes.n0.{key} has an infinite variance"):
        qc.solve(in_series(0.1, BREAKDOWNS | {key: stats.pareto(1.9)}, {}), method)


def test_a_slower_server_does_not_hide_repairs_of_infinite_variance():
    with pytest.raises(qc.UnsupportedError, match="infinite variance"):
        qc.solve(one_node(0.1, **BREAKDOWNS | {"repair": stats.pareto(1.5)}), "reduced-work-rate")
