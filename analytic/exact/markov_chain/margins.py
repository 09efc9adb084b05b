"""How far one event can move a line, and so from which length on the line behaves alike."""

import math

from queuecheck.analytic.exact.markov_chain.occupancy import Stretch
from queuecheck.analytic.exact.markov_chain.rules.plan import Line, NodePlan, Plan


def most_joining(plan: Plan, node: NodePlan) -> int:
    """The most jobs that one event can bring to a node."""
    batches = [inlet.stream.source.largest_batch for c in node.classes for inlet in plan.inlets_to(node.index, c)]
    feeders = {feeder.index: feeder for c in node.classes for feeder in plan.feeders.get((node.index, c), ())}
    routed = sum(each.largest_departure * (each.servers if each.holds_finished else 1) for each in feeders.values())
    return max([routed, *batches])


def long_enough(node: NodePlan, operative: int = 0) -> int:
    """A count of waiting or sharing jobs that no single event can use up, while so many servers are operative."""
    if node.holds_finished or any(line.shared for line in node.lines):
        return node.largest_departure + node.servers
    return max(node.largest_departure, node.servers - operative if node.station.global_repair else 0)


def listed_rates(plan: Plan, node: int, job_class: int) -> int:
    """The jobs of a class from which on its rate of arrival no longer changes."""
    return max([0, *(len(inlet.stream.rates_by_jobs) - 1 for inlet in plan.inlets_to(node, job_class))])


def stretch_of(plan: Plan, line: Line) -> Stretch | None:
    """The numbers of jobs at which a line behaves alike, if there are enough of them to be worth treating as one."""
    if not line.regular:
        return None
    node = plan.nodes[line.node]
    held = (0 if line.shared else node.servers) + node.holds_finished * node.servers * node.largest_departure
    drops = [drop.above + 1 for c in line.classes if (drop := node.classes[c].early_drop)]
    first = max(held + long_enough(node) + 1, *drops, *(listed_rates(plan, line.node, c) for c in line.classes))
    if line.bound is None:
        return Stretch(first, None)
    others = sum(other.bound or 0 for other in node.lines if other is not line)
    joining = most_joining(plan, node)
    last = int(min(line.bound, (node.station.capacity or math.inf) - others)) - joining - 1
    return Stretch(first, last) if last - first > joining + held + node.largest_departure else None
