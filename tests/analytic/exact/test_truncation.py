"""Two unbounded queues, and the models that are refused."""

import pytest
from support.exact_models import general, quietly_built
from support.models import BREAKDOWNS, description, in_series, one_node

from queuecheck.analytic.exact import check_exact, solve_exact
from queuecheck.analytic.methods import solve
from queuecheck.model.errors import UnstableError, UnsupportedError
from queuecheck.model.files.reading import load
from queuecheck.model.results.metrics import MEANS


@pytest.mark.parametrize("rates", [(1, 0.6), (0.6, 1), (0.50001, 1)])
def test_the_truncated_tandem_is_jacksons(rates):
    chain = general(in_series(0.5, *({"service": {"rate": rate}} for rate in rates)))
    means = [chain.totals.mean("mean_jobs", node, 0) for node in (0, 1)]
    assert means == pytest.approx([0.5 / (rate - 0.5) for rate in rates], rel=1e-7)
    ((queue, limit),) = chain.limits.items()
    assert rates[queue.node] == 1, "the shorter queue is the one to truncate"
    assert 0.3 < chain.evidence.neglected_mass / 0.5 ** (limit + 1) < 3


def test_the_neglected_mass_is_reported():
    solution = solve(load("example:pair"), "exact", metrics="mean_jobs")
    assert 0 < solution.neglected_mass <= 1e-10
    assert "truncated nodes.a" in solution.notes[0]
    assert solve(load("example:blocking"), "exact", metrics="mean_jobs").neglected_mass is None


def test_unlimited_servers_are_truncated_far_from_zero():
    model = description(100, servers="unlimited")
    model["sources"]["main"]["batch"] = 2
    assert solve_exact(quietly_built(model), MEANS).values["a", "all", "mean_jobs"] == pytest.approx(200, rel=1e-8)


def test_two_vast_buffers_are_truncated():
    answer = solve_exact(in_series(0.5, {"capacity": 10**6}, {"capacity": 10**6}), MEANS)
    assert answer.values["all", "all", "mean_jobs"] == pytest.approx(2, rel=1e-8)
    assert answer.values["all", "all", "blocked"] == 0
    assert ("all", "all", "loss_probability") not in answer.values
    assert "leaves out loss_probability" in answer.notes[1]


def test_truncation_does_not_hide_an_overload():
    # Blocking leaves the first node a capacity of 2/3, which the traffic equations cannot see.
    model = in_series(0.8, {}, {"capacity": 1, "when_full": "block-after"}, {"service": {"rate": 0.81}})
    with pytest.raises((UnstableError, UnsupportedError), match="overloaded"):
        solve_exact(model, MEANS)


def test_the_drift_finds_an_overload():
    with pytest.raises(UnstableError, match=r"nodes.n0 is overloaded: .* at most 0.6667 jobs .* 0.8 come"):
        solve_exact(in_series(0.8, {}, {"capacity": 1, "when_full": "block-after"}), MEANS)


def test_queues_too_long_to_truncate_are_refused():
    with pytest.raises(UnsupportedError, match="truncated"):
        solve_exact(in_series(0.799, BREAKDOWNS, BREAKDOWNS), MEANS)


def test_a_deadlock_is_named():
    full = {"capacity": 2, "when_full": "block-after"}
    with pytest.raises(UnsupportedError, match=r"deadlock at nodes.n0, nodes.n1"):
        solve_exact(in_series(0.5, full, full | {"routing": {"n0": 0.5}}), MEANS)


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (load("example:tandem3"), "3 unbounded queues"),
        (load("example:timetable"), "no steady state"),
        (load("example:multiprocessor", n=5000), "too many states: at least 5,001"),
        (load("example:multiprocessor", n=1000), "times the work allowed"),
        (in_series(0.5, *[{"capacity": 20}] * 6), "too many states"),
        (in_series(0.5, *[{"capacity": 1}] * 100), "100 nodes"),
        (one_node(servers=2, service={"dist": "deterministic", "value": 1}), "service times that are not phase-type"),
        (one_node(servers=50, service={"mean": 1, "scv": 0.1}), "too many states"),
        (one_node(capacity=3, interrupted="restart", **BREAKDOWNS), "restart"),
    ],
)
def test_what_is_clearly_out_of_reach_is_refused_before_any_work(model, reason):
    with pytest.raises(UnsupportedError, match=reason):
        check_exact(model)


def test_a_refusal_names_the_methods_that_apply():
    with pytest.raises(UnsupportedError, match=r"use the method projection"):
        solve(load("example:tandem3"), "exact")


def test_a_rare_long_outage_is_not_truncated_away():
    rare = {"failure": {"mean": 1e14}, "repair": {"mean": 1e6}}
    with pytest.raises(UnsupportedError, match="truncated"):
        solve_exact(in_series(0.5, rare, rare), MEANS)


def test_a_percentile_within_the_neglected_mass_is_refused():
    with pytest.raises(UnsupportedError, match="neglected"):
        solve_exact(load("example:pair"), ["jobs_p99.9999999999"])
