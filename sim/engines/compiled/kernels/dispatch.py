"""Where a job goes: the choice among the targets of a route, and the way through routers."""

from queuecheck.sim.engines.compiled.kernels.core.variates import pick_index, uniform
from queuecheck.sim.engines.compiled.kernels.core.visits import note_arrival, note_start, note_visit
from queuecheck.sim.engines.compiled.numba_extension import inlined, kernel
from queuecheck.sim.engines.compiled.records.codes import UNLIMITED, Has, Rule
from queuecheck.sim.engines.compiled.records.state import Job, Net, Node, Route, StationClass
from queuecheck.sim.engines.tallies import ClassTally, Outcome


@inlined
def _is_down(to: StationClass) -> bool:
    return bool(to) and to.node.operative.level == to.node.in_overtime


@kernel
def _among_operative(route: Route, drawn: int) -> int:
    """In place of a node that is down, by the probabilities of the others."""
    total = 0.0
    for index in range(len(route.targets)):
        if route.targets[index] and not _is_down(route.targets[index]):
            total += route.options[index].value
            if uniform(route.generator) * total < route.options[index].value:
                drawn = index
    return drawn


@kernel
def _next_in_turn(route: Route) -> int:
    count, turn = len(route.targets), route.turn
    for _ in range(count):  # if all are down, this comes round to the same one
        if not (route.skip_down and _is_down(route.targets[turn.next])):
            break
        turn.next = (turn.next + 1) % count
    chosen, turn.next = turn.next, (turn.next + 1) % count
    return chosen


@kernel
def _shortest(route: Route, home: Node, skip_down: bool) -> int:
    """The options are shuffled as far as they are looked at, which also breaks the ties. -1 if all are left out."""
    options, best, fewest, wanted = route.options, -1, UNLIMITED, route.among
    for place in range(len(options)):
        other = options[place + int(uniform(route.generator) * (len(options) - place))]
        index, other.index = other.index, options[place].index
        options[place].index = index
        to = route.targets[index]
        if not (skip_down and _is_down(to)):
            jobs = to.node.jobs - (to.node is home)
            if jobs < fewest:
                best, fewest = index, jobs
            wanted -= 1
            if wanted == 0:
                break
    return best


@kernel
def _choose_by_state(route: Route, home: Node) -> int:
    if route.rule == Rule.ROUND_ROBIN:
        return _next_in_turn(route)
    if route.rule == Rule.SHORTEST_QUEUE:
        best = _shortest(route, home, route.skip_down)
        return best if best >= 0 else _shortest(route, home, False)
    drawn = pick_index(route.options, route.generator)
    return _among_operative(route, drawn) if _is_down(route.targets[drawn]) else drawn


@inlined
def _choose(route: Route, home: Node) -> int:
    if Has.DISPATCH and route.by_state:
        return _choose_by_state(route, home)
    return pick_index(route.options, route.generator)


@inlined
def next_stop(route: Route, home: Node) -> StationClass:
    """None for the exit. `home` is the node that still counts the job, if any does."""
    return route.targets[_choose(route, home)] if route.branches else route.only


@kernel
def find_way(job: Job, to: StationClass, home: Node) -> StationClass:
    """From the router `to` to a destination. The job remembers the way, to visit the routers when it moves."""
    job.router, job.way, digit = to, 0, 1
    while to and to.node.is_router:
        index = _choose(to.route, home)
        job.way += digit * index
        digit *= len(to.route.targets)
        to = to.route.targets[index]
    return to


@inlined
def destination(job: Job, to: StationClass, home: Node) -> StationClass:
    return find_way(job, to, home) if Has.ROUTERS and to and to.node.is_router else to


@kernel
def visit_routers(net: Net, job: Job) -> None:
    router, job.router = job.router, net.no_class
    while router and router.node.is_router:
        targets = router.route.targets
        to = targets[job.way % len(targets)]
        job.way //= len(targets)
        job.station_class = router
        note_arrival(net, job)
        note_start(net, job)
        note_visit(net, job, Outcome.MOVED if to else Outcome.EXITED)
        router.sums[ClassTally.ROUTED] += 1
        router.sums[ClassTally.COMPLETED] += 1
        router.sums[ClassTally.EXITED] += not to
        router = to
