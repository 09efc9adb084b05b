"""What must hold on every sample path of every model, checked on seeded random models."""

from functools import cache

import numpy as np
import pytest
from support.engines import Run, copy_of, ends, on_both_engines, open_replication, support_of
from support.random_models import random_model

from queuecheck.sim.engines.tallies import ClassTally, Layout, NetworkTally, NodeTally, Outcome, Timing

pytestmark = on_both_engines

DURATION = 60
ROUNDING = 1e-8
SERVED, REFUSED = [Outcome.MOVED, Outcome.EXITED], [Outcome.REFUSED, Outcome.DROPPED]
seeds = pytest.mark.parametrize(
    "first", [0, 10, 20, 30, *(pytest.param(first, marks=pytest.mark.slow) for first in range(40, 1000, 10))]
)


@cache
def model_of(engine, seed):
    kind, support = "scripted" if seed % 4 == 3 else "mixed", support_of(engine) if seed % 5 else None
    return random_model(seed, kind, blocking_cycles=False, support=support)


def models(engine, first):
    for seed in range(first, first + 10):
        print("seed", seed)  # shown if the test fails
        yield model_of(engine, seed)


def assert_jobs_are_conserved_at_the_nodes(run):
    for node, job_class in run.layout.station_classes:
        total = {tally: run.total(tally.name, job_class, node) for tally in ClassTally}
        outcomes = run.outcomes(job_class, node)
        refused = total[ClassTally.OUTSIDE_REFUSED] + total[ClassTally.ROUTED_REFUSED]
        assert total[ClassTally.OUTSIDE_JOBS] + total[ClassTally.ROUTED] == len(outcomes)
        assert outcomes.count("refused") + outcomes.count("dropped") == refused
        assert outcomes.count("aborted") == total[ClassTally.ABORTED]
        assert outcomes.count("abandoned") == total[ClassTally.ABANDONED]
        assert outcomes.count("exited") == total[ClassTally.EXITED]
        assert outcomes.count("exited") + outcomes.count("moved") == total[ClassTally.COMPLETED]


def assert_jobs_are_conserved_in_the_network(run, model):
    visits, samples = run.visits, run.record.samples
    if not run.layout.follows_jobs:
        assert run.total("completed") == run.total("exited") + run.total("routed")
        assert sorted(visits["job"][visits["outcome"] != Outcome.MOVED]) == list(range(int(run.total("outside_jobs"))))
        return
    for index, job_class in enumerate(run.layout.classes):
        own, total = visits[visits["entry_class"] == index], run.record.network[0, :, index]
        present = len(set(own["job"][own["outcome"] == Outcome.PRESENT]))
        gone = total[[NetworkTally.REFUSED, NetworkTally.LOST, NetworkTally.EXITED]]
        assert total[NetworkTally.OFFERED] == gone.sum() + present
        assert (~np.isnan(own["sojourn"])).sum() == gone[1:].sum()
        assert (
            total[NetworkTally.ABANDONED] == (~np.isnan(own["sojourn"]) & (own["outcome"] == Outcome.ABANDONED)).sum()
        )
        ended = own[own["outcome"] != Outcome.PRESENT]
        assert total[NetworkTally.DELAY] == pytest.approx((ended["stayed"] - ended["served"]).sum(), abs=ROUNDING)
        jobs = samples.states[:, index - len(run.layout.classes)]
        assert total[NetworkTally.JOBS] == pytest.approx(samples.weights @ jobs, abs=ROUNDING)
        if population := model.populations.get(job_class):
            assert {present, *jobs} == {population}


def assert_littles_law(run):
    """On a sample path it is exact: the area under the number of jobs is the sum of their times."""
    visits, samples = run.visits, run.record.samples
    stays = np.nan_to_num(visits["left"], nan=run.clock) - visits["arrived"]
    assert ((visits["served"] >= 0) & (visits["served"] <= stays + ROUNDING)).all()
    assert not (visits["started"] < visits["arrived"]).any()
    assert not visits["served"][np.isnan(visits["started"])].any()
    for index, (node, job_class) in enumerate(run.layout.station_classes):
        here = visits["station_class"] == index
        area = pytest.approx(run.total("jobs", job_class, node), abs=ROUNDING)
        assert stays[here].sum() == area
        assert samples.weights @ samples.states[:, index] == area
        waits = stays[here] - visits["served"][here]
        assert waits.sum() == pytest.approx(run.total("queue", job_class, node), abs=ROUNDING)


def assert_timings_match_the_trace(run):
    trace, timings, layout = run.record.trace, run.record.timings, run.layout
    lost, admitted = ~np.isin(trace["outcome"], SERVED), ~np.isin(trace["outcome"], REFUSED)
    unserved, last = lost & np.isnan(trace["started"]), ~np.isnan(trace["sojourn"])
    stays = np.where(lost, Timing.RESPONSE_LOST, Timing.RESPONSE) * layout.timing_keys
    waits = np.where(unserved, Timing.WAIT_LOST, Timing.WAIT) * layout.timing_keys
    parts = [
        (stays + trace["station_class"], "stayed", admitted),
        (waits + trace["station_class"], "waited", admitted),
        (stays + len(layout.station_classes) + trace["entry_class"], "sojourn", last),
    ]
    expected = [row for keys, column, rows in parts for row in zip(keys[rows], trace[column][rows], strict=True)]
    np.testing.assert_allclose(sorted(zip(timings.keys, timings.times, strict=True)), sorted(expected), rtol=1e-15)
    np.testing.assert_allclose(trace["stayed"], trace["left"] - trace["arrived"], rtol=0, atol=ROUNDING)
    np.testing.assert_allclose(trace["sojourn"][last], (trace["left"] - trace["entered"])[last], rtol=0, atol=ROUNDING)


def assert_no_buffer_overfills(run, model):
    for name, station in model.stations.items():
        jobs = run.record.samples.states[
            :, [run.layout.station_class_index[name, job_class] for job_class in station.classes]
        ]
        assert (jobs >= 0).all()
        assert (jobs <= [own.capacity or np.inf for own in station.classes.values()]).all()
        assert (jobs.sum(axis=1) <= (station.capacity or np.inf)).all()


@seeds
def test_the_books_balance(engine, first):
    for model in models(engine, first):
        run = Run(engine, model, DURATION)
        assert_jobs_are_conserved_at_the_nodes(run)
        assert_jobs_are_conserved_in_the_network(run, model)
        assert_littles_law(run)
        if engine == "simpy":
            assert_timings_match_the_trace(run)
        assert_no_buffer_overfills(run, model)


def settled_states(engine, model):
    """The rates of all tallies between events, from a segment inside each such span."""
    lengths = Run(engine, model, DURATION).record.samples.weights
    long = lengths > 0.01  # so that rounding the ends to ticks cannot show in the rates
    starts, lengths = (np.cumsum(lengths) - lengths)[long], lengths[long]
    record = open_replication(engine, model).run(
        np.ravel([starts + lengths / 4, starts + 3 * lengths / 4], "F"), "time"
    )
    widths = np.diff(record.clock)[::2, None, None]
    return record.station_classes[1::2] / widths, record.nodes[1::2] / widths


@seeds
def test_no_server_idles_beside_a_waiting_job(engine, first):
    for model in models(engine, first):
        layout = Layout.of(model)
        tallies, nodes = settled_states(engine, model)
        for name, station in model.stations.items():
            if station.unlimited_servers or station.bulk or not station.migrate:  # jobs may wait for more, or a repair
                continue
            here = tallies[:, :, [layout.station_class_index[name, job_class] for job_class in station.classes]].sum(
                axis=2
            )
            operative = nodes[:, NodeTally.OPERATIVE, layout.node_index[name]]
            idle = operative - here[:, ClassTally.BUSY] - here[:, ClassTally.BLOCKED]
            assert (idle > -1e-6).all()
            # Beside an idle server, a job without service must be stalled on a server, or be blocked on one.
            targets = model.destinations(to for own in station.classes.values() for to in own.route.shares)
            can_block = any(model.stations[to].when_full == "block-after" for to, _ in targets if to != name)
            held = here[:, ClassTally.BLOCKED] + (len(station.servers) - operative) * can_block
            excused = held * (max(station.service_batch) if can_block else 1)
            assert (here[:, ClassTally.QUEUE] <= excused + 1e-6)[idle > 1e-6].all()


@seeds
def test_the_path_ignores_how_it_is_cut_watched_or_pickled(engine, first):
    for model in models(engine, first):
        whole = Run(engine, model, DURATION).record
        traced, untraced = open_replication(engine, model), open_replication(engine, model, trace=False)
        rows = []
        for cuts, spacing in ((ends(0, 7.25, 7.25), None), (ends(20, 31.7), 0.3), (ends(DURATION), None)):
            traced = copy_of(engine, traced)
            rows.append(traced.run(cuts, "time", spacing=spacing).trace.copy())
        for column in whole.trace.dtype.names:
            np.testing.assert_array_equal(np.concatenate(rows)[column], whole.trace[column])
        parts = untraced.run(np.linspace(1, DURATION, 7), "time")
        np.testing.assert_allclose(parts.station_classes.sum(axis=0), whole.station_classes[0], rtol=0, atol=ROUNDING)
        np.testing.assert_allclose(parts.nodes.sum(axis=0), whole.nodes[0], rtol=0, atol=ROUNDING)
