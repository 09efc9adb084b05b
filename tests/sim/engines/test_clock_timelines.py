"""Times written as decimals tie as they do on paper, and short times keep their digits in a long run."""

import numpy as np
import pytest
from support.engines import Run, constant, down, ends, on_both_engines, open_replication, quietly, scripted

from queuecheck.sim.engines.tallies import ClassTally

pytestmark = on_both_engines


def fed(arrivals, **node):
    return quietly({"sources": {"main": {"to": "a", "arrivals": arrivals}}, "nodes": {"a": node}})


@pytest.mark.parametrize(
    ("interarrival", "places"), [(1.2, 5), (0.1, 3), (0.7, 10), (1 / 3, 3), (1.1e-7, 7), (1234.567, 9)]
)
def test_a_belt_that_just_fits_loses_nothing(engine, interarrival, places):
    model = fed(constant(interarrival), service=constant(interarrival * places), servers=places, capacity=places)
    record = open_replication(engine, model, trace=False).run(ends(400), "arrivals")
    assert record.station_classes[0, ClassTally.OUTSIDE_REFUSED, 0] == 0


def test_a_sum_of_decimals_meets_a_decimal(engine):
    run = Run(engine, scripted({"job": ([0.1, 0.3], 0.2)}, a={"capacity": 1}))
    assert (run.left(), run.outcomes()) == ([0.3, 0.5], ["exited", "exited"])


@pytest.mark.parametrize(
    ("node", "work", "left"),
    [
        ({"servers": [{"speed": 0.3}]}, 0.09, 0.4),
        ({"servers": [{"speed": 3}]}, 0.9, 0.4),
        ({"outages": [down(0.2, 0.3)]}, 0.2, 0.4),
        ({"servers": "unlimited", "outages": [down(0.2, 0.3)]}, 0.2, 0.4),
    ],
)
def test_ties_outlast_speeds_and_interruptions(engine, node, work, left):
    run = Run(engine, scripted({"job": ([0.1, left], work)}, a=node | {"capacity": 1}))
    assert (run.left()[0], run.outcomes()) == (left, ["exited", "exited"])


def test_three_jobs_that_share_a_server_finish_on_time(engine):
    node = {"discipline": "processor-sharing", "capacity": 3}
    assert Run(engine, scripted({"job": ([0.1, 0.1, 0.1, 0.4], 0.1)}, a=node)).left() == [0.4, 0.4, 0.4, 0.5]


@pytest.mark.parametrize(
    "node", [{}, {"servers": "unlimited"}, {"discipline": "processor-sharing"}, {"outages": [down(1, 2)]}]
)
def test_a_short_service_keeps_its_digits_late_in_a_run(engine, node):
    """At time 10^12 a float is good to 10^-4."""
    model = fed({"mean": 1e10}, service=constant(1e-7), **node)
    record = open_replication(engine, model).run(ends(100, 110), "arrivals", responses=True)
    np.testing.assert_allclose(record.timings.times, 1e-7, rtol=1e-9)
    np.testing.assert_allclose(record.trace[["served", "stayed"]].tolist(), 1e-7, rtol=1e-9)
    assert record.station_classes[1, ClassTally.JOBS, 0] == pytest.approx(1e-6, rel=1e-9)
