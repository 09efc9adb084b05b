"""The reasons not to trust a run's intervals, each with its remedy."""

from collections.abc import Sequence

from queuecheck.model.network import Network
from queuecheck.model.spec.fields import ALL
from queuecheck.model.spec.spelling import shown
from queuecheck.sim.engines.tallies import ClassTally, NodeTally
from queuecheck.sim.statistics.batch_means import Batches
from queuecheck.sim.statistics.columns import TIME
from queuecheck.sim.statistics.diagnostics import Diagnostics
from queuecheck.sim.statistics.estimates import Estimates

FEWEST_BATCHES = 32
FEWEST_JOBS = 2_000
FEWEST_VISITS = 100
FEWEST_OUTAGES = 30
FEWEST_WEIGHTY_OUTAGES = 400
"""The backlog of an outage weighs with the square of its length, so a mean needs many to be nearly normal."""


def reasons_to_distrust(estimates: Estimates, remedy: str) -> list[str]:
    """The list is empty if the intervals can be trusted. The `remedy` says how to get a longer run."""
    batches = estimates.batches
    jobs = batches.offered((ALL, ALL))
    if jobs < FEWEST_JOBS or batches.count < FEWEST_BATCHES or not batches.by_batch[:, TIME].all():
        return [f"The run measured {jobs:,.0f} jobs, too few to trust its intervals; {remedy}."]
    found = _few_visits(batches) + _few_outages(batches) + _failed(estimates.diagnostics)
    notes = [f"The run is too short to trust: {reason}; {remedy}." for reason in found]
    if not notes and estimates.drifting:
        notes.append(
            f"A drift that must average zero does not, at {_named(estimates.drifting)}, so the control variates were "
            f"left out. The warm-up was too short or a rare event was missed; {remedy}. If this stays in much longer "
            "runs, the engine has a bug: please report it, with the model."
        )
    return notes


def _named(nodes: Sequence[str]) -> str:
    distinct = [node for node in dict.fromkeys(nodes) if node != ALL]
    if not distinct:
        return "the network as a whole"
    return f"node {shown(distinct[0])}" + (f" (and {len(distinct) - 1} more)" if len(distinct) > 1 else "")


def _few_visits(batches: Batches) -> list[str]:
    offered = {scope: batches.offered(scope) for scope in batches.columns.layout.station_classes}
    few = sorted((scope for scope in offered if offered[scope] < FEWEST_VISITS), key=offered.__getitem__)
    if not few:
        return []
    jobs = "jobs" if few[0][1] == ALL else f"jobs of class {shown(few[0][1])}"
    where = _named([node for node, _ in few])
    return [f"only {offered[few[0]]:.0f} {jobs} came to {where}, where {FEWEST_VISITS} are needed"]


def _few_outages(batches: Batches) -> list[str]:
    model, columns, totals = batches.model, batches.columns, batches.totals
    if not isinstance(model, Network):
        return []
    short = []
    for index, (name, station) in enumerate(model.stations.items()):
        if not station.can_fail or not station.classes:
            continue
        outages, scope = totals[columns.node(NodeTally.OUTAGES, index)], (name, ALL)
        down = totals[TIME] - totals[columns.node(NodeTally.OPERATIVE, index)] / (len(station.servers) or 1)
        # The jobs that arrive in a mean outage, held for all the time that is lost, against all the jobs' time there.
        backlog = batches.offered(scope) / totals[TIME] * down**2 / max(outages, 1)
        needed = FEWEST_WEIGHTY_OUTAGES if backlog > 0.01 * batches.total(ClassTally.JOBS, scope) else FEWEST_OUTAGES
        if outages < needed:
            short.append((outages / needed, name, outages, needed))
    if not short:
        return []
    _, names, seen, wanted = zip(*sorted(short), strict=True)
    return [
        f"it saw {seen[0]:.0f} outage{'' if seen[0] == 1 else 's'} at {_named(names)}, where {wanted[0]} are needed"
    ]


def _failed(diagnostics: Diagnostics) -> list[str]:
    if diagnostics.correlated:
        where = _named(diagnostics.correlated)
        return [f"its batches are correlated at {where}, whose queue forgets slowly or never settles"]
    return [f"a single long queue dominates the mean at {_named(diagnostics.skewed)}"] if diagnostics.skewed else []
