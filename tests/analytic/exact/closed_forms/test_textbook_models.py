"""The closed forms of single nodes, against the general chain, published formulas and values found otherwise."""

import math

import mpmath
import numpy as np
import pytest
from scipy import special, stats
from support.exact_models import general, quietly_built
from support.models import BREAKDOWNS

import queuecheck as qc
from queuecheck.analytic.exact.budget import Budget
from queuecheck.analytic.exact.closed_forms import closed_form

ERLANG = {"dist": "erlang", "phases": 2, "mean": 1}
VARIABLE = {"mean": 0.5, "scv": 2}
CONSTANT = {"dist": "deterministic", "value": 1}
SLOW_REPAIR = {"failure": {"mean": 8}, "repair": ERLANG}
COXIAN = {"dist": "phase-type", "initial": [0.7, 0.3], "generator": [[-3, 2], [0.5, -2]]}
PAIRS = {1: 0.5, 2: 0.5}


def node(arrivals, service=None, batch=1, **keys):
    """With a list of rates, classes c0, c1, ... of falling priority; `service` may then be a list too."""
    written = {"nodes": {"a": {"service": service or {"rate": 1}, **keys}}}
    if not isinstance(arrivals, list):
        source = {"to": "a", "arrivals": {"rate": arrivals} if isinstance(arrivals, float | int) else arrivals}
        return quietly_built(written | {"sources": {"s": source | {"batch": batch}}})
    names = [f"c{index}" for index in range(len(arrivals))]
    if isinstance(service, list):
        own = [each if "service" in each else {"service": each} for each in service]
        written["nodes"]["a"] = {"classes": dict(zip(names, own, strict=True)), **keys}
    written["classes"] = {name: {"priority": index * ("discipline" in keys)} for index, name in enumerate(names)}
    written["sources"] = {
        name: {"to": "a", "class": name, "arrivals": {"rate": rate}, "batch": batch}
        for name, rate in zip(names, arrivals, strict=True)
    }
    return quietly_built(written)


def value(model, metric, job_class="all"):
    solution = qc.solve(model, metrics=metric)
    assert (solution.method, solution.solver) == ("exact", "closed-form")
    return solution.value("a", metric, job_class)


LIMITED = [{"service": ERLANG, "capacity": 2}, VARIABLE]
WITH_CHAINS = {
    "loss": (node([1, 2], [ERLANG, VARIABLE], servers=3, capacity=3), "jobs response"),
    "loss by class": (node([1, 2], LIMITED, servers=3, capacity=3), "jobs response"),
    "loss, unlimited": (node(2, ERLANG, servers="unlimited", capacity=3), "jobs response"),
    "sharing": (node([1, 2], LIMITED, servers=2, capacity=4, discipline="processor-sharing"), "jobs"),
    "priorities": (node([0.1, 0.4], servers=2, discipline="priority"), "response"),
    "preemption": (node([0.1, 0.4], servers=2, discipline="preemptive"), ""),
    "G/M/1": (node({"mean": 2, "scv": 3}), "jobs response"),
    "G/M/c": (node({"mean": 0.3, "scv": 0.4}, servers=[{"speed": 1.5}] * 4), "response"),
    "M/G/1/K": (node(1.5, VARIABLE, capacity=6, servers=[{"speed": 0.8}]), "jobs"),
    "M/G/1/K, classes": (node([1, 0.5], [ERLANG, VARIABLE], capacity=3), ""),
    "batches": (node(0.4, batch={1: 0.3, 2: 0.3, 6: 0.4}, servers=3), "jobs response"),
    "shared batches": (node(0.4, batch={1: 0.6, 4: 0.4}, servers=2, discipline="processor-sharing"), "jobs"),
    "large batches": (node(0.05, batch={2: 0.5, 35: 0.5}, servers=2, capacity=50), "jobs response"),
    "whole batches": (node(0.05, batch={2: 0.5, 35: 0.5}, servers=2, capacity=50, admission="whole"), "jobs response"),
    "M/G/1": (node(0.3, COXIAN, batch=PAIRS, **SLOW_REPAIR), "jobs response"),
    "resample": (node(0.3, VARIABLE, batch=PAIRS, interrupted="resample", **SLOW_REPAIR), "jobs response"),
    "lost": (node(0.3, VARIABLE, batch=PAIRS, interrupted="lost", fails="busy", **SLOW_REPAIR), "response"),
    "M/G/1, priority": (node([0.05, 0.1], [VARIABLE, {"mean": 1}], batch=PAIRS, discipline="priority"), "response"),
    "M/G/1, preemptive": (
        node([0.03, 0.1], [VARIABLE, {"mean": 1}], discipline="preemptive", **BREAKDOWNS),
        "response",
    ),
}


@pytest.mark.parametrize("name", WITH_CHAINS)
def test_a_closed_form_is_the_chains_answer(name):
    model, distributions = WITH_CHAINS[name]
    formula, chain = closed_form(model), general(model)
    assert formula.totals.tallies == pytest.approx(chain.totals.tallies, rel=1e-7, abs=1e-9)
    for job_class in range(len(model.class_names)):
        if "jobs" in distributions:
            found, wanted = (each.jobs(0, job_class, None) for each in (formula, chain))
            assert [found.tail(n) for n in range(9)] == pytest.approx([wanted.tail(n) for n in range(9)], abs=1e-8)
        if "response" in distributions:
            found, wanted = (each.response(0, job_class, Budget.full()) for each in (formula, chain))
            assert [found.tail(t) for t in (0.3, 2, 9)] == pytest.approx(
                [wanted.tail(t) for t in (0.3, 2, 9)], abs=1e-7
            )


@pytest.mark.parametrize("name", ["priorities", "G/M/c", "batches", "whole batches", "M/G/1, priority"])
def test_the_wait_has_the_mean_wait(name):
    formula = closed_form(model := WITH_CHAINS[name][0])
    job_class = len(model.class_names) - 1
    wait, times = formula.wait(0, job_class, Budget.full()), np.exp(np.arange(-22, 6.5, 0.125))
    area = 0.125 * times @ [wait.tail(time) for time in times]
    assert area == pytest.approx(formula.totals.mean("mean_wait", 0, job_class), rel=1e-6)


def test_a_ward_with_lognormal_stays_loses_as_erlang_says():
    stays = [
        {"dist": "lognormal", "mean": m, "scv": (sd / m) ** 2} for m, sd in [(7.4, 8.6), (1.8, 5), (4, 5), (3.8, 5.2)]
    ]
    model = node([1 / 1.2, 1 / 9.3, 1 / 3.6, 1 / 3.2], stays, servers=10, capacity=10)
    assert value(model, "loss_probability") == pytest.approx(0.1520007, rel=1e-6)


@pytest.mark.parametrize(("servers", "load"), [(20_000, 19_500), (100, 10), (5, 1e6)])
def test_erlangs_loss_keeps_its_digits(servers, load):
    loss = 1.0
    for count in range(1, servers + 1):
        loss = load * loss / (count + load * loss)
    model = node(load, CONSTANT, servers=servers, capacity=servers)
    assert value(model, "loss_probability") == pytest.approx(loss, rel=1e-9, abs=0)


def test_priorities_at_several_servers():
    three = node([0.2, 0.6, 1.2], {"rate": 3}, servers=2, discipline="priority")
    assert value(three, "mean_wait", "c2") == pytest.approx(0.048077, rel=1e-5)
    two = node([1.5, 1.5], {"mean": 6}, servers=20, discipline="priority")
    assert value(two, "mean_wait", "c1") == pytest.approx(3.004195, rel=1e-6)


@pytest.mark.parametrize("time", [0.5, 1.0, 1.01, 2.5, 10.3])
def test_the_wait_of_md1_is_erlangs(time):
    with mpmath.workdps(40):
        terms = (0.8 * (mpmath.mpf(done) - time) for done in range(int(time) + 1))
        wanted = 0.2 * sum(term**done / math.factorial(done) * mpmath.exp(-term) for done, term in enumerate(terms))
    found = 1 - closed_form(node(0.8, CONSTANT)).wait(0, 0, Budget.full()).tail(time)
    assert found == pytest.approx(float(wanted), abs=1e-5 if time == 1 else 1e-8)


def test_percentiles_with_constant_service():
    link = node(0.8 / 1.2e-6, {"dist": "deterministic", "value": 1.2e-6})
    assert value(link, "response_p99") == pytest.approx(1.36271e-5, rel=1e-5)
    assert value(node(0.3, CONSTANT), "response_p50") == 1
    assert value(node(0.001, CONSTANT, batch=10), "response_p75") == 8


@pytest.mark.parametrize("service", [stats.gamma(2, scale=0.5), {"dist": "weibull", "shape": 1, "mean": 1}])
@pytest.mark.parametrize("metric", ["response_p99", "jobs_p99"])
def test_a_transform_by_quadrature_matches_the_formula(service, metric):
    same = {"rate": 1} if isinstance(service, dict) else ERLANG
    assert value(node(0.9, service), metric) == pytest.approx(value(node(0.9, same), metric), rel=1e-8)


def test_unlimited_servers_give_the_service_time():
    stays = {"dist": "empirical", "values": [0, 1, 2, 5], "probabilities": [0.142, 0.8035, 0.0525, 0.002]}
    assert value(node(6, stays, servers="unlimited"), "response_p95") == 2
    twenty = {"dist": "empirical", "values": list(range(1, 21))}
    bursty = node({"dist": "lognormal", "mean": 2, "scv": 9}, twenty, batch=3, servers="unlimited")
    assert value(bursty, "response_p95") == 19
    assert value(bursty, "mean_jobs") == pytest.approx(1.5 * 10.5)


def test_bursty_arrivals():
    assert value(node({"dist": "gamma", "mean": 1.25, "scv": 9}), "mean_jobs") == pytest.approx(18.8463, rel=1e-5)


@pytest.mark.parametrize(("servers", "rate"), [(4, 2), (4, 3.000001), (500, 450), (3, 1e-4)])
def test_takacs_formula_is_erlang_c_for_poisson_arrivals(servers, rate):
    """At a whole load one of its terms is 0 / 0."""
    found, wanted = (value(node(each, servers=servers), "mean_wait") for each in (stats.expon(scale=1 / rate), rate))
    assert found == pytest.approx(wanted, rel=1e-7, abs=0)


@pytest.mark.parametrize("servers", [1, 4])
def test_a_large_batch(servers):
    solution = qc.solve(node(5e-5 * servers, batch=10_000, servers=servers))
    assert solution.value("a", "mean_jobs") == pytest.approx(5000.5, rel=1e-12 if servers == 1 else 1e-3)
    # Nearly a fluid: the work found is the wait of M/D/1, and the job's place in its batch is uniform.
    fluid = closed_form(node(0.5, CONSTANT)).wait(0, 0, Budget.full())
    assert 2 * fluid.tail(solution.value("a", "response_p95") * servers / 10_000) == pytest.approx(0.05, rel=1e-3)


def test_a_rare_loss_from_a_finite_buffer_keeps_its_digits():
    model = node(0.5, {"dist": "weibull", "shape": 1, "mean": 1}, capacity=100)
    assert value(model, "loss_probability") == pytest.approx(0.5**101, rel=1e-8, abs=0)


def test_a_finite_buffer_with_an_infinite_variance():
    assert value(node(0.2, stats.pareto(1.5), capacity=10), "loss_probability") == pytest.approx(0.0647, rel=1e-3)


def test_an_infinite_variance_makes_the_mean_wait_infinite():
    solution = qc.solve(node(0.1, stats.pareto(1.9)))
    assert solution.value("a", "mean_wait") == solution.value("all", "mean_jobs") == math.inf
    assert solution.value("a", "utilisation") == pytest.approx(0.1 * 1.9 / 0.9)
    assert math.isfinite(solution.value("a", "response_p95"))
    assert "infinite variance" in solution.notes[0]


def test_preemption_shields_a_class_from_a_heavy_tail():
    model = node([0.5, 0.1], [{"mean": 1}, {"service": stats.pareto(1.9)}], discipline="preemptive")
    assert (value(model, "mean_jobs", "c0"), value(model, "mean_jobs", "c1")) == (pytest.approx(1), math.inf)


def test_erlang_c_gives_the_service_level():
    model = node(0.2, {"mean": 240}, servers=55)
    wanted = {"wait_probability": 0.238700936378, "wait_within_15": 0.845883092171, "wait_p90": 29.8299864059}
    assert {metric: value(model, metric) for metric in wanted} == pytest.approx(wanted, rel=1e-10)


@pytest.mark.parametrize(
    ("rate", "servers", "giving_up"), [(21, 20, 0.5), (3, 10, 2), (9000, 5000, 0.01), (1, 1, 1e-6)]
)
def test_erlang_a_is_its_birth_and_death_process(rate, servers, giving_up):
    jobs = np.arange(1, 500_000)
    waiting = (jobs - servers).clip(min=0)
    masses = special.softmax(np.append(0, np.cumsum(np.log(rate / (jobs - waiting + giving_up * waiting)))))
    model = node(rate, servers=servers, patience={"rate": giving_up})
    assert value(model, "mean_jobs") == pytest.approx(masses[1:] @ jobs, rel=1e-8)
    assert value(model, "abandon_probability") == pytest.approx(masses[1:] @ waiting * giving_up / rate, rel=1e-8)
    assert value(model, "wait_probability") == pytest.approx(masses[servers:].sum(), rel=1e-8)
    assert value(model, "jobs_p90") == np.searchsorted(np.cumsum(masses), 0.9)


def test_a_caller_who_gives_up_is_late():
    model = node(21, servers=20, patience={"rate": 0.5})
    assert value(model, "wait_within_0.1") == pytest.approx(0.42596384664, rel=1e-9)
    assert value(model, "response_within_1000") == pytest.approx(1 - value(model, "abandon_probability"))
    times = np.exp(np.arange(-20, 4.5, 0.25))
    area = 0.25 * times @ (1 - qc.solve(model).distribution("a", "response", at=times)["probability"])
    assert area == pytest.approx(value(model, "mean_response"), rel=1e-7)


def test_constant_patience_is_barrers_formula():
    model, decay = node(0.8, patience={"dist": "deterministic", "value": 3}), math.exp(-0.2 * 3)
    assert value(model, "abandon_probability") == pytest.approx(0.2 * 0.8 * decay / (1 - 0.64 * decay), rel=1e-10)
    assert value(model, "wait_p95") == 3


def test_no_patience_at_all_is_a_loss_system():
    model = node(2, servers=3, patience={"dist": "deterministic", "value": 0})
    assert value(model, "abandon_probability") == pytest.approx(4 / 19, rel=1e-10)


def test_a_job_that_a_failure_loses_is_late():
    """Nearly every job finds the server free, and it is completed by time t with probability (1 − exp(−2t)) / 2."""
    model = node(
        1e-9,
        {"dist": "weibull", "shape": 1, "mean": 1},
        failure={"rate": 1},
        repair={"mean": 1},
        fails="busy",
        interrupted="lost",
    )
    assert value(model, "response_within_0.5") == pytest.approx(-math.expm1(-1) / 2, rel=1e-6)
