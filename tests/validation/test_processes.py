"""Validation of a model that a user's own processes act on."""

import pytest
from support.sweeps import formula, queue

import queuecheck as qc


def outages(env, network):
    while True:
        yield env.timeout(10)
        network.nodes["a"].fail()
        yield env.timeout(2.5)
        network.nodes["a"].repair()


def test_the_methods_do_not_see_a_users_processes():
    result = qc.validate(queue(), ["exact", formula], processes=[outages], arrivals=40_000, workers=1)
    assert result.notes[0].startswith("The methods did not see the processes (outages)")
    rows = result.table.query("method == 'exact' and node == 'a'").set_index("metric")
    assert rows.loc["availability", "simulated"] == pytest.approx(0.8, abs=1e-3)
    assert rows.loc[["availability", "mean_jobs"], "verdict"].tolist() == ["differs", "differs"]
    assert "loss_probability" not in rows.index
    result.save("v.json")
    assert qc.load_results("v.json").notes == result.notes
