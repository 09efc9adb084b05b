"""The matrices that the reproductions take from the papers describe the shipped examples, and every study runs."""

import importlib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import queuecheck as qc
from queuecheck.analytic import solve

SCRIPTS = Path(__file__).parents[2] / "scripts"


@pytest.fixture
def study(monkeypatch):
    monkeypatch.syspath_prepend(SCRIPTS)
    return lambda name: importlib.import_module(f"reproductions.{name}")


def test_trans_multipath_matrices_match_the_example(study):
    chain = study("multipath").multipath_chain(paths=10, largest_arrival=4, largest_departure=2, load=0.6)
    rate = chain.blocks(20)[1].max()  # with no path up, every batch is of one packet
    expected = qc.solve(qc.load("example:multipath-batches", load=float(rate)), "exact", metrics="mean_jobs")
    assert solve(chain).mean() == pytest.approx(expected.value("router", "mean_jobs"), rel=1e-9)


def test_the_packet_source_matches_the_example(study):
    chain = study("packet_source").packet_chain(phases=5, cells=16, load=0.6)
    expected = qc.solve(qc.load("example:packet-source"), "exact", metrics="mean_jobs")
    assert solve(chain).mean() == pytest.approx(expected.value("link", "mean_jobs"), rel=1e-9)
    assert solve(chain).probability(0) == pytest.approx(0.4, rel=1e-10)


def test_the_printed_iteration_finds_the_ratios_between_levels(study):
    chain = study("multipath").multipath_chain(paths=3, largest_arrival=4, largest_departure=3, load=0.5)
    ratios, _ = study("_printed_iteration").iterate(chain, 1e-14)
    *before, last = solve(chain).levels(10, 14)
    assert_allclose(np.einsum("ki,kij", before, ratios), last, rtol=1e-9)


def test_trans_loss_formula_holds_only_at_a_constant_arrival_rate(study):
    diffserv = study("diffserv")
    link = diffserv.Link(servers=3, high_rate=1, low_rate=0.7, high_buffer=2, m1=20, drop=0.3)
    throttled = diffserv.low_losses(link)
    assert throttled["overall_loss_by_8.31"] > 1.01 * throttled["overall_loss"]
    steady = diffserv.Link(servers=3, high_rate=1, low_rate=0.7, high_buffer=2, m1=20, drop=0.3, eagerness=1)
    losses = diffserv.low_losses(steady)
    assert losses["overall_loss_by_8.31"] == pytest.approx(losses["overall_loss"], rel=1e-9)


@pytest.mark.slow
def test_table_6_1_is_within_sampling_error_of_the_printed_one(study):
    heuristics = study("repair_heuristics")
    table = heuristics.table_6_1(pd.DataFrame(heuristics.small_pool_scores(4)))
    for name in heuristics.PRINTED:
        # The printed means are of other random pools, and have the same standard error.
        assert (abs(table[name] - table[f"{name}_printed"]) < 4 * 2**0.5 * table[f"{name}_se"]).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["multiprocessor", "tandem", "repair_heuristics", "multipath", "concentrator", "diffserv", "packet_source"]
)
def test_a_study_writes_its_tables_and_figures(study, name, tmp_path, monkeypatch):
    monkeypatch.setattr(study("repair_heuristics"), "POOLS", 3)
    study(name).run(tmp_path)
    assert {file.suffix for file in tmp_path.iterdir()} == {".csv", ".png"}
    assert all(len(pd.read_csv(file).dropna(how="all")) > 1 for file in tmp_path.glob("*.csv"))
