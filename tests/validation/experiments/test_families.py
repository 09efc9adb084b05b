"""The families of random networks that a study can draw."""

import re
import warnings
from typing import get_args

import pytest

import queuecheck as qc
from queuecheck.cli.commands import study
from queuecheck.model.flows.overload import require_stable
from queuecheck.validation.experiments.families import Family
from queuecheck.validation.experiments.random_networks import random_network, read_ranges
from queuecheck.validation.report.command import command_for

METHODS = {"general": "qna", "production-line": "line-decomposition", "closed": "approximate-mva"}


@pytest.mark.parametrize("family", get_args(Family))
def test_every_network_is_stable_with_no_ineffective_setting_and_its_method_takes_it(family):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        samples = [random_network(size, n, read_ranges(None), 1, family) for size in (1, 2, 3, 7) for n in range(5)]
    for sample in samples:
        require_stable(sample.model)
        assert 0 < sample.load <= 1
        assert sample.outage > 0
    assert len({sample.outage for sample in samples}) == len(samples)
    assert qc.solve(samples[5].model, METHODS.get(family, "projection"), metrics="throughput").value(
        "all", "throughput"
    )


def test_a_study_names_its_family_and_does_not_resume_another(tmp_path):
    options = {"sizes": 2, "networks": 1, "arrivals": 2000, "workers": 1, "save": tmp_path / "study.json"}
    ring = qc.accuracy_study("poisson", family="ring", **options)
    assert "n1" in ring.network(2, 1).nodes["n2"].routing
    assert "--family ring" in command_for(ring)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        assert qc.accuracy_study("poisson", family="tandem", **options).reused == 0


def test_the_help_lists_the_families():
    listed = study.study.__annotations__["family"].__metadata__[0].help
    assert re.findall(r"[\w-]+", listed.replace(" or ", " ")) == list(get_args(Family))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"family": "rings"}, "did you mean 'ring'"),
        ({"family": "ring", "ranges": {"arrival_rate": 1}}, "leave them out"),
    ],
)
def test_a_wrong_request_is_refused(options, words):
    with pytest.raises(qc.RequestError, match=words):
        qc.accuracy_study("poisson", **options)
