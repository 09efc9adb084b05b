"""The general construction against textbook queues, and its shortcuts against doing without them."""

import math
from contextlib import suppress

import numpy as np
import pytest
from support.exact_models import (
    everyday_description,
    general,
    quick_budget,
    quietly_built,
    widened_description,
    widened_model,
)
from support.models import BREAKDOWNS, description, in_series, one_node

from queuecheck.analytic.exact import solve_exact
from queuecheck.analytic.exact.budget import Budget, TooLargeError
from queuecheck.analytic.exact.markov_chain import general as general_module, solve_general
from queuecheck.analytic.exact.markov_chain.single_node_qbd import SingleNodeQbd, is_single_node_qbd
from queuecheck.analytic.exact.rules.layout import StateLayout
from queuecheck.analytic.exact.state_space.parts import Keys
from queuecheck.analytic.totals import Tally
from queuecheck.model.errors import UnstableError, UnsupportedError
from queuecheck.model.results.metrics import MEANS


def same_totals(one, other, tolerance=1e-9):
    np.testing.assert_allclose(one.totals.tallies, other.totals.tallies, rtol=tolerance, atol=tolerance / 100)
    np.testing.assert_allclose(one.totals.operative, other.totals.operative, rtol=tolerance, atol=0)


def test_erlangs_loss_formula_holds_for_any_service_time():
    values = solve_exact(one_node(3, servers=4, capacity=4, service={"mean": 1, "scv": 3}), MEANS).values
    terms = [3**jobs / math.factorial(jobs) for jobs in range(5)]
    assert values["a", "all", "loss_probability"] == pytest.approx(terms[-1] / sum(terms), rel=1e-12)


def test_losses_are_those_that_arrivals_see():
    model = description(capacity=1)
    model["sources"]["main"] |= {"arrivals": {"dist": "erlang", "phases": 2, "mean": 1}, "batch": 3}
    values, still_busy = solve_exact(quietly_built(model), MEANS).values, (2 / 3) ** 2
    assert values["a", "all", "loss_probability"] == pytest.approx((2 + still_busy) / 3, rel=1e-12)
    assert values["a", "all", "batch_loss_probability"] == pytest.approx(1, rel=1e-12)


def test_a_refused_routed_job_is_a_lost_batch_of_its_node_but_not_of_the_network():
    values = solve_exact(in_series(0.5, {}, {"capacity": 1}), MEANS).values
    # By Burke's theorem the second node sees Poisson arrivals.
    for row in (("n1", "all", "batch_loss_probability"), ("all", "all", "loss_probability")):
        assert values[row] == pytest.approx(1 / 3, rel=1e-12)
    assert values["all", "all", "batch_loss_probability"] == 0
    assert values["all", "all", "mean_response"] == pytest.approx(2 + 2 / 3, rel=1e-12)


def test_a_level_that_batches_skip_is_harmless():
    model = description(0.5, capacity=4, service_batch=2, service={"dist": "erlang", "phases": 2, "mean": 1})
    model["sources"]["main"]["batch"] = 2
    paired = solve_exact(quietly_built(model), MEANS).values["a", "all", "mean_jobs"]
    single = solve_exact(one_node(0.5, capacity=2, service=model["nodes"]["a"]["service"]), MEANS).values
    assert paired == pytest.approx(2 * single["a", "all", "mean_jobs"], rel=1e-12)


@pytest.mark.parametrize("service", [{"rate": 1}, {"mean": 1, "scv": 2}])
def test_a_vast_buffer_costs_nothing_and_changes_nothing(service):
    vast, infinite = (one_node(service=service, servers=2, **BREAKDOWNS, **room) for room in ({"capacity": 10**9}, {}))
    assert solve_exact(vast, MEANS).values == pytest.approx(solve_exact(infinite, MEANS).values, rel=1e-9)


def test_identical_servers_are_counted():
    assert general(one_node(2, servers=6, **BREAKDOWNS)).space.phases == 7


def shortcut_models(seeds):
    for seed in seeds:
        model = widened_description(seed)
        for node in model["nodes"].values():
            node.setdefault("capacity", 24 if len(model["classes"]) == 1 else 5)
        with suppress(TooLargeError):
            yield (built := quietly_built(model)), general(built, quick_budget())


@pytest.mark.parametrize("seeds", [(5, 8, 11, 14, 16, 17, 19, 20), pytest.param(range(300), marks=pytest.mark.slow)])
def test_shared_transitions_and_folded_levels_change_nothing(seeds, monkeypatch):
    solved = list(shortcut_models(seeds))
    assert any(chain._folded for _, chain in solved)
    monkeypatch.setattr(general_module, "repeating_range", lambda *_: None)
    monkeypatch.setattr(Keys, "_reading", lambda self, node, _: ([10**6] * len(self._slots[node]), []))
    whole = [(model, chain) for model, chain in solved if not chain.limits]
    assert len(whole) >= len(seeds) / 2
    for model, chain in whole:
        same_totals(chain, general(model))


def literal_layout(model, monkeypatch):
    """Every server, every job and every count is told apart."""
    with monkeypatch.context() as patched:
        patched.setattr(StateLayout, "_independent_mix", lambda *_: ())
        layout = StateLayout(model)
    for node in layout.nodes:
        node.has_rivals, node.breakdowns.holds_jobs, node.breakdowns.kinds = True, True, list(range(node.servers))
    for queue in layout.queues:
        queue.regular = queue.unordered = queue.undisturbed = queue.takes_back = False
    return layout


@pytest.mark.parametrize("seeds", [range(5), pytest.param(range(5, 400), marks=pytest.mark.slow)])
def test_no_short_cut_changes_a_model_with_the_further_keys(seeds, monkeypatch):
    compared = 0
    for model in (quietly_built(everyday_description(seed)) for seed in seeds):
        with suppress(UnsupportedError):
            chain = general(model, quick_budget())
            literal = solve_general(literal_layout(model, monkeypatch), "auto", quick_budget())
            same_totals(chain, literal, tolerance=1e-7)
            np.testing.assert_allclose(chain.totals.waited, literal.totals.waited, atol=1e-9)
            compared += 1
    assert compared >= 0.7 * len(seeds)


def test_what_is_offered_is_served_or_lost():
    solved = list(shortcut_models(range(48, 54)))
    assert len(solved) >= 4
    for _, chain in solved:
        tallies = chain.totals.tallies
        np.testing.assert_allclose(tallies[Tally.OFFERED], tallies[Tally.COMPLETED] + tallies[Tally.LOST], rtol=1e-8)


def test_counting_a_single_node_agrees_with_the_general_construction():
    compared = 0
    for model in filter(is_single_node_qbd, map(widened_model, range(250))):
        with suppress(UnstableError):
            same_totals(SingleNodeQbd(model, "auto", Budget.full()), general(model), tolerance=1e-7)
            compared += 1
    assert compared > 20


@pytest.mark.parametrize("service", [{"rate": 1}, {"mean": 1, "scv": 0.5}])
@pytest.mark.parametrize("rates", [[2, 2, 0], [2, 2, 0, 5]])
def test_arrivals_that_cease_act_as_a_capacity(service, rates):
    model = description(service=service)
    model["sources"]["main"]["arrivals"] = {"rate_by_jobs": rates}
    ceasing, limited = (
        solve_exact(each, ["mean_jobs"]) for each in (quietly_built(model), one_node(2, service=service, capacity=2))
    )
    assert ceasing.values == pytest.approx(limited.values, rel=1e-12)
