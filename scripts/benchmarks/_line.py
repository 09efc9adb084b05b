"""The mean jobs by LINE's analytic solvers, in their Python versions, so that nothing is downloaded.

Of those only the truncated chain takes breakdowns, and these networks are far beyond it. The others are given what a
user of LINE would give them: each service time with the repairs that fall in it, fitted to two moments.
"""

import contextlib
import io
import warnings
from collections.abc import Iterator

import line_solver as line

from queuecheck.model.network import Network
from queuecheck.model.station import Station

OPEN = [("MVA", "default"), ("MVA", "qna"), ("MAM", "default")]
CLOSED = [("MVA", "default")]  # MAM takes seconds on these, and NC minutes


def _time(mean: float, square: float) -> object:
    scv = square / mean**2 - 1
    if abs(scv - 1) < 1e-9:
        return line.Exp(1 / mean)
    return (line.HyperExp if scv > 1 else line.APH).fit_mean_and_scv(mean, scv)


def _completion(station: Station) -> object:
    (each,), server = station.classes.values(), station.servers[0]
    mean, square = each.service.mean, each.service.moment(2)
    if not server.failure:
        return _time(mean, square)
    rate = 1 / server.failure.mean
    stretch = 1 + rate * server.repair.mean
    return _time(mean * stretch, square * stretch**2 + mean * rate * server.repair.moment(2))


def _model(network: Network) -> line.Network:
    model = line.Network("peer")
    queues = {name: line.Queue(model, name, line.SchedStrategy.FCFS) for name in network.nodes}
    routes = {}
    if network.populations:
        ((name, population),) = network.populations.items()
        jobs = line.ClosedClass(model, "jobs", population, queues[network.classes[name].reference])
    else:
        source, queues[None], jobs = line.Source(model, "in"), line.Sink(model, "out"), line.OpenClass(model, "jobs")
        (first, *others), total = network.sources.values(), sum(s.job_rate() for s in network.sources.values())
        source.set_arrival(jobs, line.Exp(total) if others else _time(first.arrivals.mean, first.arrivals.moment(2)))
        routes = {(source, queues[to]): s.job_rate() / total for s in network.sources.values() for to in s.to}
    for name, station in network.stations.items():
        (each,) = station.classes.values()
        queues[name].set_service(jobs, _completion(station))
        queues[name].set_number_of_servers(len(station.servers))
        shares = {**each.routing, None: each.exit_probability}
        routes |= {(queues[name], queues[to]): share for to, share in shares.items() if share}
    matrix = model.init_routing_matrix()
    for (start, end), share in routes.items():
        matrix.set(jobs, jobs, start, end, share)
    model.link(matrix)
    return model


def mean_jobs(network: Network) -> Iterator[tuple[str, list[float]]]:
    """By each solver that answers, for the nodes in their order."""
    for solver, method in CLOSED if network.populations else OPEN:
        solve = getattr(line, f"Solver{solver}")
        try:
            with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
                found = solve(_model(network), method=method, lang="python").getAvgQLen()
        except Exception:  # it has no one type for its refusals
            continue
        yield f"LINE {solver} {method}", found.ravel()[: len(network.nodes)].tolist()
