"""How jobs come to nodes and leave them: dispatch, admission, loss and blocking."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import combinations, groupby

from queuecheck.analytic.exact.rules.jobs import EXIT, NOWHERE, Finished, Job, Path, Stop
from queuecheck.analytic.exact.rules.node_layout import Route
from queuecheck.analytic.exact.rules.node_state import NodeState
from queuecheck.analytic.exact.rules.step import Extra, Step
from queuecheck.analytic.totals import Tally


def path_by(step: Step, route: Route) -> Path:
    path = [_dispatch(step, route)]
    while path[-1] != EXIT and (node := step.layout.nodes[path[-1].node]).station.role == "router":
        path.append(_dispatch(step, node.routes[path[-1].job_class]))
    return tuple(path)


def with_paths(step: Step, routes: Mapping[int, Route], jobs: list[Job]) -> Iterator[tuple[Job, Path]]:
    """Each is drawn as its job comes to move, unless only the number of like jobs that go each way can matter."""
    for job, together in groupby(jobs):
        route, number = routes[job.job_class], len(list(together))
        if number > 1 and route.in_any_order and not (step.tagging and step.tagging.isolated):
            options = [*route.shares, *[(EXIT, route.leaving)] * bool(route.leaving)]
            yield from ((job, (stop,)) for stop in step.chance.deal(number, options))
        else:
            yield from ((job, path_by(step, route)) for _ in range(number))


def _dispatch(step: Step, route: Route) -> Stop:
    if not route.shares or (step.tagging and step.tagging.isolated) or not step.chance.happens(1 - route.leaving):
        return EXIT
    shares = route.shares
    if route.skips_down:
        shares = [(stop, share) for stop, share in shares if step.view(stop.node).breakdowns.operative] or shares
    stops = [stop for stop, _ in shares]
    if route.turn != NOWHERE:
        turn, size = step.read(route.turn), len(route.shares)
        turn = next(each % size for each in range(turn, turn + size) if route.shares[each % size][0] in stops)
        step.written[route.turn] = (turn + 1) % size
        return route.shares[turn][0]
    if route.sample:
        jobs, wins = {stop: step.view(stop.node).present() for stop in stops}, dict.fromkeys(stops, 0.0)
        for sample in combinations(stops, min(route.sample, len(stops))):
            fewest = min(map(jobs.__getitem__, sample))
            for stop in (tied := [stop for stop in sample if jobs[stop] == fewest]):
                wins[stop] += 1 / len(tied)
        shares = [(stop, share) for stop, share in wins.items() if share]
    return step.chance.pick_by(shares)


def enter(step: Step, job_class: int, size: int, path: Path, forced: bool = False) -> None:
    """A batch comes from outside. Jobs that are `forced` are known to fit, meet no early drop, and count singly."""
    jobs, stop, gone = step.tag_among([Job(job_class)] * size, None, job_class), path[-1], list[Job]()
    _pass_routers(step, path, size)
    if stop == EXIT:
        for job in jobs:
            _exit(step, job, path[-2])
    else:
        node = step.view(stop.node)
        fitting = size if forced else 0 if _dropped(step, stop) else node.room(stop.job_class, size)
        gone = _offer(step, stop, jobs, fitting * (fitting == size or node.layout.station.admission == "partial"))
    if any(job.tagged for job in gone):
        step.chance.weight = 0  # the network did not admit the job that was to be followed
    if forced and stop != EXIT:
        step.tallies += [(Tally.BATCHES, *stop, size - 1), (Tally.OUTSIDE_BATCHES, stop.node, job_class, size - 1)]
    counted = (Tally.OUTSIDE, size), (Tally.ENTERED, size - len(gone))
    for tally, amount in (*counted, (Tally.OUTSIDE_BATCHES, 1), (Tally.OUTSIDE_CUT, bool(gone))):
        step.tallies.append((tally, path[0].node, job_class, amount))


def send_on(step: Step, index: int, jobs: list[Job], server: int, served_class: int) -> None:
    """Route the jobs that have completed at a node, one by one. Those that are blocked hold the server."""
    node = step.changing(index)
    node.departing = jobs[1:]
    for job, path in with_paths(step, node.layout.routes, jobs):
        _send(step, node, job, path, server, served_class)
        node.departing = node.departing[1:]


def _send(step: Step, node: NodeState, job: Job, path: Path, server: int, served_class: int) -> None:
    index, stop, fits = node.layout.index, path[-1], True
    if stop not in (EXIT, (index, job.job_class)):
        target = step.view(stop.node)
        if _dropped(step, stop):
            fits = False
        elif not (fits := bool(target.room(stop.job_class))) and stop.node != index and target.layout.blocks:
            node.finished.append(Finished(job, server, served_class, path))
            if node.layout.has_rivals:
                step.written[step.layout.blocked_order] = (*step.read(step.layout.blocked_order), index)
            return
    _move(step, index, job, path, fits)


def release_blocked(step: Step) -> None:
    """Let the blocked jobs move that have room, the one blocked longest first."""
    while found := next(_with_room(step), None):
        finished = _unblock(step, *found)
        _move(step, found[0], finished.job, finished.path, True)


def _with_room(step: Step) -> Iterator[tuple[int, int]]:
    """(node, place) of each such job. Only a node that has changed can have made room."""
    nodes = {index for index, node in step.changed.items() if node.finished}
    nodes.update(*(node.layout.held_feeders for node in step.changed.values() if node.was_full))
    rivals = {index for index in nodes if step.layout.nodes[index].has_rivals}
    turns = [index for index in step.read(step.layout.blocked_order) if index in rivals] if rivals else []
    passed = Counter[int]()
    turns += [index for index in sorted(nodes - rivals) for _ in step.view(index).finished]
    for index in turns:
        target, job_class = step.view(index).finished[passed[index]].path[-1]
        if target in step.changed and step.view(target).room(job_class):
            yield index, passed[index]
        passed[index] += 1


def _unblock(step: Step, index: int, place: int) -> Finished:
    if step.layout.nodes[index].has_rivals:
        order = step.read(step.layout.blocked_order)
        turn = [turn for turn, each in enumerate(order) if each == index][place]
        step.written[step.layout.blocked_order] = order[:turn] + order[turn + 1 :]
    return step.changing(index).finished.pop(place)


def _move(step: Step, index: int, job: Job, path: Path, fits: bool) -> None:
    step.tallies.append((Tally.COMPLETED, index, job.job_class, 1))
    job = step.end_tag(job, index, Tally.COMPLETED)
    if (origin := step.layout.nodes[index].ends_cycle.get(job.job_class)) is not None:
        (job,) = step.tag_among([step.end_tag(job, index, Tally.COMPLETED, of_network=True)], None, origin)
    _pass_routers(step, path, 1)
    if path[-1] == EXIT:
        _exit(step, job, path[-2] if len(path) > 1 else Stop(index, job.job_class))
    else:
        _offer(step, path[-1], [job], int(fits))


def _exit(step: Step, job: Job, last: Stop) -> None:
    step.tallies.append((Tally.EXITED, *last, 1))
    step.end_tag(job, last.node, Tally.COMPLETED, of_network=True)


def _pass_routers(step: Step, path: Path, jobs: int) -> None:
    for router in path[:-1]:
        step.tallies += [(tally, *router, jobs) for tally in (Tally.OFFERED, Tally.ADMITTED, Tally.COMPLETED)]
        step.tallies.append((Tally.BATCHES, *router, 1))


def _dropped(step: Step, stop: Stop) -> bool:
    node = step.view(stop.node)
    drop = node.layout.classes[stop.job_class].early_drop
    return drop is not None and node.jobs_of(stop.job_class) > drop.above and step.chance.happens(drop.probability)


def _offer(step: Step, stop: Stop, jobs: list[Job], admitted: int) -> list[Job]:
    """Admit the first jobs of a batch and lose the rest. Returns those of the rest that no other node admits."""
    step.moved += len(jobs)
    counted = (Tally.OFFERED, len(jobs)), (Tally.ADMITTED, admitted), (Tally.BATCHES, 1)
    step.tallies += [(tally, *stop, amount) for tally, amount in (*counted, (Tally.CUT, admitted < len(jobs)))]
    if admitted:
        _admit(step, stop, jobs[:admitted])
    return lose(step, stop.node, [job._replace(job_class=stop.job_class) for job in jobs[admitted:]], present=False)


def _admit(step: Step, stop: Stop, jobs: list[Job]) -> None:
    node, job_class = step.changing(stop.node), stop.job_class
    if (queue := node.layout.queue_of[job_class]) in step.limits and job_class not in node.layout.closed:
        room = step.limits[queue] - node.jobs_in(queue)
        step.tallies.append((Extra.VANISHED, *stop, len(jobs) > room))
        jobs = [job for place, job in enumerate(jobs) if place < room or job.tagged]
    jobs = step.tag_among(jobs, *stop)
    if not node.layout.pushes_out[job_class]:
        node.join(jobs, job_class)
        return
    for job in jobs:
        pushed = [] if node.room(job_class, pushing=False) else [_push_out(step, node, job_class)]
        node.join([job], job_class)
        lose(step, stop.node, pushed)


def _push_out(step: Step, node: NodeState, job_class: int) -> Job:
    """Remove the newest job of the worst priority. Where jobs have no ages, the last one found is the newest."""
    layout = node.layout
    blocked = [(each.job, partial(_unblocked_job, step, layout.index, n)) for n, each in enumerate(node.finished)]
    found: list[tuple[Job, Callable[[], Job]]] = [*blocked, *node.removals(step.chance)]
    weaker = [pair for pair in reversed(found) if pair[0].job_class in layout.pushes_out[job_class]]
    return max(weaker, key=lambda pair: (layout.classes[pair[0].job_class].priority, pair[0].age))[1]()


def _unblocked_job(step: Step, index: int, place: int) -> Job:
    return _unblock(step, index, place).job


def lose(step: Step, index: int, jobs: list[Job], *ways: Tally, present: bool = True) -> list[Job]:
    """Count jobs as lost at a node, and send them along its lost routing. Returns those that no other node admits."""
    gone, routes = [], step.layout.nodes[index].lost_routes
    for job, path in with_paths(step, routes, jobs):
        counted = Tally.LOST, *ways, *[Extra.WAITED] * (present and job.new)
        step.tallies += [(tally, index, job.job_class, 1) for tally in counted]
        job = step.end_tag(job, index, Tally.LOST, *ways) if present else job
        _pass_routers(step, path, 1)
        if (stop := path[-1]).node == NOWHERE:
            step.tallies += [
                (way, index, job.job_class, 1) for way in (Extra.LEFT_UNSERVED, *[Extra.LEFT_IMPATIENT] * len(ways))
            ]
            step.end_tag(job, index, Tally.LOST, *ways, of_network=True)
            gone.append(job)
        else:
            fits = not _dropped(step, stop) and step.view(stop.node).room(stop.job_class)
            gone += _offer(step, stop, [job], int(fits))
    return gone
