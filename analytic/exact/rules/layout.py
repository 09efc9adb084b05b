"""What a state of a network must remember, worked out once from the model.

A state is a list of *counts*, and a *configuration* for each *part*. The counts hold the jobs of which nothing but
their number matters: those that wait untouched in a queue, and those that share servers. The parts are the nodes, the
phases of the sources, the turns of round robins, and last the order of the blocked jobs.
"""

import math
from collections import defaultdict
from functools import cached_property
from typing import NamedTuple

from queuecheck.analytic.exact.chain_support import require_visited_crews
from queuecheck.analytic.exact.rules.chance import Options
from queuecheck.analytic.exact.rules.jobs import NOWHERE, UNSEEN, Job, Stop
from queuecheck.analytic.exact.rules.node_layout import AHEAD, MANY, NodeLayout, Queue, Route
from queuecheck.analytic.exact.rules.timers import FRESH, SourceRules
from queuecheck.model.components import routing
from queuecheck.model.errors import UnsupportedError
from queuecheck.model.network import Network
from queuecheck.model.spec.validation_errors import Place, path


class Inlet(NamedTuple):
    process: SourceRules
    job_class: int
    route: Route
    part: int


class StateLayout:
    """With `timed`, runs start as the model says. Otherwise only the closed classes' jobs are there at the start."""

    def __init__(self, network: Network, timed: bool = False) -> None:
        self.network, names = network, network.class_names
        stations = [station for station in network.stations.values() if station.classes]
        require_visited_crews(network)
        self._numbers = {station.name: index for index, station in enumerate(stations)}
        sources = {name: each for name, each in network.sources.items() if not (each.is_silent or each.is_saturated)}
        # Room for one class, or room that is made by force, lets the order of moves at one node tell on another.
        blocking = (station for station in stations if station.when_full != "lose")
        self._tangled = any(s.push_out or any(own.capacity for own in s.classes.values()) for s in blocking)
        self._turns: dict[Place, int] = {}
        self.parts = len(stations) + len(sources)
        self.nodes = [NodeLayout(network, station, index, self._route) for index, station in enumerate(stations)]
        self.inlets = [
            Inlet(SourceRules(name, source), names.index(network.class_of(source)), self._route(route), part)
            for part, (name, source) in enumerate(sources.items(), start=len(stations))
            for route in [network.source_routes[name]]
        ]
        self.blocked_order, self.parts = self.parts, self.parts + 1
        self.initial_jobs = [
            (self._stop(stay.at), names.index(stay.entry_class), jobs)
            for stay, jobs in network.initial_jobs.items()
            if timed or stay.entry_class in network.populations
        ]
        self._link_nodes()
        self.slots = AHEAD + 1
        for node in self.nodes:
            self._add_queues(node)
        self.queues = [queue for node in self.nodes for queue in node.queues]

    @cached_property
    def can_stick(self) -> bool:
        """Whether some states might never be left, or jobs might wait for ever."""
        return any(node.held_by or node.blocked_by or node.closed or node.least > 1 for node in self.nodes)

    def _stop(self, target: routing.Target) -> Stop:
        return Stop(self._numbers[target.node], self.network.class_names.index(target.job_class))

    def _route(self, route: routing.Route) -> Route:
        if route.rule == "round-robin" and route.turn not in self._turns:
            self._turns[route.turn], self.parts = self.parts, self.parts + 1
        stations = [self.network.stations[target.node] for target in route.shares]
        onward = any(s.role == "router" or any(own.lost_route.shares for own in s.classes.values()) for s in stations)
        return Route(
            shares=[(self._stop(target), share) for target, share in route.shares.items()],
            leaving=route.exit_probability,
            sample=(route.among or len(route.shares)) * (route.rule == "shortest-queue"),
            skips_down=route.skip_down,
            turn=self._turns[route.turn] if route.rule == "round-robin" else NOWHERE,
            ends=list(map(self._stop, self.network.destinations(route.shares))),
            in_any_order=route.is_markovian and len(route.by_node) == len(stations) and not (onward or self._tangled),
        )

    def _link_nodes(self) -> None:
        network, nodes = self.network, self.nodes
        self.feeders: dict[tuple[int, int], list[NodeLayout]] = defaultdict(list)
        """The nodes that route jobs there, the node itself included."""
        self.losers: dict[tuple[int, int], list[NodeLayout]] = defaultdict(list)
        """The nodes whose lost jobs go there."""
        routes = [inlet.route for inlet in self.inlets]
        for node in nodes:
            routes += node.routes.values()
            for senders, own in ((self.feeders, node.routes), (self.losers, node.lost_routes)):
                for stop in {stop for route in own.values() for stop in route.ends if node.station.role == "queue"}:
                    senders[stop].append(node)
            crew = [other.index for other in nodes if node.station.crew and other.station.crew == node.station.crew]
            node.crew = crew if len(crew) > 1 else []
            node.held_feeders = [other.index for other in nodes if node.index in other.held_by]
            for blocker in {stop.node for stops in node.blocked_by.values() for stop in stops}:
                nodes[blocker].blocks_before.append(node.index)
        self._compared = {stop.node for route in routes if route.sample for stop, _ in route.shares}
        for node in nodes:
            node.has_rivals = self._tangled or any(len(nodes[target].held_feeders) > 1 for target in node.held_by)
        self.entries: dict[Stop, set[str]] = defaultdict(set)
        """The classes in which the jobs there may have entered."""
        for stay in network.stays:
            self.entries[stop := self._stop(stay.at)].add(stay.entry_class)
            if stay.entry_class in network.populations:
                nodes[stop.node].closed.add(stop.job_class)
        for stop, (name, *others) in self.entries.items():
            node = nodes[stop.node]
            if name in network.populations and network.classes[name].reference == node.station.name:
                node.ends_cycle |= (
                    {} if others or node.station.role == "router" else {stop.job_class: network.class_names.index(name)}
                )
        for name, source in network.sources.items():
            for stop in map(self._stop, network.source_routes[name].shares if source.is_saturated else ()):
                nodes[stop.node].saturated_class = stop.job_class

    def inlets_to(self, node: int, job_class: int) -> list[Inlet]:
        return [inlet for inlet in self.inlets if (node, job_class) in inlet.route.ends]

    def senders(self, node: int, job_class: int) -> list[NodeLayout]:
        """The nodes from which jobs come there, served or lost."""
        return self.feeders[node, job_class] + self.losers[node, job_class]

    def comes_singly(self, node: int | None, job_class: int) -> bool:
        """Whether jobs come to a node, or to the network, only as one batch in an event of a source."""
        if node is None:
            closed = self.network.class_names[job_class] in self.network.populations
            return not closed and all(each.saturated_class != job_class for each in self.nodes)
        return self.nodes[node].saturated_class != job_class and not self.senders(node, job_class)

    def _add_queues(self, node: NodeLayout) -> None:
        station, names = node.station, self.network.class_names
        ranks = {job_class: own.rank * bool(station.servers) for job_class, own in node.classes.items()}
        for rank in sorted(set(ranks.values())):
            classes = tuple(job_class for job_class in ranks if ranks[job_class] == rank)
            name = path("nodes", station.name)
            if len(classes) < len(ranks):
                name += f" ({', '.join(names[job_class] for job_class in classes)})"
            shared = node.classes[classes[0]].pooled or station.discipline == "processor-sharing" or not station.servers
            queue = Queue(node.index, rank, classes, name, shared, self._bound(node, classes))
            policies = {str(policy) for c in classes for policy in station.interruption_policies(names[c])}
            (self._count_sharers if shared else self._count_waiting)(node, queue, policies)
            patient = any(node.patience[job_class] for job_class in classes)
            queue.regular &= not (patient or node.instant_classes or node.most == MANY or node.index in self._compared)
            node.queues.append(queue)
            node.queue_of |= dict.fromkeys(classes, queue)

    def _bound(self, node: NodeLayout, classes: tuple[int, ...]) -> int | None:
        if node.never_holds:
            return 1
        given = sum(jobs for stop, _, jobs in self.initial_jobs if stop.node == node.index)
        own = sum(min(node.classes[c].capacity or math.inf, self._shut_off_at(node, c) + given) for c in classes)
        entries = set().union(*(self.entries[Stop(node.index, job_class)] for job_class in classes))
        population = sum(self.network.populations.get(name, math.inf) for name in entries)
        bound = min(own, population, node.station.capacity or math.inf)
        return None if bound >= MANY else max(1, int(bound))

    def _shut_off_at(self, node: NodeLayout, job_class: int) -> float:
        """The most jobs of a class, where its arrivals cease altogether at some length."""
        inlets = self.inlets_to(node.index, job_class)
        batches = [inlet.process.source.largest_batch for inlet in inlets]
        saturated = 2 * node.servers * node.largest_departure * (node.saturated_class == job_class)
        if job_class in node.impatient_classes and not node.station.shares_servers:
            return 2 * node.servers * node.largest_departure
        if (drop := node.classes[job_class].early_drop) and drop.probability >= 1:
            return drop.above + max(batches, default=1) + saturated
        routed = any(sender is not node or len(node.classes) > 1 for sender in self.senders(node.index, job_class))
        direct = all(inlet.route.shares[0][0].node == node.index for inlet in inlets)
        if routed or not direct or not all(inlet.process.rates_by_jobs[-1:] == (0,) for inlet in inlets):
            return math.inf
        return max([saturated, *(len(i.process.rates_by_jobs) - 2 + n for i, n in zip(inlets, batches, strict=True))])

    def _new_slots(self, jobs: list[Job]) -> dict[Job, int]:
        self.slots += len(jobs)
        return {job: slot for slot, job in enumerate(jobs, start=self.slots - len(jobs))}

    def _count_sharers(self, node: NodeLayout, queue: Queue, policies: set[str]) -> None:
        jobs = [Job(c, phase=phase) for c in queue.classes for phase in range(node.service[c].phases)]
        jobs += [Job(c, phase) for c in queue.classes if (time := node.patience[c]) for phase in range(time.phases)]
        queue.slots = self._new_slots(jobs)
        queue.regular = len(jobs) == 1 and "lost" not in policies and bool(node.station.servers)
        if len(jobs) > 1 and node.station.servers and node.gives_companions(queue):
            raise UnsupportedError(
                f"at {queue.name}, service_batch takes pooled jobs in order of arrival, and their times have phases"
            )

    def _count_waiting(self, node: NodeLayout, queue: Queue, policies: set[str]) -> None:
        station, single, patience = node.station, len(queue.classes) == 1, node.patience[queue.classes[0]]
        if not node.keeps_ages and (patience is None or patience.phases == 1):
            queue.mix = () if single else self._independent_mix(node, queue)
            if single or queue.mix:
                queue.slots = self._new_slots([Job(queue.classes[0] if single else UNSEEN, 0 if patience else FRESH)])
                # In random order, a job that comes as a server is freed has a chance that falls with the length.
                routed = any(self.senders(node.index, job_class) for job_class in queue.classes)
                queue.regular = not (station.discipline == "random" and routed)
        patient = any(node.patience[job_class] for job_class in queue.classes)
        queue.takes_back = node.in_order and node.most == 1 and not (queue.mix or patient)
        kinds, speeds = len(set(node.breakdowns.kinds)), len(set(node.breakdowns.speeds))
        displaced = station.discipline == "preemptive" and queue.rank > 0
        pushed = any(job_class in weaker for weaker in node.pushes_out.values() for job_class in queue.classes)
        steady = (speeds == 1 or not station.migrate) and not (displaced or pushed or station.shifts)
        alike = single and node.most == 1 and not (patient and node.blocked_by)
        queue.undisturbed = steady and (policies <= {"lost"} or not station.migrate)
        queue.undisturbed &= not (station.interrupted == "finish" and node.blocked_by) and not node.instant_classes
        if alike and node.service[queue.classes[0]].phases == 1:
            by_speed = station.migrate and not pushed and station.interrupted != "finish"
            queue.unordered = (
                steady or (kinds == 1 and station.interrupted != "finish") or (by_speed and kinds == speeds)
            )
            # Whichever of several like servers is left with a job by a shift, the same follows.
            queue.unordered |= bool(station.shifts) and by_speed and not displaced and station.fails == "always"
        else:
            queue.unordered = queue.undisturbed or (steady and alike and policies <= {"resample"})
        queue.unordered &= not node.keeps_ages

    def _independent_mix(self, node: NodeLayout, queue: Queue) -> Options[int]:
        """The classes' shares, if each job's class is independent of all that happens before it leaves the queue."""
        rates = []
        for job_class in queue.classes:
            own, inlets, stop = node.classes[job_class], self.inlets_to(node.index, job_class), (node.index, job_class)
            special = own.capacity or own.early_drop or node.station.push_out or job_class in node.blocked_by
            if special or node.patience[job_class] != node.patience[queue.classes[0]]:
                return ()
            if not self.comes_singly(*stop) or any(start == stop for start, _, _ in self.initial_jobs):
                return ()
            for route, source in ((inlet.route, inlet.process.source) for inlet in inlets):
                chosen = route.sample or route.skips_down or route.turn != NOWHERE
                if chosen or [*dict(route.shares)] != route.ends or not source.is_poisson or source.batch != {1: 1}:
                    return ()
            rates.append(
                sum(inlet.process.source.batch_rate() * dict(inlet.route.shares)[Stop(*stop)] for inlet in inlets)
            )
        return [(c, rate / math.fsum(rates)) for c, rate in zip(queue.classes, rates, strict=True) if rate]
