"""Which of the jobs without a server is next, and the forming of bulks."""

from queuecheck.sim.engines.compiled.kernels.core.lines import insert, is_better, unlink
from queuecheck.sim.engines.compiled.kernels.core.variates import exponential, uniform
from queuecheck.sim.engines.compiled.kernels.nodes.occupancy import spare_job
from queuecheck.sim.engines.compiled.numba_extension import bits_of, float_of, inlined, kernel
from queuecheck.sim.engines.compiled.records.codes import UNLIMITED, Has, Order
from queuecheck.sim.engines.compiled.records.state import Job, Net, Node, StationClass


@kernel
def shuffle(net: Net, node: Node) -> None:
    """Each new job gets a key: the last one taken, plus an exponential. Having no memory, any key is as likely to be
    the least as any other."""
    for station_class in node.classes:
        while station_class.waiting.first and not station_class.shared:
            job = station_class.waiting.first
            unlink(net, job)
            job.order = bits_of(station_class.last_key + exponential(node.order_generator))
            insert(net, station_class.shuffled, job)


@inlined
def _offers_jobs(station_class: StationClass, before: int) -> bool:
    """For a server if `before` is unlimited, and else as companions of a job that has completed."""
    if Has.GROUPS and before != UNLIMITED:
        return station_class.blockers == 0 and not station_class.sharing
    return not (Has.SHARING and station_class.shared)


@kernel
def _any_at_random(net: Net, node: Node, before: int) -> Job:
    job, seen = net.no_job, 0
    for station_class in node.classes:
        count = station_class.shuffled.length * _offers_jobs(station_class, before)
        seen += count
        if count and (count == seen or uniform(node.order_generator) * seen < count):
            job = station_class.shuffled.first
    if job:
        job.station_class.last_key = float_of(job.order)
    return job


@kernel
def _newest(net: Net, node: Node, before: int) -> Job:
    newest = net.no_job
    for station_class in node.classes:
        job = station_class.waiting.last
        while job and job.ticket >= before:
            job = job.previous
        if job and _offers_jobs(station_class, before) and (not newest or job.ticket > newest.ticket):
            newest = job
    return newest


@inlined
def _best_new(net: Net, node: Node, before: int, best: Job) -> Job:
    """Of `best` and the jobs that have never had a server."""
    if Has.DISCIPLINES and node.order != Order.ARRIVAL:
        if best:
            return best
        return _newest(net, node, before) if node.order == Order.LCFS else _any_at_random(net, node, before)
    for station_class in node.classes:
        job = station_class.waiting.first
        if job and job.ticket < before and _offers_jobs(station_class, before) and is_better(job, best):
            best = job
    return best


@inlined
def waiting_jobs(node: Node) -> int:
    """Those that have never had a server, and need one of their own."""
    count = 0
    for station_class in node.classes:
        count += 0 if station_class.shared else station_class.waiting.length + station_class.shuffled.length
    return count


@inlined
def next_job(net: Net, node: Node, before: int) -> Job:
    """Of those that came before that ticket. Under random order, the caller must take it."""
    best = net.no_job
    for station_class in node.classes:
        job = station_class.interrupted.first
        if Has.SHARING and station_class.shared and station_class.in_service.first:  # it has lost its share
            job = station_class.in_service.first
        if job and _offers_jobs(station_class, before) and is_better(job, best):
            best = job
    if Has.GROUPS and node.most and waiting_jobs(node) < node.least:
        return best
    return _best_new(net, node, before, best)


@kernel
def _form_bulk(net: Net, node: Node, first: Job) -> Job:
    bulk, job, last = spare_job(net), first, net.no_job
    bulk.station_class, bulk.ticket, bulk.members = first.station_class, first.ticket, first
    bulk.needed, bulk.work = first.needed, first.work
    for taken in range(node.most):
        if taken:
            job = _best_new(net, node, UNLIMITED, net.no_job)
            if not job:
                break
            unlink(net, job)
            last.next = job
        job.group, job.previous, job.next = bulk, last, net.no_job
        last = job
    return bulk


@inlined
def put_in_service(net: Net, node: Node, job: Job) -> Job:
    """Returns what is to have the server: the job, or the bulk that it leads."""
    unlink(net, job)
    if Has.GROUPS and node.most and not job.members:
        job = _form_bulk(net, node, job)
    job.order = job.ticket
    insert(net, job.station_class.in_service, job)
    return job
