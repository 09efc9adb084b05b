"""The closed forms against the general chain where times have phases, and against their sources where not."""

import math

import pytest
from scipy import stats
from support.exact_models import general, quietly_built
from support.models import BREAKDOWNS, description, in_series, one_node

from queuecheck.analytic.exact import solve_exact
from queuecheck.analytic.exact.closed_forms.networks.product_form import ProductForm
from queuecheck.analytic.exact.closed_forms.single_server import single_server
from queuecheck.model.errors import UnstableError
from queuecheck.model.results.metrics import MEANS

ERLANG = {"dist": "erlang", "phases": 2, "mean": 1}
VARIABLE = {"mean": 0.5, "scv": 2}
CONSTANT = {"dist": "deterministic", "value": 1}
SLOW_REPAIR = {"failure": {"mean": 8}, "repair": ERLANG}


def same_means(formula, chain):
    nodes, classes = formula.totals.tallies.shape[1:]
    for node in (*range(nodes), None):
        for job_class in (*range(classes), None):
            found, wanted = (
                [each.totals.mean(name, node, job_class) for name in MEANS[:5]] for each in (formula, chain)
            )
            assert found == pytest.approx(wanted, rel=1e-7, abs=1e-9)
    assert formula.totals.tallies == pytest.approx(chain.totals.tallies, rel=1e-7, abs=1e-9)
    assert formula.totals.operative == pytest.approx(chain.totals.operative, rel=1e-8)


def two_classes(nodes, batch=1, rates=(0.05, 0.3)):
    sources = {
        name: {"to": "a", "class": name, "arrivals": {"rate": rate}, "batch": batch}
        for name, rate in zip(("high", "low"), rates, strict=True)
    }
    classes = {"high": {"priority": 1}, "low": {"priority": 2}}
    return quietly_built({"classes": classes, "sources": sources, "nodes": nodes})


@pytest.mark.parametrize(
    ("node", "batch"),
    [
        ({"discipline": "fcfs", **SLOW_REPAIR}, 1),
        ({"discipline": "priority"}, {1: 0.5, 2: 0.5}),
        ({"discipline": "preemptive"}, {1: 0.5, 2: 0.5}),
        ({"discipline": "preemptive", **SLOW_REPAIR}, 1),
        ({"discipline": "preemptive", "fails": "busy", **SLOW_REPAIR}, 1),
    ],
)
def test_priorities(node, batch):
    model = two_classes({"a": {"service": ERLANG, "classes": {"high": {"service": VARIABLE}}, **node}}, batch)
    same_means(single_server(model), general(model))


@pytest.mark.parametrize("interrupted", ["resume", "resample", "lost"])
@pytest.mark.parametrize(
    "failing",
    [SLOW_REPAIR, {"fails": "busy", **SLOW_REPAIR}, {"fails": "busy", "global_failure": {"mean": 5}, **SLOW_REPAIR}],
)
def test_breakdowns(interrupted, failing):
    model = description(0.2, service={"mean": 2, "scv": 3}, servers=[{"speed": 2}], interrupted=interrupted, **failing)
    model["sources"]["main"]["batch"] = {1: 0.5, 3: 0.5}
    same_means(single_server(model := quietly_built(model)), general(model))


def test_constant_service_is_pollaczek_and_khinchines():
    values = solve_exact(one_node(0.8, service=CONSTANT), MEANS).values
    assert values["a", "all", "mean_wait"] == pytest.approx(0.8 / (2 * 0.2), rel=1e-13)


def test_restarting_a_constant_is_drawing_it_again():
    restart, resample = (
        solve_exact(one_node(service=CONSTANT, interrupted=fate, **BREAKDOWNS), MEANS).values
        for fate in ("restart", "resample")
    )
    assert restart == pytest.approx(resample, rel=1e-12)
    assert restart["a", "all", "utilisation"] == pytest.approx(0.5 * math.expm1(0.1) / 0.1, rel=1e-12)


def test_restarting_an_exponential_time():
    values = solve_exact(one_node(interrupted="restart", fails="busy", **BREAKDOWNS), MEANS).values
    # Gaver's moments, with E[exp(θS)] = 1 / (1 − θ) and E[S exp(θS)] = 1 / (1 − θ)².
    once, twice, cycle = 1 / 0.9, 1 / 0.8, 10 + 2.5
    mean = cycle * (once - 1)
    square = 2 * cycle**2 * (twice - 2 * once + 1) + (200 + 50 + 12.5) * (once - 1) - 2 * cycle * once**2
    assert values["a", "all", "mean_response"] == pytest.approx(mean + 0.5 * square / (2 - mean), rel=1e-10)


def test_restarting_a_heavy_tail_never_settles():
    model = one_node(0.01, service={"dist": "lognormal", "mean": 1, "scv": 1}, interrupted="restart", **BREAKDOWNS)
    with pytest.raises(UnstableError, match="mean wait is infinite"):
        solve_exact(model, MEANS)


@pytest.mark.parametrize(
    "second",
    [
        {"servers": [{"speed": 1}, {"speed": 3}]},
        {"servers": "unlimited", "service": {"mean": 0.5}},
        {"servers": 2, "discipline": "processor-sharing", "service": {"mean": 0.2, "scv": 0.5}},
    ],
)
def test_a_product_form_is_the_chains_answer(second):
    model = in_series(0.3, {"routing": {"n0": 0.1, "n1": 0.5}}, {"routing": {"n0": 0.3}, **second})
    formula, chain = ProductForm(model), general(model)
    same_means(formula, chain)
    for node in (0, 1, None):
        found, wanted = ([each.jobs(node, None, None).tail(jobs) for jobs in range(6)] for each in (formula, chain))
        assert found == pytest.approx(wanted, abs=1e-9)


@pytest.mark.parametrize("servers", [1, 3])
def test_the_classes_of_a_product_form(servers):
    model = two_classes({"a": {"service": {"mean": 2 * servers}, "servers": servers, "discipline": "fcfs"}})
    formula, chain = ProductForm(model), general(model)
    same_means(formula, chain)
    for job_class in (0, 1):
        found, wanted = ([each.jobs(0, job_class, None).tail(jobs) for jobs in range(8)] for each in (formula, chain))
        assert found == pytest.approx(wanted, abs=1e-11)


def test_a_long_jackson_network():
    values = solve_exact(in_series(0.5, *[{}] * 200), ("mean_response", "jobs_p95", "response_p95")).values
    assert values["all", "all", "mean_response"] == pytest.approx(400, rel=1e-12)
    assert values["all", "all", "jobs_p95"] == stats.nbinom(200, 0.5).ppf(0.95)
    assert values["all", "all", "response_p95"] == pytest.approx(stats.gamma(200, scale=2).ppf(0.95), rel=1e-10)


def test_overtaking_leaves_no_formula_for_the_time_in_the_network():
    answer = solve_exact(in_series(0.5, {"routing": {"n1": 0.5, "n2": 0.5}}, {}, {}), ("response_p95",))
    assert ("all", "all", "response_p95") not in answer.values
    assert "leaves out response_p95 for the network" in answer.notes[0]
