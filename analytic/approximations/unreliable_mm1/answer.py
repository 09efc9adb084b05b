"""The metrics of an unreliable M/M/1 queue, from its steady state."""

import math
from collections.abc import Mapping

import numpy as np

from queuecheck.analytic.approximations.decomposition.inverted_time import time_row
from queuecheck.analytic.approximations.decomposition.node_answers import NodeAnswer
from queuecheck.analytic.approximations.unreliable_mm1.distributions import Jobs, Response
from queuecheck.analytic.approximations.unreliable_mm1.queue import SteadyState
from queuecheck.analytic.totals import Tally
from queuecheck.model.arrays import Floats
from queuecheck.model.errors import UnsupportedError
from queuecheck.model.results.metrics import percentile_of
from queuecheck.model.station import Station


def mm1_answer(
    station: Station, state: SteadyState, flows: Mapping[str, float], outside: Mapping[str, float]
) -> NodeAnswer:
    """`flows` are each class's jobs per unit time from elsewhere, and `outside` the part of them from sources."""
    server, operative = state.queue.server, state.queue.operative
    total = math.fsum(flows.values())
    shares = {job_class: flow / total for job_class, flow in flows.items()}
    jobs, serving = float(state.jobs.sum()), total / server.leaving
    behind = 0.0 if server.sharing else float(state.jobs @ state.ratio @ operative)
    queue = float(state.jobs @ ~operative) + behind
    by_class = np.zeros((len(Tally), len(shares)))
    for index, (job_class, share) in enumerate(shares.items()):
        visits, entries, tallies = share * serving * server.service, outside[job_class], by_class[:, index]
        tallies[[Tally.JOBS, Tally.QUEUE, Tally.BUSY]] = share * jobs, share * queue, share * serving
        tallies[[Tally.OFFERED, Tally.ADMITTED, Tally.COMPLETED, Tally.BATCHES]] = visits
        tallies[[Tally.OUTSIDE, Tally.ENTERED, Tally.OUTSIDE_BATCHES]] = entries
        tallies[Tally.EXITED] = visits * station.classes[job_class].exit_probability
    in_order = station.discipline not in ("lcfs", "random") and not server.sharing
    times = {"response": Response(state, False), "wait": Response(state, True)} if in_order else {}

    def row(job_class: str, metric: str) -> float:
        wanted = percentile_of(metric)
        if not wanted or wanted.of != "jobs":
            return time_row(times, metric)
        given = None if wanted.operative is None else (operative == wanted.operative).astype(float)
        if given is not None and server.phases == 1:
            return math.nan
        return Jobs(state, shares.get(job_class, 1), given).percentile(wanted.level)

    def cdf(job_class: str, of: str, points: Floats) -> Floats:
        if of == "jobs":
            return Jobs(state, shares.get(job_class, 1)).cdf(points)
        if of not in times:
            raise UnsupportedError("only under fcfs do the times have a distribution here; simulate the model")
        return times[of].cdf(points)

    return NodeAnswer(by_class, 1 - server.down_share(total), row, cdf, state.solver, state.residual)
