"""The reasons not to trust a run's intervals, each with its remedy."""

import math
from collections.abc import Sequence

from queuecheck.model.features import Feature as F, Support
from queuecheck.model.network import Network
from queuecheck.model.spec.fields import ALL
from queuecheck.model.spec.spelling import shown
from queuecheck.sim.engines.tallies import ClassTally, NodeTally
from queuecheck.sim.statistics.batch_means import Batches
from queuecheck.sim.statistics.breakdowns import breakdowns_at
from queuecheck.sim.statistics.columns import TIME
from queuecheck.sim.statistics.control_variates import transitions
from queuecheck.sim.statistics.diagnostics import Diagnostics
from queuecheck.sim.statistics.estimates import Estimates
from queuecheck.sim.statistics.unseen.allowances import LOSSES, STAYS, WAITS

SUPPORT = transitions.SUPPORT | Support(
    *(F.SLOTTED, F.PYTHON_ROUTING, F.RATE_TIMETABLE, F.SHIFTS, F.SHIFT_END_RESUME, F.SHIFT_END_RESAMPLE, F.OUTAGES),
    *(F.SHIFT_END_RESTART, F.SHIFT_END_LOST, F.REPEATING_OUTAGES, F.OUTAGES_AND_FAILURES),
)
"""The features that hide no rare thing from these tests."""
FEWEST_CYCLES = 32
FEWEST_BATCHES = 32
FEWEST_JOBS = 2_000
FEWEST_VISITS = 100
FEWEST_OUTAGES = 30
FEWEST_WEIGHTY_OUTAGES = 400
"""The backlog of an outage weighs with the square of its length, so a mean needs many to be nearly normal."""
_NEGLIGIBLE = 1e-3


def reasons_to_distrust(estimates: Estimates, remedy: str) -> list[str]:
    """The list is empty if the intervals can be trusted. The `remedy` says how to get a longer run."""
    batches = estimates.ordinary.batches
    if unknown := SUPPORT.unsupported(batches.model):
        return [f"The run cannot be trusted, because the tests of trust do not know {unknown[0].feature}."]
    jobs = batches.offered((ALL, ALL))
    if jobs < FEWEST_JOBS or batches.count < FEWEST_BATCHES or not batches.by_batch[:, TIME].all():
        return [f"The run measured {jobs:,.0f} jobs, too few to trust its intervals; {remedy}."]
    found = (
        _few_visits(batches)
        + _few_cycles(batches)
        + _few_outages(batches)
        + seldom_met(estimates)
        + _failed(estimates.diagnostics)
    )
    notes = [f"The run is too short to trust: {reason}; {remedy}." for reason in found]
    if not notes and estimates.controlled and estimates.controlled.drifting:
        notes.append(
            f"A drift that must average zero does not, at {_named(estimates.controlled.drifting)}, so the control "
            f"variates were left out. The warm-up was too short or a rare event was missed; {remedy}. If this stays "
            "in much longer runs, the engine has a bug: please report it, with the model."
        )
    return notes


def _named(nodes: Sequence[str]) -> str:
    distinct = [node for node in dict.fromkeys(nodes) if node != ALL]
    if not distinct:
        return "the network as a whole"
    return f"node {shown(distinct[0])}" + (f" (and {len(distinct) - 1} more)" if len(distinct) > 1 else "")


def _few_visits(batches: Batches) -> list[str]:
    scopes = (
        scope for index, scope in enumerate(batches.columns.layout.station_classes) if index not in batches.unreached
    )
    offered = {scope: batches.offered(scope) for scope in scopes}
    few = sorted((scope for scope in offered if offered[scope] < FEWEST_VISITS), key=offered.__getitem__)
    if not few:
        return []
    jobs = "jobs" if few[0][1] == ALL else f"jobs of class {shown(few[0][1])}"
    where = _named([node for node, _ in few])
    return [f"only {offered[few[0]]:.0f} {jobs} came to {where}, where {FEWEST_VISITS} are needed"]


def _few_cycles(batches: Batches) -> list[str]:
    cycle = batches.model.cycle if isinstance(batches.model, Network) else None
    if not cycle or (cycles := batches.totals[TIME] / cycle) >= FEWEST_CYCLES:
        return []
    return [f"it covers {cycles:.3g} cycles of the timetable, where {FEWEST_CYCLES} are needed"]


def _few_outages(batches: Batches) -> list[str]:
    model, columns, totals = batches.model, batches.columns, batches.totals
    if not isinstance(model, Network):
        return []
    short = []
    for index, (name, station) in enumerate(model.stations.items()):
        outages, scope = totals[columns.node(NodeTally.OUTAGES, index)], (name, ALL)
        fails = breakdowns_at(station) or (batches.processes and outages)
        if not (fails and station.classes and batches.offered(scope)):
            continue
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


def seldom_met(estimates: Estimates) -> list[str]:
    """The jobs and responses must be safe within their intervals, and the other means in their order of size."""
    worst, found = 1.0, None
    for quantity, (value, low, high) in estimates.observed(estimates.crude, 0.95).items():
        if quantity.metric in (*STAYS, *WAITS, *LOSSES) and low < high:
            chief = quantity.metric in STAYS and quantity.job_class == ALL
            move = estimates.allowances.of(quantity, value)[1]
            if (ratio := move / (max(high - value, _NEGLIGIBLE * value) if chief else high)) > worst:
                worst, found = ratio, (quantity, value, move)
    if found is None:
        return []
    quantity, value, move = found
    words, expected = estimates.allowances.chief_cause(quantity, value)
    often = "" if math.isnan(expected) else f" (it can expect {expected:.2g} of the size that matters)"
    return [
        f"it has met too few {words}{often}, and they could add about {move:.2g} to the {quantity.metric} of "
        f"{value:.3g} at {_named([quantity.node])}"
    ]


def _failed(diagnostics: Diagnostics) -> list[str]:
    if diagnostics.correlated:
        where = _named(diagnostics.correlated)
        return [f"its batches are correlated at {where}, whose queue forgets slowly or never settles"]
    return [f"a single long queue dominates the mean at {_named(diagnostics.skewed)}"] if diagnostics.skewed else []
