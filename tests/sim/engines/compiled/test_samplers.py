"""The kernels' random numbers against their distributions, on samples large enough to show a fault in a tail."""

import math

import numpy as np
import pytest
from scipy import linalg, stats
from support.engines import ends, quietly

from queuecheck.sim.engines.compiled import open_replication
from queuecheck.sim.engines.replication import random_key
from queuecheck.sim.engines.tallies import ClassTally

LEVEL = 1e-4
GENERATOR = [[-3.0, 1.0, 1.5], [0.0, -1.0, 0.25], [2.0, 0.0, -2.0]]


def service_times(time, count, seed=1):
    """At unlimited servers a response time is a service time. One batch at time 0 keeps them free of rounding."""
    model = quietly(
        {
            "sources": {"main": {"to": "a", "arrivals": {"times": [0]}, "batch": count}},
            "nodes": {"a": {"servers": "unlimited", "service": time}},
        }
    )
    trace = open_replication(model, seed, 0, trace=True).run(ends(math.inf), "time").trace
    return trace["left"][np.argsort(trace["job"])]


def interarrival_times(time, count):
    model = quietly(
        {"sources": {"main": {"to": "a", "arrivals": time}}, "nodes": {"a": {"service": {"mean": 1e-9}}}},
    )
    replication = open_replication(model, 1, 0)
    cuts = np.arange(1.0, count + 1).reshape(-1, 50_000)
    return np.diff(np.concatenate([replication.run(cut, "arrivals").clock for cut in cuts]), prepend=0)


def phase_type_cdf(times):
    roots, vectors = linalg.eig(GENERATOR)
    weights = (np.array([0.5, 0, 0.5]) @ vectors) * linalg.solve(vectors, np.ones(3))
    return 1 - (np.exp(np.outer(times, roots)) @ weights).real


CASES = {
    "uniform": ({"dist": "uniform", "low": 1, "high": 4}, stats.uniform(1, 3).cdf),
    "short erlang": ({"dist": "erlang", "phases": 3, "mean": 6}, stats.gamma(3, scale=2).cdf),
    "long erlang": ({"dist": "erlang", "phases": 40, "mean": 4}, stats.gamma(40, scale=0.1).cdf),
    "gamma below 1": ({"dist": "gamma", "shape": 0.2, "scale": 3}, stats.gamma(0.2, scale=3).cdf),
    "gamma above 1": ({"dist": "gamma", "shape": 1.1, "scale": 3}, stats.gamma(1.1, scale=3).cdf),
    "lognormal": ({"dist": "lognormal", "mean": 2, "scv": 3}, stats.lognorm(math.sqrt(math.log(4))).cdf),
    "weibull": ({"dist": "weibull", "shape": 0.6, "scale": 2}, stats.weibull_min(0.6, scale=2).cdf),
    "triangular": ({"dist": "triangular", "low": 1, "mode": 2, "high": 5}, stats.triang(0.25, 1, 4).cdf),
    "falling triangular": ({"dist": "triangular", "low": 0, "mode": 0, "high": 2}, stats.triang(0, 0, 2).cdf),
    "normal": ({"dist": "normal", "mean": 1, "sd": 2}, stats.truncnorm(-0.5, np.inf, 1, 2).cdf),
    "pareto": ({"dist": "pareto", "shape": 0.8, "minimum": 3}, stats.pareto(0.8, scale=3).cdf),
    "hyperexponential": (
        {"dist": "hyperexponential", "probabilities": [0.7, 0.25, 0.05], "rates": [4, 1, 0.1]},
        lambda x: 1 - 0.7 * np.exp(-4 * x) - 0.25 * np.exp(-x) - 0.05 * np.exp(-0.1 * x),
    ),
    "phase-type": ({"dist": "phase-type", "initial": [0.5, 0, 0.5], "generator": GENERATOR}, phase_type_cdf),
}


@pytest.mark.parametrize(("time", "cdf"), CASES.values(), ids=CASES)
def test_times_follow_their_distribution(time, cdf):
    """A time of less than half a tick is rounded to 0, so those below a thousand ticks are only counted."""
    times, least = service_times(time, 100_000), 1e-6
    below = max(float(cdf(np.array([least]))[0]), 0)
    assert stats.binomtest(int(np.sum(times < least)), len(times), below).pvalue > LEVEL
    assert stats.kstest(times[times >= least], lambda x: (cdf(x) - below) / (1 - below)).pvalue > LEVEL


@pytest.mark.parametrize("scv", [1e-30, 0.01, 0.3, 0.7, 5])
def test_a_two_moment_fit_has_its_moments(scv):
    times = service_times({"mean": 2, "scv": scv}, 100_000)
    for values, expected in ((times, 2), ((times - 2) ** 2, 4 * scv)):
        assert abs(values.mean() - expected) < 4 * stats.sem(values) + 1e-12


def test_exponential_times_are_right_in_every_layer_and_in_the_tail():
    times = interarrival_times({"rate": 1}, 2_000_000)
    edges = np.concatenate([stats.expon.ppf(np.arange(1000) / 1000), np.arange(7, 12, 0.5), [np.inf]])
    expected = np.diff(stats.expon.cdf(edges)) * len(times)
    assert stats.chisquare(np.histogram(times, edges)[0], expected).pvalue > LEVEL
    assert stats.kstest(times[times > 7] - 7, "expon").pvalue > LEVEL
    assert abs(np.corrcoef(times[:-1], times[1:])[0, 1]) < 4 / math.sqrt(len(times))


def test_the_generator_is_xoshiro256_plus_plus():
    def rotated(word, bits):
        return (word << bits | word >> 64 - bits) % 2**64

    def outputs(state):
        while True:
            yield (rotated((state[0] + state[3]) % 2**64, 23) + state[0]) % 2**64
            shifted = (state[1] << 17) % 2**64
            for changed, by in ((2, 0), (3, 1), (1, 2), (0, 3)):
                state[changed] ^= state[by]
            state[2] ^= shifted
            state[3] = rotated(state[3], 45)

    def split_mix(word):
        word = (word ^ word >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        word = (word ^ word >> 27) * 0x94D049BB133111EB % 2**64
        return word ^ word >> 31

    keys = random_key(0, 0, "service", "a", "all"), random_key(7, 0)
    words = outputs([split_mix(sum(key >> 64 * index for key in keys) % 2**64) for index in range(4)])
    expected = [((next(words) >> 12) + 0.5) / 2**52 for _ in range(100)]
    assert service_times({"dist": "uniform", "low": 0, "high": 1}, 100, seed=7) == pytest.approx(expected, abs=1e-9)


def test_empirical_times_come_with_their_probabilities():
    probabilities = np.array([0.3, 0, 0.05, 0.15, 0.001, 0.4, 0.099])
    time = {"dist": "empirical", "values": list(range(7)), "probabilities": probabilities.tolist()}
    counts = np.bincount(service_times(time, 100_000).astype(int))
    assert counts[1] == 0
    assert stats.chisquare(counts[probabilities > 0], 100_000 * probabilities[probabilities > 0]).pvalue > LEVEL


def test_routes_are_taken_with_their_probabilities():
    shares = {f"n{index}": index / 50 for index in range(1, 10)}
    nodes = {name: {"service": {"rate": 9}} for name in ["hub", *shares]}
    nodes["hub"]["routing"] = shares
    model = quietly({"sources": {"main": {"to": "hub", "arrivals": {"rate": 1}}}, "nodes": nodes})
    sums = open_replication(model, 1, 0).run(ends(500_000), "arrivals").station_classes[0]
    counts = np.array([sums[ClassTally.EXITED, 0], *sums[ClassTally.ROUTED, 1:]])
    assert stats.chisquare(counts, counts.sum() * np.array([0.1, *shares.values()])).pvalue > LEVEL
