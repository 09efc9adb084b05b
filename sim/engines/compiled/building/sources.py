"""Write the sources, and the jobs that are there at the start."""

from collections import defaultdict
from typing import assert_never

import numpy as np

from queuecheck.model import arrivals as processes
from queuecheck.model.batches import BatchByPhase
from queuecheck.model.components.timetables import RateTimetable
from queuecheck.model.distributions.base import Distribution
from queuecheck.model.network import Network
from queuecheck.sim.engines.compiled.building.draft import Draft
from queuecheck.sim.engines.compiled.building.randomness import write_options, write_phases, write_sizes
from queuecheck.sim.engines.compiled.records.codes import Has, Kind
from queuecheck.sim.engines.compiled.records.state import Source


def write_sources(draft: Draft, model: Network) -> None:
    watchers: dict[str, list[Source]] = defaultdict(list)
    for source, (name, given) in zip(draft.net.sources, model.sources.items(), strict=True):
        source.entry, source.batch_by_phase = (
            draft.entries[model.class_of(given)],
            isinstance(given.batch, BatchByPhase),
        )
        draft.write_route(source.route, model.source_routes[name], "destination", name)
        for index, options in enumerate(source.batches.allocate(len(given.batch_tables))):
            write_sizes(options, given.batch_tables[index])
        draft.random.label(source.batch_generator, "batch", name)
        _write_arrivals(draft, source, name, given.arrivals)
        renews = isinstance(given.arrivals, Distribution) and all(set(sizes) == {1} for sizes in given.batch_tables)
        draft.need(Has.GENERAL_SOURCES, not renews)
        draft.add_timers(source.timer, Kind.RENEWAL if renews else Kind.ARRIVAL, source.route.only.node)
        source.timer.source = source
        if len(source.rates):
            watchers[next(iter(given.to))].append(source)
    for name, sources in watchers.items():
        draft.nodes[name].watchers.fill(sources)
    jobs = model.initial_jobs
    draft.need(Has.GENERAL_SOURCES, jobs)
    for start, (stay, count) in zip(draft.net.starts.allocate(len(jobs)), jobs.items(), strict=True):
        start.station_class, start.entry, start.count = (
            draft.station_classes[stay.at],
            draft.entries[stay.entry_class],
            count,
        )
    for name in model.populations:
        draft.entries[name].reference = draft.nodes[model.classes[name].reference or ""]


def _write_arrivals(draft: Draft, source: Source, name: str, arrivals: processes.Arrivals) -> None:
    unit, to = float(draft.clock.per_unit), source.route.only
    match arrivals:
        case Distribution():
            draft.write_stock(source.interarrival, arrivals, "arrival", name)
            return
        case processes.Modulated():
            write_phases(source.phases, {0: arrivals.switching_rates(), 1: arrivals.arriving_rates()}, unit)
            write_options(source.first_phase, arrivals.phase_shares())
        case processes.RateByJobs(rate_by_jobs=rates) | processes.RateByOperative(rate_by_operative=rates):
            source.rates.fill(np.array(rates) / unit)
            source.rate_by_operative = isinstance(arrivals, processes.RateByOperative)
        case processes.ScriptedArrivals():
            source.times.fill(draft.clock.float_ticks(np.abs(arrivals.times)))
            draft.net.live_sources += 1
        case RateTimetable():
            draft.write_timetable(source.timetable, arrivals, [rate / unit for rate in arrivals.rates])
            draft.add_timers(source.timetable.timer, Kind.RATE_STEP, to.node)
            source.timetable.timer.source, source.timer.rate = source, arrivals.rates[0] / unit
        case processes.Saturated():
            to.node.saturated, to.node.saturated_entry = to, source.entry
        case processes.NoArrivals():
            pass
        case _:
            assert_never(arrivals)
    draft.random.label(source.interarrival.sampler.generator, "arrival", name)
