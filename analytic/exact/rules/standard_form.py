"""The one form that a node takes after an event, for all states that differ only in what cannot matter."""

from collections import defaultdict
from collections.abc import Callable

from queuecheck.analytic.exact.rules.chance import Chance
from queuecheck.analytic.exact.rules.jobs import NOWHERE, Job
from queuecheck.analytic.exact.rules.node_layout import AHEAD, Queue
from queuecheck.analytic.exact.rules.node_state import NodeConfiguration, NodeState
from queuecheck.analytic.exact.rules.timers import FRESH


def begin_waiting(node: NodeState, chance: Chance) -> list[Job]:
    """Start the patience of the new jobs that are not served, put them into the counts, and return them."""
    waiting = [job for jobs in (node.out_of_queue(), *node.listed) for job in jobs if job.new]

    def patient(job: Job) -> Job:
        if not job.new:
            return job
        patience = node.layout.patience[job.job_class]
        return job._replace(new=False, patience=chance.pick(patience.starts) if patience else FRESH)

    for queue in node.layout.queues if waiting else ():
        if queue.shared:
            node.share(queue, node.extract(queue, lambda job: job.new), chance, patient=True)
        elif queue.slots:
            _count_new(node, queue)
    if waiting:
        _replace_jobs(node, patient)
    return waiting


def _count_new(node: NodeState, queue: Queue) -> None:
    """Only the tagged job stays listed."""
    for job in node.listed[queue.rank]:
        if not job.tagged:
            node.counts[queue.slot] += 1
        elif job.new:
            node.counts[AHEAD] = node.counts[queue.slot]
    node.listed[queue.rank] = tuple([job for job in node.listed[queue.rank] if job.tagged])


def standard_form(node: NodeState) -> NodeConfiguration:
    if node.layout.keeps_ages:
        _renumber_ages(node)
    if len(node.started) > 1:
        node.started = [service for _, service in sorted(zip(node.likenesses(), node.started, strict=True))]
    _return_untouched(node)
    order = [0] if node.layout.servers == 1 else _renumber_servers(node)
    breakdowns = node.breakdowns.freeze(order)
    return NodeConfiguration(breakdowns, tuple(node.started), tuple(node.finished), tuple(node.listed), node.pool)


def _replace_jobs(node: NodeState, replaced: Callable[[Job], Job]) -> None:
    node.listed = [tuple(map(replaced, jobs)) for jobs in node.listed]
    node.finished = [each._replace(job=replaced(each.job)) for each in node.finished]
    for place, service in enumerate(node.started):
        if (jobs := tuple(map(replaced, service.jobs))) != service.jobs:
            node.started[place] = service._replace(jobs=jobs)


def _renumber_ages(node: NodeState) -> None:
    """From 0, among the jobs whose ages are ever compared."""
    peers, ages = node.layout.age_groups, defaultdict(list)
    for job in (job for jobs in (node.out_of_queue(), *node.listed) for job in jobs):
        ages[peers[job.job_class]].append(job.age)
    places = {(group, age): place for group, own in ages.items() for place, age in enumerate(sorted(own))}
    _replace_jobs(node, lambda job: job._replace(age=places[peers[job.job_class], job.age]))


def _return_untouched(node: NodeState) -> None:
    """A job with no server, no work done and no started job behind it may be like any other in its queue."""
    kept_rank = NOWHERE
    for place in reversed(range(len(node.started))):
        rank, _, phase, _, jobs = node.started[place]
        queue = node.layout.queues[rank]
        if phase != FRESH or rank == kept_rank or not queue.takes_back:
            kept_rank = rank
            continue
        del node.started[place]
        if jobs[0].tagged or not queue.slots:
            node.listed[rank] = jobs + node.listed[rank]
        else:
            node.counts[queue.slot] += 1
            node.counts[AHEAD] += bool(node.listed[rank])


def _renumber_servers(node: NodeState) -> list[int]:
    held = [service.server for service in node.started] + [each.server for each in node.finished]
    places = [len(held)] * (node.layout.servers + 1)
    for place, server in enumerate(held):
        places[server] = place
    order = node.breakdowns.standard_order(places[:-1])
    if renamed := {old: new for new, old in enumerate(order) if old != new}:
        node.started = [
            each._replace(server=renamed[each.server]) if each.server in renamed else each for each in node.started
        ]
        node.finished = [each._replace(server=renamed.get(each.server, each.server)) for each in node.finished]
    return order
