"""The reasons not to trust a run's intervals, each with its remedy."""

from collections.abc import Sequence

import numpy as np

from queuecheck.model.network import Network
from queuecheck.model.spec.fields import ALL
from queuecheck.model.spec.spelling import shown
from queuecheck.sim.engines.tallies import ClassTally, Floats, NodeTally
from queuecheck.sim.statistics.columns import TIME
from queuecheck.sim.statistics.diagnostics import Settling
from queuecheck.sim.statistics.estimates import Estimates

FEWEST_BLOCKS = 32
FEWEST_JOBS = 2_000
FEWEST_VISITS = 100
FEWEST_OUTAGES = 30
FEWEST_WEIGHTY_OUTAGES = 400
"""The backlog of an outage weighs with the square of its length, so a mean needs many to be nearly normal."""


def doubts(estimates: Estimates) -> list[str]:
    """Empty if the intervals can be trusted."""
    plan, columns = estimates.observer.plan, estimates.observer.columns
    longer = (
        "raise the budget" if plan.precision else "give more arrivals" if plan.warms_up else "give a longer duration"
    )
    jobs = estimates.totals[columns.of_pairs(ClassTally.OUTSIDE_JOBS)].sum()
    if jobs < FEWEST_JOBS or estimates.block_count < FEWEST_BLOCKS or not estimates.blocks[:, TIME].all():
        return [f"The run measured {jobs:,.0f} jobs, too few to trust its intervals; {longer}."]
    found = _few_visits(estimates) + _few_outages(estimates) + _unsettled(estimates.settling)
    notes = [f"The run is too short to trust: {reason}; {longer}." for reason in found]
    if not notes and estimates.drifting:
        notes.append(
            f"A drift that must average zero does not, at {_named(estimates.drifting)}, so the controls were left out. "
            f"The warm-up was too short or a rare event was missed; {longer}. If this stays in much longer runs, "
            "the engine has a bug: please report it, with the model."
        )
    return notes


def _named(nodes: Sequence[str]) -> str:
    distinct = [node for node in dict.fromkeys(nodes) if node != ALL]
    if not distinct:
        return "the network as a whole"
    return f"node {shown(distinct[0])}" + (f" (and {len(distinct) - 1} more)" if len(distinct) > 1 else "")


def _offered(estimates: Estimates) -> Floats:
    """By pair."""
    totals, columns = estimates.totals, estimates.observer.columns
    return totals[columns.of_pairs(ClassTally.OUTSIDE_JOBS)] + totals[columns.of_pairs(ClassTally.ROUTED)]


def _few_visits(estimates: Estimates) -> list[str]:
    offered, pairs = _offered(estimates), estimates.observer.columns.layout.pairs
    few = [index for index in np.argsort(offered, kind="stable") if offered[index] < FEWEST_VISITS]
    if not few:
        return []
    job_class = pairs[few[0]][1]
    jobs = "jobs" if job_class == ALL else f"jobs of class {shown(job_class)}"
    where = _named([pairs[index][0] for index in few])
    return [f"only {offered[few[0]]:.0f} {jobs} came to {where}, where {FEWEST_VISITS} are needed"]


def _few_outages(estimates: Estimates) -> list[str]:
    model, columns, totals = estimates.observer.model, estimates.observer.columns, estimates.totals
    if not isinstance(model, Network):
        return []
    offered, present, short = _offered(estimates), totals[columns.of_pairs(ClassTally.JOBS)], []
    for index, (name, station) in enumerate(model.stations.items()):
        if not station.can_fail or not station.classes:
            continue
        outages, pairs = totals[columns.node(NodeTally.OUTAGES, index)], columns.pairs_at[name, ALL]
        down = totals[TIME] - totals[columns.node(NodeTally.OPERATIVE, index)] / (len(station.servers) or 1)
        # The jobs that arrive in a mean outage, held for all the time that is lost, against all the jobs' time there.
        backlog = offered[pairs].sum() / totals[TIME] * down**2 / max(outages, 1)
        needed = FEWEST_WEIGHTY_OUTAGES if backlog > 0.01 * present[pairs].sum() else FEWEST_OUTAGES
        if outages < needed:
            short.append((outages / needed, name, outages, needed))
    if not short:
        return []
    _, names, seen, wanted = zip(*sorted(short), strict=True)
    return [
        f"it saw {seen[0]:.0f} outage{'' if seen[0] == 1 else 's'} at {_named(names)}, where {wanted[0]} are needed"
    ]


def _unsettled(settling: Settling) -> list[str]:
    if settling.correlated:
        where = _named(settling.correlated)
        return [f"its batches are correlated at {where}, whose queue forgets slowly or never settles"]
    return [f"a single long queue dominates the mean at {_named(settling.skewed)}"] if settling.skewed else []
