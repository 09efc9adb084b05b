"""One more replication, from a full network: if it does not come down to where the run was, there are two regimes."""

import math

import numpy as np

from queuecheck.model.arrivals import RateByJobs
from queuecheck.model.components.routing import Target
from queuecheck.model.errors import SimulationError, UnstableError
from queuecheck.model.features import Feature as F
from queuecheck.model.network import Network
from queuecheck.model.node import ClassAtNode
from queuecheck.model.spec.fields import ALL, FrozenDict
from queuecheck.model.spec.spelling import shown
from queuecheck.sim.engines.tallies import ClassTally, Layout
from queuecheck.sim.runs.engines import Opener, engine_package
from queuecheck.sim.statistics.batch_means import Batches
from queuecheck.sim.statistics.columns import TIME

_FEEDBACK = (F.RATE_BY_JOBS, F.RATE_BY_OPERATIVE, F.BATCH_BY_OPERATIVE, F.LOST_ROUTING, F.PYTHON_ROUTING)
_NUMBER = 2**30  # of the replication: beyond those of any run
_MOST_FILLED = 2_000  # a larger buffer counts as unlimited
_PATIENCE = 20  # times as long as a fluid would need to drain
_SHARE_OF_THE_RUN = 0.01
_LOOKS = 50


def second_regime(batches: Batches, opener: Opener) -> str | None:
    """Why the run may have shown only one of two regimes. Only a model in which congestion can feed itself has two."""
    model = batches.model
    if not isinstance(model, Network) or opener.processes or not _feeds_itself(model):
        return None
    peaks = {name: _peak(batches, name) for name, station in model.stations.items() if station.classes}
    jobs = _filling(model, peaks)
    full = _with_initial_jobs(model, jobs)
    engines = [each for each in (opener.engine, "simpy") if engine_package(each).SUPPORT.covers(full)]
    if not jobs or not engines:
        return None
    time = batches.totals[TIME]
    horizon = min(_PATIENCE * _time_to_drain(model, batches, sum(jobs.values())) + _SHARE_OF_THE_RUN * time, time)
    replication, layout, clock = Opener(full, engines[0], opener.seed).open(_NUMBER), Layout.of(full), 0.0
    for end in np.geomspace(horizon / 1000, horizon, _LOOKS):
        try:
            record = replication.run(np.array([end - (end - clock) / 100, end]), "time")
        except UnstableError:
            return "started full, its queues grow without bound"
        except SimulationError:  # a deadlock, of which the model's reader has warned
            return None
        present = record.station_classes[1, ClassTally.JOBS] / ((end - clock) / 100)
        above = {name: -peak for name, peak in peaks.items()}
        for (name, _), count in zip(layout.station_classes, present, strict=True):
            above[name] += count
        fullest, clock = max(above, key=above.__getitem__), end
        if above[fullest] < 0.5:
            return None
    return (
        f"started full, node {shown(fullest)} still held {above[fullest] + peaks[fullest]:,.0f} jobs at time "
        f"{horizon:.3g}, while the run never had over {peaks[fullest]:,.0f}, so the model has a second regime"
    )


def _feeds_itself(network: Network) -> bool:
    """More jobs bring more arrivals, or priorities let the nodes of a loop starve each other in turn."""
    ranked = network.features.has(F.PRIORITY, F.PREEMPTIVE) and network.features.has(F.ROUTING)
    return network.features.has(*_FEEDBACK) or (
        ranked and len(network.nodes) > 1 and network.features.has(F.CLASS_SWITCHING)
    )


def _peak(batches: Batches, node: str) -> float:
    return float(batches.histogram("jobs", (node, ALL), None)[0].max(initial=0))


def _filling(network: Network, peaks: dict[str, float]) -> dict[Target, int]:
    """Small buffers are filled, and the others far past the run and past any list of rates. Closed jobs stay put."""
    listed = [
        len(each.arrivals.rate_by_jobs) for each in network.sources.values() if isinstance(each.arrivals, RateByJobs)
    ]
    barred = {stay.at for stay in network.stays if stay.forks or stay.entry_class in network.populations}
    jobs = {}
    for name, station in network.stations.items():
        classes = [job_class for job_class in station.classes if (name, job_class) not in barred]
        if station.role == "queue" and len(classes) == len(station.classes) > 0:
            far = min(10 * peaks[name] + 100 + max(listed, default=0), 10 * _MOST_FILLED)
            room = station.capacity or math.inf
            for job_class in classes:
                each = (room if room <= _MOST_FILLED else min(room, far)) // len(classes)
                jobs[Target(name, job_class)] = int(min(each, station.room_for(job_class) or each))
    return {target: count for target, count in jobs.items() if count}


def _with_initial_jobs(network: Network, jobs: dict[Target, int]) -> Network:
    nodes = dict(network.nodes)
    for (name, job_class), count in jobs.items():
        node, update = nodes[name], {"initial_jobs": count}
        if job_class != ALL:
            own = node.classes.get(job_class, ClassAtNode()).model_copy(update=update)
            node, update = (
                node.model_copy(update={"classes": FrozenDict({**node.classes, job_class: own})}),
                {"initial_jobs": 0},
            )
        nodes[name] = node.model_copy(update=update)
    return network.model_copy(update={"nodes": FrozenDict(nodes)})


def _time_to_drain(network: Network, batches: Batches, jobs: int) -> float:
    """For all the `jobs` to pass the node with the least to spare, and for one job to pass every node."""
    time, slowest, stays = batches.totals[TIME], 0.0, 0.0
    for name, station in network.stations.items():
        if station.classes and (completed := batches.total(ClassTally.COMPLETED, (name, ALL))):
            stays += batches.total(ClassTally.JOBS, (name, ALL)) / completed
            if station.servers:
                load = min(batches.total(ClassTally.BUSY, (name, ALL)) / (time * len(station.servers)), 0.98)
                slowest = max(slowest, time / completed * load / (1 - load))
    return float(jobs * slowest + stays)
