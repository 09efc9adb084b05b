"""The metrics of an unreliable M/M/1 queue, from its steady state."""

import math
from collections.abc import Mapping

from queuecheck.analytic.approximations.decomposition.node_answers import NodeAnswer, Passage, Tally
from queuecheck.analytic.approximations.unreliable_mm1.distributions import Jobs, Response
from queuecheck.analytic.approximations.unreliable_mm1.queue import SteadyState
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
    tallies = {}
    for job_class, share in shares.items():
        visits, entries = share * serving * server.service, outside[job_class]
        exits = visits * station.classes[job_class].exit_probability
        passages = Passage(visits, visits, visits, 0, visits, 0), Passage(entries, entries, exits, 0, entries, 0)
        tallies[job_class] = Tally(share * jobs, share * queue, share * serving, *passages)
    response = None if server.sharing else Response(state)

    def percentile(job_class: str, metric: str) -> float:
        wanted = percentile_of(metric)
        assert wanted is not None
        if wanted.of == "response":
            return response.percentile(wanted.level) if response else math.nan
        given = None if wanted.operative is None else (operative == wanted.operative).astype(float)
        if given is not None and server.phases == 1:
            return math.nan
        return Jobs(state, shares.get(job_class, 1), given).percentile(wanted.level)

    def cdf(job_class: str, of: str, points: Floats) -> Floats:
        if of == "jobs":
            return Jobs(state, shares.get(job_class, 1)).cdf(points)
        if response is None:
            raise UnsupportedError("the response time of a shared server has no distribution here; simulate the model")
        return response.cdf(points)

    return NodeAnswer(tallies, 1 - server.down_share(total), percentile, cdf, state.solver, state.residual)
