"""The contract of a replication, slotted queues, random streams and users' own distributions."""

import ast
import gc
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
import simpy
from scipy import stats
from support.engines import PACKAGES, Run, constant, copy_of, ends, on_both_engines, open_replication, quietly, scripted
from support.models import BREAKDOWNS, in_series, one_node

from queuecheck.model.errors import ModelError
from queuecheck.sim.engines.tallies import ClassTally


@on_both_engines
def test_a_segment_by_arrivals_ends_with_the_arrival_that_fills_it(engine):
    source = {"to": "a", "arrivals": constant(2), "batch": 3}
    model = quietly({"sources": {"main": source}, "nodes": {"a": {"service": constant(0.5)}}})
    record = open_replication(engine, model).run(ends(0, 1, 3, 7), "arrivals")
    assert record.clock.tolist() == [0, 2, 2, 6]
    assert record.station_classes[:, ClassTally.OUTSIDE_JOBS, 0].tolist() == [0, 3, 0, 6]
    assert (record.samples, record.timings) == (None, None)


@on_both_engines
def test_a_segment_by_time_takes_the_events_at_its_end(engine):
    record = open_replication(engine, scripted({"job": ([1, 2], 1)}, a={})).run(ends(1, 2, 2.5), "time")
    assert record.station_classes[:, ClassTally.OUTSIDE_JOBS, 0].tolist() == [1, 1, 0]
    assert record.station_classes[:, ClassTally.COMPLETED, 0].tolist() == [0, 1, 0]


@on_both_engines
def test_samples_stand_for_the_multiples_of_the_spacing(engine):
    """The job is there from 2 to 7, so at the instants 2, 4 and 6 of 0, 2, ..., 10."""
    replication = open_replication(engine, scripted({"job": ([2], 10)}, a={"servers": [{"speed": 2}]}))
    samples = replication.run(ends(4, 11), "time", spacing=2).samples
    instants = np.repeat(samples.states, (samples.weights / 2).astype(int), axis=0)
    assert instants.tolist() == [[0, 0, 1, 0]] + [[1, 2, 1, 0]] * 3 + [[0, 0, 1, 0]] * 2
    assert np.cumsum(samples.weights)[samples.ends - 1].tolist() == [4, 12]


@on_both_engines
def test_changing_a_node_leaves_the_arrivals_as_they_were(engine):
    def arrivals(model, seed=1):
        visits = Run(engine, model, until=200, seed=seed).visits
        return np.unique(visits["entered"]).tolist()

    before = arrivals(in_series(0.5, {}))
    after = arrivals(in_series(0.5, {"service": {"mean": 1, "scv": 3}, "servers": 2, **BREAKDOWNS}, {}))
    assert after == pytest.approx(before, abs=len(before) * 1e-9)  # each time is rounded to its model's tick
    assert before != arrivals(in_series(0.5, {}), seed=2)


@on_both_engines
def test_replications_of_one_seed_differ(engine):
    clocks = {
        open_replication(engine, one_node(), 1, number).run(ends(5), "arrivals").clock[0] for number in (0, 1, 2, 0)
    }
    assert len(clocks) == 3


@pytest.mark.parametrize("servers", [2, "unlimited"])
def test_the_fast_path_gives_the_path_of_a_general_node(servers):
    """An outage after the end of the run takes a node off the fast path."""
    node = {"servers": servers, "capacity": 4, "routing": {"a": 0.3}}
    fast = Run("simpy", one_node(1.3, **node), until=300)
    general = Run("simpy", one_node(1.3, **node, outages=[{"start": 400, "end": 401}]), until=300)
    for column in fast.visits.dtype.names:
        np.testing.assert_array_equal(fast.visits[column], general.visits[column])


RARELY = {"failure": {"mean": 1e9}, "repair": {"mean": 1}}
FAR_OFF_TIMEOUTS = {
    "up time that pauses": RARELY | {"fails": "busy"},
    "up time that is discarded": RARELY | {"global_failure": {"mean": 5}, "service": {"mean": 0.1}},
    "long job among short ones": {
        "discipline": "processor-sharing",
        "servers": 20,
        "service": {"dist": "empirical", "values": [0.1] * 999 + [1e9]},
    },
}


@pytest.mark.parametrize("case", FAR_OFF_TIMEOUTS)
def test_timeouts_that_are_called_off_do_not_pile_up(case):
    def timeouts():
        gc.collect()
        return sum(isinstance(each, simpy.Event) for each in gc.get_objects())

    before = timeouts()
    replication = open_replication("simpy", one_node(**FAR_OFF_TIMEOUTS[case]), trace=False)
    replication.run(ends(4000), "arrivals")
    assert timeouts() - before < 60


def test_simpy_is_used_through_its_public_interface():
    """Only `Timeout`, a subclass of its events, sets what SimPy's own subclasses do."""
    env = simpy.Environment()
    parts = env, env.timeout(1), env.process(each for each in ())
    private = {name for part in parts for name in dir(part) if name.startswith("_") and not name.startswith("__")}
    sources = Path(import_module(PACKAGES["simpy"]).__file__).parent.rglob("*.py")
    nodes = (node for source in sources for node in ast.walk(ast.parse(source.read_text())))
    assert {ast.unparse(node) for node in nodes if isinstance(node, ast.Attribute) and node.attr in private} == {
        "self._value"
    }


OWN_TIMES = [stats.uniform(1, 2), lambda generator: generator.uniform(1, 3)]
OWN_TIMES += [stats.Uniform(a=1, b=3)] if hasattr(stats, "Uniform") else []  # since SciPy 1.15


@pytest.mark.parametrize("time", OWN_TIMES)
def test_a_users_own_distribution(time):
    model = one_node(service=time, servers="unlimited")
    served = open_replication("simpy", model).run(ends(1000), "arrivals").trace["served"]
    assert stats.kstest(served, stats.uniform(1, 2).cdf).pvalue > 1e-4
    assert served.tolist() == open_replication("simpy", model).run(ends(1000), "arrivals").trace["served"].tolist()


@pytest.mark.parametrize(
    ("time", "complaint"),
    [
        (lambda _: -1, "came out as -1"),
        (lambda _: float("nan"), "came out as nan"),
        (lambda _: float("inf"), "came out as inf"),
        (lambda generator: generator.random(2), r"array of shape \(2,\)"),
        (lambda: 1, "failed with TypeError"),
        (lambda _: "soon", "failed with ValueError"),
    ],
)
def test_a_users_distribution_that_gives_no_time(time, complaint):
    with pytest.raises(ModelError, match=f"service time of 'a' .*{complaint}"):
        Run("simpy", one_node(service=time), until=100)


def slotted(arrivals, **node):
    return quietly({"kind": "slotted", "sources": {"main": {"to": "a", "arrivals": arrivals}}, "nodes": {"a": node}})


@on_both_engines
@pytest.mark.parametrize(
    ("admission", "present", "refused"), [("partial", [3, 4, 4, 4], 2), ("whole", [3, 4, 2, 3], 3)]
)
def test_slots_follow_their_recursion(engine, admission, present, refused):
    """Three jobs come in every slot, to two servers with room for four."""
    model = slotted({"dist": "bernoulli", "probability": 1, "batch": 3}, servers=2, capacity=4, admission=admission)
    record = open_replication(engine, model).run(ends(1, 2, 3, 4), "time", responses=True)
    assert record.station_classes[:, ClassTally.JOBS, 0].tolist() == present
    assert record.station_classes[:, ClassTally.QUEUE, 0].tolist() == [jobs - 2 for jobs in present]
    assert record.station_classes[:, ClassTally.OUTSIDE_REFUSED].sum() == refused
    assert record.trace[["job", "arrived", "started", "left"]][:4].tolist() == [
        (0, 0, 0, 1),
        (1, 0, 0, 1),
        (2, 0, 1, 2),
        (3, 1, 1, 2),
    ]


@on_both_engines
def test_a_slotted_replication_keeps_its_books_and_its_path(engine):
    model = slotted({"dist": "on-off", "lines": 5, "mean_on": 4, "mean_off": 6}, servers=2, capacity=6)
    run = Run(engine, model, until=500)
    stays = np.nan_to_num(run.visits["left"], nan=500) - run.visits["arrived"]
    assert stays.sum() == run.total("jobs") == run.record.samples.weights @ run.record.samples.states[:, 0]
    assert run.total("outside_jobs") == len(run.visits)
    replication = open_replication(engine, model, trace=False)
    first = replication.run(ends(100), "arrivals").station_classes.copy()
    assert (
        first + copy_of(engine, replication).run(ends(500), "time").station_classes == run.record.station_classes
    ).all()
