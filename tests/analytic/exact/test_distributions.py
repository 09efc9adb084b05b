"""Distributions of the jobs present and of response times."""

import math
from contextlib import suppress

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve
from support.exact_models import general, quick_budget, quietly_built, widened_model
from support.models import BREAKDOWNS, description, in_series, one_node

from queuecheck.analytic.exact import solve_exact
from queuecheck.analytic.exact.budget import Budget
from queuecheck.analytic.exact.closed_forms.networks.product_form import ProductForm
from queuecheck.analytic.methods import solve
from queuecheck.analytic.totals import Tally
from queuecheck.model.errors import UnstableError, UnsupportedError
from queuecheck.model.files.reading import load


@pytest.mark.parametrize("load", [0.5, 0.9999999])
def test_percentiles_of_mm1(load):
    values = solve_exact(one_node(load), ("jobs_p99", "response_p99.9")).values
    assert values["a", "all", "jobs_p99"] == math.ceil(math.log(0.01) / math.log(load)) - 1
    assert values["a", "all", "response_p99.9"] == pytest.approx(math.log(1000) / (1 - load), rel=1e-8)


def test_a_percentile_far_up_the_repeating_levels():
    chain = general(one_node(0.999999))
    assert chain.jobs(0, 0, None).percentile(0.95) == math.ceil(math.log(0.05) / math.log(0.999999)) - 1


def test_a_tie_goes_to_the_smaller_number():
    assert solve_exact(one_node(1, capacity=3), ("jobs_p75",)).values["a", "all", "jobs_p75"] == 2


def test_percentiles_given_the_operative_servers():
    states = [(jobs, up) for jobs in range(41) for up in range(3)]
    rates = np.zeros((len(states), len(states)))
    for jobs, up in states:
        moves = {
            (jobs + 1, up): 1.2,
            (jobs - 1, up): min(jobs, up),
            (jobs, up - 1): up / 10,
            (jobs, up + 1): (2 - up) / 2.5,
        }
        for target in moves.keys() & set(states):
            rates[states.index((jobs, up)), states.index(target)] = moves[target]
    balance = np.vstack([(rates - np.diag(rates.sum(axis=1))).T[1:], np.ones(len(states))])
    joint = np.linalg.solve(balance, np.eye(len(states))[-1]).reshape(41, 3)
    model = one_node(1.2, servers=2, capacity=40, **BREAKDOWNS)
    values = solve_exact(model, [f"jobs_p90_given_{up}_operative" for up in range(3)]).values
    wanted = [np.searchsorted(np.cumsum(joint[:, up]), 0.9 * joint[:, up].sum()) for up in range(3)]
    assert list(values.values()) == wanted
    assert [general(model).jobs(0, None, up).percentile(0.9) for up in range(3)] == wanted


def test_a_condition_that_never_holds_is_refused():
    model = one_node(servers=2, global_failure={"mean": 9}, global_repair={"mean": 1})
    with pytest.raises(UnsupportedError, match="never operative"):
        solve(model, "exact", metrics="jobs_p95_given_1_operative")


@pytest.mark.parametrize(
    ("model", "node"), [(one_node(2, servers=3), 0), (one_node(1, servers=3), 0), (in_series(0.3, {}, {}), None)]
)
def test_following_a_job_gives_the_closed_form(model, node):
    followed, formula = (each.response(node, 0, Budget.full()) for each in (general(model), ProductForm(model)))
    times = [0, 0.1, 1, 5, 20]
    assert list(map(followed.tail, times)) == pytest.approx(list(map(formula.tail, times)), abs=1e-8)


def test_the_response_time_of_gi_m_1_is_exponential():
    model = description()
    model["sources"]["main"]["arrivals"] = {"dist": "erlang", "phases": 2, "mean": 2}
    root = (3 - math.sqrt(5)) / 2  # of σ = 1 / (2 − σ)²
    table = solve(quietly_built(model), "exact").distribution("a", "response", at=[-1, 1, 4, math.inf])
    assert list(table.probability) == pytest.approx(
        [0, 1 - math.exp(root - 1), 1 - math.exp(4 * (root - 1)), 1], abs=1e-8
    )


@pytest.mark.parametrize("job_class", ["high", "low"])
def test_both_diffserv_classes_obey_littles_law(job_class):
    model = load(
        "example:diffserv",
        {
            "nodes.link.classes.high.capacity": 12,
            "nodes.link.classes.low.capacity": 15,
            "nodes.link.classes.low.early_drop.above": 9,
        },
    )
    solution = solve(model, "exact", metrics="mean_response")
    points, weights = np.polynomial.legendre.leggauss(300)
    below = solution.distribution("link", "response", job_class, at=40 * (points + 1)).probability
    mean = solution.table.set_index(["node", "class"]).value["link", job_class]
    assert 40 * weights @ (1 - below) == pytest.approx(mean, rel=1e-7)


def mean_of(distribution):
    chain = distribution.tail.__self__
    visits = spsolve((sparse.eye_array(len(chain._vector)) - chain._step).tocsc(), chain._vector)
    return visits.sum() / chain._pace


@pytest.mark.parametrize("seeds", [range(60, 66), pytest.param(range(300), marks=pytest.mark.slow)])
def test_random_models_obey_littles_law(seeds):
    means = []
    for seed in seeds:
        with suppress(UnstableError, UnsupportedError):
            chain, budget = general(widened_model(seed), quick_budget()), quick_budget()
            for node, job_class in np.argwhere(chain.totals.tallies[Tally.ADMITTED] > 0).tolist():
                for place in (node, None):
                    wanted = chain.totals.mean("mean_response", place, job_class)
                    means.append(mean_of(chain.response(place, job_class, budget)) / wanted)
    assert len(means) > len(seeds)
    assert means == pytest.approx([1] * len(means), rel=1e-6)


def test_a_slow_percentile_is_left_out_of_the_default_rows_with_a_note():
    answer = solve_exact(load("example:multiprocessor", n=30, load=15))
    assert ("pool", "all", "jobs_p95") in answer.values
    assert ("pool", "all", "response_p95") not in answer.values
    assert "leaves out" in answer.notes[0]
