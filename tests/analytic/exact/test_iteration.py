"""Finite chains with wide levels, which are solved by iteration."""

import numpy as np
import pytest
from scipy import sparse
from support.exact_models import quietly_built

from queuecheck.analytic.chains import stationary_vector
from queuecheck.analytic.chains.sparse import solve_sparse
from queuecheck.analytic.exact import markov_chain, solve_exact
from queuecheck.model.results.metrics import MEANS


def transfer_line(machines, room, failure=0.02, repair=0.15, first=None):
    machine = {"failure": {"rate": failure}, "repair": {"rate": repair}, "fails": "busy"}
    nodes = {f"m{n}": {**machine, "service": {"rate": 1 + n % 3 / 20}, "routing": f"m{n + 1}"} for n in range(machines)}
    for name in list(nodes)[0 if first else 1 :]:
        nodes[name] |= {"capacity": room, "when_full": "block-after"}
    del nodes[f"m{machines - 1}"]["routing"]
    return quietly_built({"sources": {"stock": {"to": "m0", "arrivals": first or "saturated"}}, "nodes": nodes})


@pytest.mark.parametrize("decades", [0, 4, 10])
@pytest.mark.parametrize("seed", range(4))
def test_the_error_is_within_its_bound_however_slowly_the_chain_mixes(seed, decades):
    random, size = np.random.default_rng(seed), 240
    rates = random.random((size, size)) * (random.random((size, size)) < 0.03) + np.roll(np.eye(size), 1, axis=1)
    clusters = np.arange(size) // 60
    rates[clusters[:, None] != clusters] *= 10.0**-decades
    np.fill_diagonal(rates, 0)
    found = solve_sparse(sparse.csr_array(rates), 5_000)
    assert np.abs(found.probabilities - stationary_vector(rates)).sum() / 2 <= found.error_bound
    assert found.error_bound < 10.0 ** (decades - 11) or decades == 10


def test_an_iteration_that_is_cut_short_claims_nothing():
    rates = sparse.diags_array([np.ones(2_999), np.ones(2_999) * 1.001], offsets=[-1, 1]).tocsr()
    order = np.random.default_rng(0).permutation(3_000)
    assert solve_sparse(rates[order][:, order], 20).error_bound == np.inf


@pytest.mark.parametrize(("failure", "repair"), [(0.02, 0.15), (1e-7, 1e-6)])
def test_iteration_agrees_with_elimination(failure, repair, monkeypatch):
    model, metrics = (
        transfer_line(3, 5, failure, repair),
        [*MEANS, "starved", "jobs_p90", "response_p90"][: 12 + (repair > 0.1)],
    )
    direct = solve_exact(model, metrics, "direct")
    monkeypatch.setattr(markov_chain, "_NARROW", 0)
    iterated = solve_exact(model, metrics)
    assert iterated.solver == "sparse-iteration"
    assert iterated.values == pytest.approx(direct.values, rel=1e-7, abs=1e-12)


def test_a_loss_too_small_for_the_iteration_is_found_by_elimination_or_left_out(monkeypatch):
    model = transfer_line(2, 12, 1e-3, 10, first={"rate": 0.01})
    monkeypatch.setattr(markov_chain, "_NARROW", 0)
    answer, row = solve_exact(model, MEANS), ("all", "all", "loss_probability")
    assert answer.solver == "direct"
    assert 0 < answer.values[row] < 1e-20
    monkeypatch.setattr(markov_chain, "level_choices", lambda *_: [])
    answer = solve_exact(model, MEANS)
    assert row not in answer.values
    assert "left out" in answer.notes[0]


@pytest.mark.slow
def test_a_million_states():
    answer = solve_exact(transfer_line(5, 13), ["throughput"])
    assert int(answer.notes[0].split()[2].replace(",", "")) > 10**6
    assert list(answer.values.values()) == pytest.approx([answer.values["all", "all", "throughput"]] * 6, rel=1e-9)
