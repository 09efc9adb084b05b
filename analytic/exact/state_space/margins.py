"""How far one event can move a queue, and so from which length on the queue behaves alike."""

import math

from queuecheck.analytic.exact.rules.layout import NodeLayout, Queue, StateLayout
from queuecheck.analytic.exact.state_space.occupancy import RepeatingRange


def most_joining(layout: StateLayout, node: NodeLayout) -> int:
    """The most jobs that one event can bring to a node."""
    batches = [inlet.process.source.largest_batch for c in node.classes for inlet in layout.inlets_to(node.index, c)]
    feeders = {feeder.index: feeder for c in node.classes for feeder in layout.feeders.get((node.index, c), ())}
    routed = sum(each.largest_departure * (each.servers if each.holds_finished else 1) for each in feeders.values())
    return max([routed, *batches])


def long_enough(node: NodeLayout, operative: int = 0) -> int:
    """A count of waiting or sharing jobs that no single event can use up, while so many servers are operative."""
    if node.holds_finished or any(queue.shared for queue in node.queues):
        return node.largest_departure + node.servers
    return max(node.largest_departure, node.servers - operative if node.station.global_repair else 0)


def listed_rates(layout: StateLayout, node: int, job_class: int) -> int:
    """The jobs of a class from which on its rate of arrival no longer changes."""
    return max([0, *(len(inlet.process.rates_by_jobs) - 1 for inlet in layout.inlets_to(node, job_class))])


def repeating_range(layout: StateLayout, queue: Queue) -> RepeatingRange | None:
    """The numbers of jobs at which a queue behaves alike, if there are enough of them to be worth treating as one."""
    if not queue.regular:
        return None
    node = layout.nodes[queue.node]
    held = (0 if queue.shared else node.servers) + node.holds_finished * node.servers * node.largest_departure
    drops = [drop.above + 1 for c in queue.classes if (drop := node.classes[c].early_drop)]
    first = max(held + long_enough(node) + 1, *drops, *(listed_rates(layout, queue.node, c) for c in queue.classes))
    if queue.bound is None:
        return RepeatingRange(first, None)
    others = sum(other.bound or 0 for other in node.queues if other is not queue)
    joining = most_joining(layout, node)
    last = int(min(queue.bound, (node.station.capacity or math.inf) - others)) - joining - 1
    return RepeatingRange(first, last) if last - first > joining + held + node.largest_departure else None
