"""The disturbances that come with the jobs: phases, pauses, large batches, and loops that few jobs enter."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from queuecheck.model.arrays import Floats
from queuecheck.model.arrivals import Modulated
from queuecheck.model.batches import mean_size
from queuecheck.model.components.routing import Target
from queuecheck.model.distributions.base import Distribution
from queuecheck.model.graphs import phase_shares
from queuecheck.model.network import Network
from queuecheck.model.slotted import SlottedQueue
from queuecheck.model.spec.spelling import shown
from queuecheck.sim.engines.tallies import ClassTally
from queuecheck.sim.statistics.unseen.fluid import Disturbance
from queuecheck.sim.statistics.unseen.survey import OFTEN, Survey

_MOST_IN_A_LOOP = 300  # nodes
_CLOSED = 1e10  # visits: the job never leaves


def from_source(survey: Survey, network: Network, name: str) -> Iterator[Disturbance]:
    source, label = network.sources[name], f"source {shown(name)}"
    arrivals = source.arrivals
    for to, share in source.to.items():
        if to not in survey.nodes:
            continue
        operative, jobs = int(survey.nodes[to].servers), round(survey.nodes[to].jobs)
        rates = {size: share * rate for size, rate in source.batch_rates(operative, jobs).items()}
        found = list(_large_batches(survey, label, to, rates))
        if isinstance(arrivals, Modulated):
            sizes = [mean_size(source.batch_sizes(phase, operative)) for phase in range(len(arrivals.switching))]
            changes = arrivals.switching_rates() + arrivals.arriving_rates()
            found += _phases(survey, label, to, changes, share * arrivals.arriving_rates().sum(axis=1) * sizes)
        elif isinstance(arrivals, Distribution) and arrivals.exponential_rate is None:
            pauses = survey.draws(f"long pauses of {label}", to, source.batch_rate(), arrivals)
            found += [replace(pause, inflow=-mean_size(rates)) for pause in pauses]
        yield from (replace(upset, job_class=network.class_of(source)) for upset in found)


def in_slots(survey: Survey, queue: SlottedQueue) -> Iterator[Disturbance]:
    label, matrices = f"source {shown(next(iter(queue.sources)))}", queue.arrivals.matrices()
    shares = queue.arrivals.phase_shares()
    rates = {size: float((shares @ matrix).sum()) for size, matrix in matrices.items()}
    jobs = np.sum([size * matrix.sum(axis=1) for size, matrix in matrices.items()], axis=0)
    yield from _large_batches(survey, label, queue.node_name, rates)
    yield from _phases(survey, label, queue.node_name, np.sum(list(matrices.values()), axis=0), jobs)


def _large_batches(survey: Survey, label: str, node: str, rates: Mapping[int, float]) -> Iterator[Disturbance]:
    sizes = sorted(size for size, rate in rates.items() if size > 1 and rate > 0)
    if sizes and rates[sizes[-1]] * survey.time < OFTEN:
        frequency, jobs = np.array([rates[size] for size in sizes]), np.array(sizes, float)
        yield Disturbance(f"large batches from {label}", node, frequency, 0 * jobs, jobs=jobs)


def _phases(survey: Survey, label: str, node: str, changes: Floats, jobs: Floats) -> Iterator[Disturbance]:
    """All the time in a phase between two visits to the commonest one counts as one stay.

    A group of phases that is seldom entered is then rare, however fast its own phases alternate.
    """
    shares, moves = phase_shares(changes), changes - np.diag(changes.diagonal())
    others = np.flatnonzero(np.arange(len(shares)) != shares.argmax())
    leaving = (np.diag(moves.sum(axis=1)) - moves)[np.ix_(others, others)]
    for phase, stay in zip(others, _diagonal_of_inverse(leaving), strict=True):
        rate = shares[phase] * (1 / stay + 1 / survey.batches.span)  # a replication may also start in it
        for upset in survey.exponential(f"stays in phase {phase + 1} of {label}", node, rate, stay):
            yield replace(upset, inflow=jobs[phase] - jobs[shares.argmax()], has_variable=True)


def in_loops(survey: Survey, network: Network, job_class: str) -> Iterator[Disturbance]:
    """A loop that few jobs enter, and that each goes round many times, has many visits but few trials."""
    names = [name for name in survey.nodes if job_class in network.stations[name].classes]
    if not 0 < len(names) <= _MOST_IN_A_LOOP:
        return
    routes = [network.stations[name].classes[job_class].route.shares for name in names]
    moves = np.array([[shares.get(Target(to, job_class), 0.0) for to in names] for shares in routes])
    for name, visits in zip(names, _diagonal_of_inverse(np.eye(len(names)) - moves), strict=True):
        offered, cause = survey.batches.offered((name, job_class)), f"jobs that keep coming back to node {shown(name)}"
        present = survey.batches.total(ClassTally.JOBS, (name, job_class))
        if 2 < visits < _CLOSED and present and offered:
            for upset in survey.exponential(cause, name, offered / visits / survey.time, visits * present / offered):
                yield replace(upset, inflow=offered / present, job_class=job_class)


def _diagonal_of_inverse(matrix: Floats) -> Floats:
    """For an M-matrix. Where it is singular, or as good as, the entries are huge."""
    return np.asarray(np.abs(np.linalg.inv(matrix + 1e-14 * np.diag(matrix.diagonal() + 1e-200)).diagonal()))
