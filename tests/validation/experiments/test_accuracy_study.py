import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from support.commands import refusal, run
from support.sweeps import assert_same

import queuecheck as qc
from queuecheck.model.flows.traffic import offered_rates
from queuecheck.validation.experiments.random_networks import random_network, read_ranges
from queuecheck.validation.results.study import THESIS_RANGES

QUICK = {"failure_rate": (0.2, 0.5), "capacity_ratio": (2, 4), "exit_probability": (0.5, 0.8)}
REQUEST = {"sizes": [1, 2], "networks": 3, "ranges": QUICK, "arrivals": 1500, "engine": "simpy", "workers": 1}


def drawn(model):
    """The quantities that the generator draws, worked back from the model."""
    flows = offered_rates(model)
    for name, node in model.nodes.items():
        failure, repair = 1 / node.failure.mean, 1 / node.repair.mean
        yield {
            "failure_rate": failure,
            "repair_ratio": repair / failure,
            "arrival_rate": 1 / model.sources[name].arrivals.mean,
            "exit_probability": 1 - sum(node.routing.values()),
            "capacity_ratio": repair / (failure + repair) / node.service.mean / flows[name, "all"],
        }


def test_the_generator_draws_uniformly_from_the_ranges_of_the_thesis():
    models = [random_network(10, number, THESIS_RANGES, seed=1).model for number in range(30)]
    nodes = [node for model in models for node in drawn(model)]
    for name, (low, high) in THESIS_RANGES.items():
        shares = (np.array([node[name] for node in nodes]) - low) / (high - low)
        assert shares.min() > 0
        assert shares.max() < 1
        assert stats.kstest(shares, "uniform").pvalue > 1e-4
    # A length cut at 8 uniform places has pieces that are Beta(1, 8).
    routings = [list(node.routing.values()) for model in models for node in model.nodes.values()]
    assert stats.kstest([shares[0] / sum(shares) for shares in routings], stats.beta(1, 8).cdf).pvalue > 1e-4
    assert all(name not in node.routing for name, node in models[0].nodes.items())


def test_ranges_can_be_fixed_and_give_the_traits():
    ranges = read_ranges({"failure_rate": 0.01, "repair_ratio": 4, "arrival_rate": 1, "capacity_ratio": 2})
    sample = random_network(1, 1, ranges, seed=1)
    # Availability 0.8, so the service rate is 2.5, and an outage of 25 takes 62.5 service times.
    assert (sample.load, sample.outage) == (0.5, 62.5)


@pytest.fixture(scope="module")
def study():
    return qc.accuracy_study(["poisson", "reduced-work-rate"], **REQUEST)


def test_the_summary_is_that_of_the_rows(study):
    rows = study.table.query("method == 'reduced-work-rate' and size == 2")
    errors = (rows["value"] / rows["simulated"] - 1).abs()
    line = study.summary().query("method == 'reduced-work-rate' and size == 2").iloc[0]
    assert [line.networks, line.mean_error, line.worst_error] == pytest.approx([3, errors.mean(), errors.max()], 1e-12)
    assert study.summary(None)["networks"].tolist() == [6, 6]
    for trait in ("load", "outage"):
        summary = study.summary(trait).query("method == 'poisson'")
        assert summary["networks"].tolist() == [2, 2, 2]
        lowest = study.errors().query("method == 'poisson'").nsmallest(2, trait)
        assert summary["worst_error"].iloc[0] == lowest["error"].abs().max()


def test_the_worst_network_is_written_out_and_shows_the_same_error(study):
    files = study.write_worst("worst", count=1)
    worst = study.worst(1).set_index("method").loc["reduced-work-rate"]
    assert abs(worst["error"]) == study.table.query("method == 'reduced-work-rate'")["error"].abs().max()
    file = Path("worst", f"size{worst['size']}-network{worst['network']}.toml")
    assert file in files
    again = qc.validate(qc.load(file), "reduced-work-rate", metrics="mean_response", arrivals=1500).table
    assert again.query("node == 'all'")["error"].item() == pytest.approx(worst["error"], rel=1e-9)


def test_a_saved_study_opens_and_grows(study):
    study.save("s.json")
    assert_same(qc.load_results("s.json").table, study.table)
    larger = qc.accuracy_study(
        ["poisson", "reduced-work-rate"], **REQUEST | {"sizes": [1], "networks": 4}, save="s.json"
    )
    assert (larger.reused, larger.points) == (3, 4)


def test_a_users_function_is_judged_at_its_worst_node():
    def uneven(model):
        return {("n1", "mean_jobs"): qc.solve(model, "poisson").value("n1", "mean_jobs"), ("n2", "mean_jobs"): 1e3}

    request = REQUEST | {"sizes": 2, "networks": 1, "metric": "mean_jobs"}
    assert qc.accuracy_study(uneven, each_node=True, **request).errors()["node"].tolist() == ["n2"]
    whole = qc.accuracy_study(uneven, **request)
    assert whole.summary("load").empty
    assert any("no value for the whole network" in note for note in whole.notes)


def test_the_command_gives_rows_summaries_and_files():
    words = ["study", "--method", "poisson", "--size", "1,2", "--networks", 1, "--range", "failure_rate=0.2:0.5"]
    words += ["--arrivals", 500, "--workers", 1, "--save", "s.json"]
    document = json.loads(run(*words, "--format", "json", "--worst", "worst").out)
    assert [row["size"] for row in document["summary"]["size"]] == [1, 2]
    assert sorted(file.name for file in Path("worst").iterdir()) == ["size1-network1.toml", "size2-network1.toml"]
    assert "The worst network for each method" in run(*words).out


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        (["--size", "0"], "sizes: 0"),
        (["--size", "2.5"], "sizes: 2.5"),
        (["--networks", "1000000"], "from 1 to 2,500"),
        (["--range", "capacity_ratio=0.9:2"], "keep 1 < low"),
        (["--range", "failure=1:2"], "did you mean 'failure_rate'"),
        (["--range", "arrival_rate=1:2:3"], "give two numbers"),
        (["--metric", "mean_jobs", "--metric", "mean_wait"], "one metric"),
        (["--metric", "loss_probability"], "zero"),
        (["--method", "values.csv"], "give a function"),
        (["--worst", "values.csv"], "it is a file"),
    ],
)
def test_a_wrong_study_is_refused(words, complaint):
    Path("values.csv").write_text("node,mean_jobs\nn1,1\n")
    assert complaint in refusal(run("study", *words))
