"""What can be told of a chain's size before any state is explored."""

import math
from collections.abc import Mapping

import numpy as np

from queuecheck.analytic.exact.budget import MOST_UNBOUNDED_QUEUES, Budget, TooLargeError, require_levels
from queuecheck.analytic.exact.rules.layout import StateLayout
from queuecheck.analytic.exact.rules.node_layout import MANY, NodeLayout, Queue
from queuecheck.analytic.exact.state_space.margins import listed_rates, most_joining, repeating_range
from queuecheck.model.network import Network

_MOST_NODES = 30
_FIRST_LIMIT = 16
_FIRST_LIMIT_IF_WIDE = 8

LevelChoice = tuple[Queue, dict[Queue, int]]
"""The queue whose jobs are the level, and the lengths at which queues are truncated at first."""


def layout_of(network: Network, timed: bool = False) -> StateLayout:
    if (nodes := sum(bool(s.classes) and s.role == "queue" for s in network.stations.values())) > _MOST_NODES:
        raise TooLargeError(f"the model has {nodes:,} nodes and no closed form, and the limit is {_MOST_NODES}")
    return StateLayout(network, timed)


def level_choices(layout: StateLayout, budget: Budget) -> list[list[LevelChoice]]:
    """The arrangements that are not clearly too large: those that keep finite queues whole, then those that do not."""
    unbounded = [queue for queue in layout.queues if queue.bound is None]
    nodes = [layout.nodes[queue.node] for queue in unbounded]
    if (queues := sum(bool(n.station.servers) and not all(n.patience.values()) for n in nodes)) > MOST_UNBOUNDED_QUEUES:
        raise TooLargeError(
            f"the model has {queues} unbounded queues and no closed form, and the limit is {MOST_UNBOUNDED_QUEUES}"
        )
    roomy = roomy_queues(layout)
    tiers, refusals = [], []
    for long in [unbounded] + [roomy] * (roomy != unbounded):
        levels = [queue for queue in long if queue.regular] or long
        found = []
        for queue in levels or [max(layout.queues, key=lambda queue: (queue.bound, queue.regular))]:
            limits = {other: first_limit(layout, other) for other in long if other is not queue or not queue.regular}
            try:
                require_size(layout, queue, limits, budget)
                found.append((queue, limits))
            except TooLargeError as refusal:
                refusals.append(refusal)
        tiers += [found] * bool(found)
    if not tiers:
        raise refusals[0]
    return tiers


def roomy_queues(layout: StateLayout) -> list[Queue]:
    """Those that are worth truncating. The jobs of a closed class must not vanish."""
    queues = (queue for queue in layout.queues if not layout.nodes[queue.node].closed.issuperset(queue.classes))
    return [queue for queue in queues if queue.bound is None or queue.bound > 2 * first_limit(layout, queue)]


def first_limit(layout: StateLayout, queue: Queue) -> int:
    """Past every change in the rates, which could otherwise hide a second peak of the distribution."""
    node = layout.nodes[queue.node]
    rates = max(listed_rates(layout, queue.node, job_class) for job_class in queue.classes)
    base = _FIRST_LIMIT if len(queue.slots) == 1 else _FIRST_LIMIT_IF_WIDE
    return (
        max(base, 4 * (most_joining(layout, node) % MANY) if queue.slots else 0)
        + rates
        + node.servers * (node.most % MANY or node.least)
        - 1
    )


def require_size(layout: StateLayout, queue: Queue, limits: Mapping[Queue, int], budget: Budget) -> None:
    """Refuse a chain whose widest level is sure to be too wide, or that lists too many levels."""
    phases = least_phases(layout, queue, limits)
    budget.require_phases(phases, at_least=True)
    repeats = None if queue in limits else repeating_range(layout, queue)
    length = limits.get(queue) or queue.bound or 0
    levels = length + 1 if repeats is None else repeats.first + 1 + length - (repeats.last or 0)
    require_levels(levels)
    # The levels of a queue that is not regular, and the first of any queue, are narrower than the widest.
    if queue.regular and len(layout.nodes[queue.node].queues) == 1:
        sizes = [int(phases)] * max(1, levels - layout.nodes[queue.node].servers)
        budget.require_chain(sizes, 1, 1, *((int(phases), repeats.length) if repeats else ()))


def least_phases(layout: StateLayout, level: Queue | None, limits: Mapping[Queue, int]) -> float:
    """A lower bound on the states of the widest level; with no level, on all states."""
    phases = math.prod(float(inlet.process.phases) for inlet in layout.inlets) * _placements(layout)
    phases = max(1.0, phases / (1 + (level.bound or 0))) if level and layout.nodes[level.node].closed else phases
    for node in layout.nodes:
        if node.closed or node.never_holds or node.saturated_class is not None:
            phases *= node.breakdowns.least_states
            continue
        lengths = {queue: limits.get(queue) or queue.bound or node.servers for queue in node.queues}
        ways = [_ways(node, queue, jobs, queue is level) for queue, jobs in lengths.items()]
        shares_room = (node.station.capacity or math.inf) < sum(lengths.values())
        # Servers that are broken have no phase of service, so the two kinds of state do not multiply in full.
        service = max(_service_ways(node, queue, jobs) for queue, jobs in lengths.items())
        phases *= max(node.breakdowns.least_states, service) * (max(ways) if shares_room else math.prod(ways))
    return phases


def _placements(layout: StateLayout) -> float:
    """The ways to spread each closed class over the places that it need not share."""
    ways, populations = 1.0, layout.network.populations
    for name, population in populations.items():
        spreads = np.append(1.0, np.zeros(min(population, 10**6)))
        for (index, job_class), entries in layout.entries.items():
            node = layout.nodes[index]
            room = node.station.room_for(layout.network.class_names[job_class]) or MANY
            if (
                entries == {name}
                and not node.never_holds
                and (room >= sum(populations.values()) or len(node.classes) == 1)
            ):
                for _ in range(
                    node.service[job_class].phases if node.queue_of[job_class].shared and room == MANY else 1
                ):
                    sums = np.minimum(spreads.cumsum(), 1e100)
                    spreads = sums - np.append(np.zeros(min(room + 1, len(sums))), sums[: -room - 1])
        ways *= max(1.0, spreads[-1])
    return ways


def _ways(node: NodeLayout, queue: Queue, jobs: int, is_level: bool) -> float:
    """The states of the jobs that wait or share servers."""
    if len(queue.classes) > 1 and not queue.mix:
        jobs = min(jobs, *(node.classes[job_class].capacity or jobs for job_class in queue.classes))
    if not queue.slots:
        return float(len(queue.classes) ** min(max(0, jobs - node.servers), 100))
    slots = len(queue.slots) - is_level
    if queue.shared or is_level:
        return _choose(jobs + slots, slots)
    return jobs + 1 if max(len(time.ends) for time in node.service.values()) == 1 else max(1, jobs + 1 - node.servers)


def _service_ways(node: NodeLayout, queue: Queue, jobs: int) -> float:
    phases = max(node.service[job_class].phases for job_class in queue.classes)
    return 1.0 if queue.shared else _choose(min(jobs, node.servers) + phases - 1, phases - 1)


def _choose(total: int, chosen: int) -> float:
    logarithm = math.lgamma(total + 1) - math.lgamma(chosen + 1) - math.lgamma(total - chosen + 1)
    return float(round(math.exp(min(logarithm, 200))))
