"""The rules about where jobs can go: open jobs leave, closed jobs stay, tasks are joined, and loops take time."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator

from queuecheck.model.components.routing import Target, by_target
from queuecheck.model.graphs import a_cycle, reachable
from queuecheck.model.spec.fields import ALL
from queuecheck.model.spec.spelling import shown
from queuecheck.model.spec.validation_errors import path
from queuecheck.model.topology import Stay, Topology


def broken_journeys(network: Topology) -> Iterator[str]:
    """Only the first kind of fault is reported, because the later checks would repeat it."""
    for check in (_forks, _escapes, _traps, _timeless_loops, _starts):
        if faults := list(dict.fromkeys(check(network))):
            yield from faults
            return


def _forks(network: Topology) -> Iterator[str]:
    joins = Counter(node.join for node in network.nodes.values())
    for name, node in network.nodes.items():
        if node.fork and joins[name] != 1:
            yield f"{path('nodes', name, 'fork')}: {joins[name]} nodes gather its tasks; give one node join = {name!r}"
        if node.join and not network.nodes[node.join].fork:
            yield f"{path('nodes', name, 'join')}: {node.join!r} is not a fork; name the node that has the key fork"
    stray = "a job that is no task of {!r} can come here, and would wait for ever; route only that fork's tasks here"
    for stay in network.entries:
        if fork := network.nodes[stay.at.node].join:
            yield f"{path('nodes', stay.at.node, 'join')}: {stray.format(fork)}"
    for stay in network.stays if len(joins) > 1 else ():
        depth = len(stay.forks) + bool(network.nodes[stay.at.node].fork)
        if any(fork.node == stay.at.node for fork in stay.forks):
            yield f"{path('nodes', stay.at.node, 'fork')}: its own tasks can come back to it; route them to its join"
        if network.route(*stay.at).function:
            yield f"{path('nodes', stay.at.node, 'routing')}: a function cannot route beside forks; use a table"
        for later in network.onward(stay):
            if (fork := network.nodes[later.at.node].join) and len(later.forks) == depth:
                yield f"{path('nodes', later.at.node, 'join')}: {stray.format(fork)}"


def most_present(network: Topology) -> dict[Target, float]:
    """The most jobs and tasks that can want each node, by class and for `all`; infinite where open jobs come."""
    by_entry: dict[Target, dict[str, float]] = defaultdict(dict)
    for stay in network.stays:
        tasks = math.prod(sum(by_target(network.nodes[fork.node].fork, "").values()) for fork in stay.forks)
        for key in (stay.at, Target(stay.at.node, ALL)):
            most = network.populations.get(stay.entry_class, math.inf) * tasks
            by_entry[key][stay.entry_class] = max(most, by_entry[key].get(stay.entry_class, 0))
    return {key: sum(counts.values()) for key, counts in by_entry.items()}


def _escapes(network: Topology) -> Iterator[str]:
    """Closed jobs and tasks that can leave or be lost."""
    bound = [stay for stay in network.stays if stay.forks or stay.entry_class in network.populations]
    most = most_present(network) if bound else {}
    for stay in bound:
        name, job_class = stay.at
        station = network.stations[name]
        own = station.classes[job_class]
        who = f"a task of {stay.forks[-1].node!r}" if stay.forks else f"a job of the closed class {stay.entry_class!r}"
        harm = ", and so miss its join" * bool(stay.forks)
        if own.exit_probability and not own.route.function:
            yield f"{path('nodes', name, 'routing')}: {who} can leave the network here{harm}; make the routing sum to 1"
        fills = most[stay.at] > (own.capacity or math.inf) or most[Target(name, ALL)] > (station.capacity or math.inf)
        refused = network.can_be_refused(stay.at) and (fills or own.early_drop)
        if own.lost_route.exit_probability and (refused or station.can_lose_admitted(job_class)):
            blocking = 'set when_full = "block-after", or ' if refused and station.when_full == "lose" and fills else ""
            yield f"{path('nodes', name)}: {who} can be lost here{harm}; {blocking}give a lost_routing that sums to 1"


def _traps(network: Topology) -> Iterator[str]:
    """Loops that open jobs or tasks can enter but not leave."""
    feeders = defaultdict(list)
    for stay in network.stays:
        for later in network.onward(stay):
            feeders[later].append(stay)

    def is_out(stay: Stay) -> bool:
        """Whether the job can leave here or, if it is closed, end its cycle."""
        if stay.entry_class in network.populations:
            return network.classes[stay.entry_class].reference == stay.at.node
        return not stay.forks and network.stations[stay.at.node].classes[stay.at.job_class].exit_probability > 0

    leaving = reachable(filter(is_out, network.stays), feeders.__getitem__)
    trapped: dict[str, list[Stay]] = defaultdict(list)
    for stay in network.stays:
        if stay not in leaving:
            trapped[stay.entry_class].append(stay)
    for job_class, stays in trapped.items():
        inside = {stay.at.node for stay in stays}
        nodes = [name for name in network.nodes if name in inside]
        jobs = "jobs" if job_class == ALL else f"jobs of class {job_class!r}"
        remedy = "make the routing of one of them sum to less than 1"
        if any(stay.forks for stay in stays):
            remedy = "route the tasks on to their join"
        elif job_class in network.populations:
            remedy = "route them back to their reference node"
        yield f"{path('nodes', nodes[-1], 'routing')}: {jobs} can never leave the nodes {shown(nodes)}; {remedy}"


def _timeless_loops(network: Topology) -> Iterator[str]:
    at_once: dict[Target, list[Target]] = defaultdict(list)
    for stay in network.stays:
        own = network.stations[stay.at.node].classes[stay.at.job_class]
        impatient = own.patience is not None and own.patience.is_zero
        if own.lost_route.shares and (impatient or network.can_be_refused(stay.at)):
            at_once[stay.at] += own.lost_route.shares
        if own.service.is_zero and not own.route.function:
            served = {target.node for target in (*own.route.shares, *own.tasks)}
            at_once[stay.at] += [later.at for later in network.onward(stay) if later.at.node in served]
    if loop := a_cycle(at_once):
        yield (
            f"{path('nodes', loop[0].node)}: a job can go round {' → '.join(each.node for each in [*loop, loop[0]])} "
            "in no time; put a node that takes time in the loop, or send lost jobs on as another class that leaves"
        )


def _starts(network: Topology) -> Iterator[str]:
    placed: Counter[str] = Counter()
    present: Counter[Target] = Counter()
    for stay, count in network.initial_jobs.items():
        placed[stay.entry_class] += count
        present.update(dict.fromkeys([stay.at, Target(stay.at.node, ALL)], count))
    for (name, job_class), count in present.items():
        if count > (room := network.stations[name].room_for(job_class) or count):
            yield f"{path('nodes', name)}: {count:,} jobs start here, where {room:,} fit; lower initial_jobs"
    for name, population in network.populations.items():
        if placed[name] < population:
            yield (
                f"{path('classes', name, 'population')}: the nodes on its routes have room for {placed[name]:,} of its "
                f"{population:,} jobs; lower it, or raise a capacity"
            )
