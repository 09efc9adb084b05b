"""What can be told of a chain's size before any state is explored."""

import math
from collections.abc import Mapping

from queuecheck.analytic.exact.budget import MOST_UNBOUNDED_QUEUES, Budget, TooLargeError, require_levels
from queuecheck.analytic.exact.markov_chain.margins import listed_rates, most_joining, stretch_of
from queuecheck.analytic.exact.markov_chain.rules.plan import Line, NodePlan, Plan
from queuecheck.model.network import Network

_MOST_NODES = 30
_FIRST_LIMIT = 16
_FIRST_LIMIT_IF_WIDE = 8

Layout = tuple[Line, dict[Line, int]]
"""The line whose jobs are the level, and the lengths at which lines are truncated at first."""


def plan_of(network: Network) -> Plan:
    if (nodes := sum(bool(station.classes) for station in network.stations.values())) > _MOST_NODES:
        raise TooLargeError(f"the chain of {nodes:,} nodes has more states than the limit allows")
    return Plan(network)


def layouts(plan: Plan, budget: Budget) -> list[list[Layout]]:
    """The arrangements that are not plainly too large: those that keep finite lines whole, then those that do not."""
    unbounded = [line for line in plan.lines if line.bound is None]
    if len(queues := [line for line in unbounded if plan.nodes[line.node].station.servers]) > MOST_UNBOUNDED_QUEUES:
        raise TooLargeError(
            f"the model has {len(queues)} unbounded queues and no closed form, and the limit is {MOST_UNBOUNDED_QUEUES}"
        )
    roomy = [line for line in plan.lines if line.bound is None or line.bound > 2 * _first_limit(plan, line)]
    tiers, refusals = [], []
    for long in [unbounded] + [roomy] * (roomy != unbounded):
        levels = [line for line in long if line.regular] or long
        found = []
        for line in levels or [max(plan.lines, key=lambda line: (line.bound, line.regular))]:
            limits = {other: _first_limit(plan, other) for other in long if other is not line or not line.regular}
            try:
                require_size(plan, line, limits, budget)
                found.append((line, limits))
            except TooLargeError as refusal:
                refusals.append(refusal)
        tiers += [found] * bool(found)
    if not tiers:
        raise refusals[0]
    return tiers


def _first_limit(plan: Plan, line: Line) -> int:
    """Past every change in the rates, which could otherwise hide a second peak of the distribution."""
    node = plan.nodes[line.node]
    rates = max(listed_rates(plan, line.node, job_class) for job_class in line.classes)
    base = _FIRST_LIMIT if len(line.slots) == 1 else _FIRST_LIMIT_IF_WIDE
    return max(base, 4 * most_joining(plan, node) if line.slots else 0) + rates + node.servers - 1


def require_size(plan: Plan, line: Line, limits: Mapping[Line, int], budget: Budget) -> None:
    """Refuse a chain whose widest level is sure to be too wide, or that lists too many levels."""
    phases = least_phases(plan, line, limits)
    budget.require_phases(phases, at_least=True)
    stretch = None if line in limits else stretch_of(plan, line)
    length = limits.get(line) or line.bound or 0
    levels = length + 1 if stretch is None else stretch.first + 1 + length - (stretch.last or 0)
    require_levels(levels)
    # The levels of a line that is not regular, and the first of any line, are narrower than the widest.
    if line.regular and len(plan.nodes[line.node].lines) == 1:
        sizes = [int(phases)] * max(1, levels - plan.nodes[line.node].servers)
        budget.require_chain(sizes, 1, 1, *((int(phases), stretch.length) if stretch else ()))


def least_phases(plan: Plan, level: Line, limits: Mapping[Line, int]) -> float:
    phases = math.prod(float(inlet.stream.phases) for inlet in plan.inlets)
    for node in plan.nodes:
        lengths = {line: limits.get(line) or line.bound or node.servers for line in node.lines}
        ways = [_ways(node, line, jobs, line is level) for line, jobs in lengths.items()]
        shares_room = (node.station.capacity or math.inf) < sum(lengths.values())
        # Servers that are broken have no phase of service, so the two kinds of state do not multiply in full.
        service = max(_service_ways(node, line, jobs) for line, jobs in lengths.items())
        phases *= max(node.crew.least_states, service) * (max(ways) if shares_room else math.prod(ways))
    return phases


def _ways(node: NodePlan, line: Line, jobs: int, is_level: bool) -> float:
    """The states of the jobs that wait or share servers."""
    if len(line.classes) > 1 and not line.mix:
        jobs = min(jobs, *(node.classes[job_class].capacity or jobs for job_class in line.classes))
    if not line.slots:
        return float(len(line.classes) ** min(max(0, jobs - node.servers), 100))
    slots = len(line.slots) - is_level
    if line.shared or is_level:
        return _choose(jobs + slots, slots)
    return jobs + 1 if max(len(time.ends) for time in node.service.values()) == 1 else max(1, jobs + 1 - node.servers)


def _service_ways(node: NodePlan, line: Line, jobs: int) -> float:
    phases = max(node.service[job_class].phases for job_class in line.classes)
    return 1.0 if line.shared else _choose(min(jobs, node.servers) + phases - 1, phases - 1)


def _choose(total: int, chosen: int) -> float:
    logarithm = math.lgamma(total + 1) - math.lgamma(chosen + 1) - math.lgamma(total - chosen + 1)
    return float(round(math.exp(min(logarithm, 200))))
