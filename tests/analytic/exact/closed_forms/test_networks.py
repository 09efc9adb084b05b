"""Closed, mixed and separable networks, against recursions in many digits and chains written out state by state."""

import itertools
import math

import mpmath
import numpy as np
import pytest
from scipy import stats
from support.exact_models import quietly_built

import queuecheck as qc
from queuecheck.model.results.metrics import MEANS

DELAY, SHARING = {"servers": "unlimited"}, {"discipline": "processor-sharing"}


def ring(population, *nodes, **more):
    """Nodes n0, n1, ... in a circle, with a mean service of 1 unless they say otherwise."""
    routed = {
        f"n{index}": {"service": {"mean": 1}, "routing": f"n{(index + 1) % len(nodes)}", **node}
        for index, node in enumerate(nodes)
    }
    return quietly_built({"classes": {"c": {"population": population, "reference": "n0"}}, "nodes": routed, **more})


def solved(model, *metrics):
    solution = qc.solve(model, "exact", metrics=metrics or MEANS)
    assert solution.solver == "closed-form"
    return solution


@pytest.mark.parametrize(("population", "servers", "mean"), [(12, 3, 1), (5000, 200, 0.2), (5000, 200, 0.1)])
def test_the_machine_repairer_with_many_servers(population, servers, mean):
    """Mean value analysis loses every digit on the larger ones."""
    model = ring(
        population, DELAY | {"service": {"mean": 5, "scv": 3}}, {"servers": servers, "service": {"mean": mean}}
    )
    weights = [mpmath.mpf(1)]
    for jobs in range(1, population + 1):
        weights.append(weights[-1] * (population - jobs + 1) * mean / 5 / min(jobs, servers))
    whole, arriving = sum(weights), [weight * (population - jobs) for jobs, weight in enumerate(weights)]
    seen = np.array([float(each) for each in mpmath.matrix(arriving) / sum(arriving)])
    solution = solved(model, "mean_queue", "throughput", "wait_probability", "wait_within_0.01", "jobs_p90")
    queue = sum(weight * (jobs - servers) for jobs, weight in enumerate(weights) if jobs > servers) / whole
    late = seen[servers:] @ stats.gamma(np.arange(len(seen) - servers) + 1, scale=mean / servers).sf(0.01)
    assert solution.value("n1", "mean_queue") == pytest.approx(float(queue), rel=1e-8, abs=0)
    assert solution.value("all", "throughput") == pytest.approx(float(sum(arriving) / whole / 5), rel=1e-9)
    assert solution.value("n1", "wait_probability") == pytest.approx(seen[servers:].sum(), rel=1e-8, abs=0)
    assert solution.value("n1", "wait_within_0.01") == pytest.approx(1 - late, abs=1e-9)
    assert solution.value("n1", "jobs_p90") == np.searchsorted(
        np.cumsum([float(each / whole) for each in weights]), 0.9
    )


def test_a_balanced_ring():
    solution = solved(ring(3000, *[{}] * 40), "throughput", "mean_jobs", "starved")
    assert solution.value("all", "throughput") == pytest.approx(3000 / 3039, rel=1e-10)
    assert solution.value("n7", "mean_jobs") == pytest.approx(75, rel=1e-9)
    assert solution.value("n7", "starved") == pytest.approx(39 / 3039, rel=1e-8)


def test_two_chains_and_open_traffic_against_the_sum_over_states():
    means = {"a": {"x": 0.4, "y": 1.1, "o": 0.5}, "b": {"x": 0.9, "y": 0.9, "o": 0.9}}
    model = quietly_built(
        {
            "classes": {"x": {"population": 3, "reference": "a"}, "y": {"population": 2, "reference": "b"}, "o": {}},
            "sources": {"s": {"to": "a", "class": "o", "arrivals": {"rate": 0.7}}},
            "nodes": {
                "a": SHARING
                | {
                    "servers": 2,
                    "routing": "b",
                    "classes": {k: {"service": {"mean": m}} for k, m in means["a"].items()},
                },
                "b": {
                    "servers": 3,
                    "service": {"mean": 0.9},
                    "classes": {"x": {"routing": "a"}, "y": {"routing": "a"}},
                },
            },
        }
    )

    def weight(node, servers, x, y, o):
        powers = means[node]["x"] ** x * means[node]["y"] ** y * (0.7 * means[node]["o"]) ** o
        orders = math.factorial(x + y + o) / math.factorial(x) / math.factorial(y) / math.factorial(o)
        return powers * orders / math.prod(min(jobs, servers) for jobs in range(1, x + y + o + 1))

    states = np.array(list(itertools.product(range(4), range(3), range(30), range(30))))
    masses = np.array([weight("a", 2, x, y, o) * weight("b", 3, 3 - x, 2 - y, p) for x, y, o, p in states.tolist()])
    x, y, open_a, open_b = states.T
    masses /= masses.sum()
    solution = solved(model, "mean_jobs", "mean_queue", "wait_probability")
    at_b = 5 - x - y + open_b
    for (node, metric, job_class), wanted in {
        ("a", "mean_jobs", "x"): x,
        ("a", "mean_jobs", "o"): open_a,
        ("b", "mean_jobs", "y"): 2 - y,
        ("b", "mean_jobs", "o"): open_b,
        ("b", "mean_queue", "all"): (at_b - 3).clip(min=0),
        ("b", "wait_probability", "o"): at_b >= 3,
    }.items():
        assert solution.value(node, metric, job_class) == pytest.approx(masses @ wanted, rel=1e-10)
    response, times = solution.distribution, np.exp(np.arange(-20, 4.5, 0.25))
    area = 0.25 * times @ (1 - response("b", "response", "x", at=times)["probability"])
    assert area == pytest.approx(solved(model, "mean_response").value("b", "mean_response", "x"), rel=1e-6)


def test_switching_classes_is_visiting_twice():
    """A job goes round twice, as `c` and then as `d`, and counts once for each completion at its reference node."""
    written = ring(
        4,
        DELAY,
        SHARING | {"classes": {"c": {"routing": "n0/d"}, "d": {"routing": "n0/c", "service": {"mean": 3}}}},
        classes={"c": {"population": 4, "reference": "n0"}, "d": {}},
    )
    switching, mixed = solved(written), solved(ring(4, DELAY, {"service": {"mean": 2}}))
    for metric in ("throughput", "mean_response", "mean_jobs"):
        assert switching.value("all", metric, "c") == pytest.approx(mixed.value("all", metric))
    assert switching.value("n1", "mean_jobs", "d") == pytest.approx(0.75 * mixed.value("n1", "mean_jobs"))


def test_an_open_job_counts_in_the_class_in_which_it_entered():
    model = quietly_built(
        {
            "classes": {"new": {}, "redo": {}},
            "sources": {"s": {"to": "door", "class": "new", "arrivals": {"rate": 0.4}}},
            "nodes": {
                "door": {"service": "none", "routing": "a"},
                "a": {"service": {"mean": 1}, "classes": {"new": {"routing": {"a/redo": 0.5}}}},
            },
        }
    )
    solution = solved(model)
    assert solution.value("a", "mean_jobs", "redo") == pytest.approx(0.5)
    assert solution.value("all", "mean_response", "new") == pytest.approx(1.5 / 0.4)


def test_parts_between_which_nothing_passes_are_solved_apart():
    nodes = {
        "a": {"service": {"mean": 1, "scv": 0}},
        "b": {"service": {"mean": 1, "scv": 0}, "servers": 2, "capacity": 2},
    }
    model = quietly_built({"sources": {"s": {"to": {"a": 0.25, "b": 0.75}, "arrivals": {"rate": 2}}}, "nodes": nodes})
    solution = solved(model, "mean_wait", "loss_probability", "response_p50")
    assert solution.value("a", "mean_wait") == pytest.approx(0.5)
    assert solution.value("all", "loss_probability") == pytest.approx(0.75 * 1.125 / 3.625)
    assert solution.value("all", "response_p50") == 1


def test_a_source_that_sends_nothing():
    model = quietly_built(
        {"sources": {"s": {"to": "a", "arrivals": {"rate": 0}}}, "nodes": {"a": {"service": {"mean": 1, "scv": 0}}}}
    )
    assert solved(model, "mean_jobs", "jobs_p95").table["value"].tolist() == [0] * 4
