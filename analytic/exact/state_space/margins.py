"""How far one event can move a queue, and so from which length on the queue behaves alike."""

from queuecheck.analytic.exact.rules.layout import StateLayout
from queuecheck.analytic.exact.rules.node_layout import MANY, NodeLayout, Queue
from queuecheck.analytic.exact.state_space.occupancy import RepeatingRange

_LONGEST_CASCADE = 4


def most_joining(layout: StateLayout, node: NodeLayout, depth: int = 0) -> int:
    """The most jobs that one event can bring to a node; MANY or more if that is not known."""
    if depth > _LONGEST_CASCADE:
        return MANY
    batches = [inlet.process.source.largest_batch for c in node.classes for inlet in layout.inlets_to(node.index, c)]
    joining = node.servers * node.largest_departure * (node.saturated_class is not None)
    for feeder in {each for c in node.classes for each in layout.feeders[node.index, c]}:
        if feeder.instant_classes:
            joining += most_joining(layout, feeder, depth + 1) + _most_held(feeder)
        else:
            joining += feeder.largest_departure * (feeder.servers if feeder.holds_finished else 1)
    for loser in {each for c in node.classes for each in layout.losers[node.index, c]}:
        together = _most_held(loser) if loser.station.shares_servers else loser.servers * loser.largest_departure
        stopped = any("lost" in loser.station.interruption_policies(name) for name in loser.station.classes)
        joining += most_joining(layout, loser, depth + 1) + together * stopped
    return joining + max(batches, default=0) if _cascades(layout, node) else max([joining, *batches])


def _cascades(layout: StateLayout, node: NodeLayout) -> bool:
    """Whether an arrival from outside can bring other jobs with it."""
    senders = (each for job_class in node.classes for each in layout.feeders[node.index, job_class])
    return any(layout.losers[node.index, c] for c in node.classes) or any(each.instant_classes for each in senders)


def _most_held(node: NodeLayout) -> int:
    return 0 if node.never_holds else sum(queue.bound or MANY for queue in node.queues)


def long_enough(layout: StateLayout, node: NodeLayout, operative: int = 0) -> int:
    """A count of waiting or sharing jobs that no single event can use up, while so many servers are operative."""
    station = node.station
    pushed = most_joining(layout, node) if any(node.pushes_out.values()) else 0
    if node.most > 1 or pushed or station.shifts or station.outages:
        return (node.servers + pushed) * node.largest_departure + node.largest_departure + pushed
    if node.holds_finished or station.shares_servers:
        return node.largest_departure + node.servers
    return max(node.largest_departure, node.servers - operative if station.global_repair else 0)


def listed_rates(layout: StateLayout, node: int, job_class: int) -> int:
    """The jobs of a class from which on its rate of arrival no longer changes."""
    return max([0, *(len(inlet.process.rates_by_jobs) - 1 for inlet in layout.inlets_to(node, job_class))])


def repeating_range(layout: StateLayout, queue: Queue) -> RepeatingRange | None:
    """The numbers of jobs at which a queue behaves alike, if there are enough of them to be worth treating as one."""
    node = layout.nodes[queue.node]
    if not queue.regular or node.closed.intersection(queue.classes):
        return None
    in_service = node.servers * (1 if node.most == 1 else node.largest_departure * len(node.queues))
    held = (0 if queue.shared else in_service) + node.holds_finished * node.servers * node.largest_departure
    drops = [drop.above + 1 for c in queue.classes if (drop := node.classes[c].early_drop)]
    rates = (listed_rates(layout, queue.node, job_class) for job_class in queue.classes)
    first = max(held + long_enough(layout, node) + 1, *drops, *rates)
    if queue.bound is None:
        return RepeatingRange(first, None)
    others = sum(other.bound or 0 for other in node.queues if other is not queue)
    joining = most_joining(layout, node)
    last = min(queue.bound, (node.station.capacity or MANY) - others) - joining - 1
    return RepeatingRange(first, last) if last - first > joining + held + node.largest_departure else None
