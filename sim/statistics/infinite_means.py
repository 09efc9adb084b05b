"""The refusal to estimate a mean that is infinite although the queue is stable. A run would only give a finite one."""

from collections.abc import Collection, Iterator

from queuecheck.model.errors import UnstableError
from queuecheck.model.features import Feature as F
from queuecheck.model.flows.capacity import restart_rate
from queuecheck.model.flows.traffic import offered_rates
from queuecheck.model.network import Network
from queuecheck.model.results.metrics import Model, Quantity
from queuecheck.model.spec.fields import ALL
from queuecheck.model.spec.validation_errors import path
from queuecheck.model.station import Station
from queuecheck.sim.statistics.breakdowns import breakdowns_at
from queuecheck.sim.statistics.unseen.allowances import STAYS, WAITS


def require_finite_means(model: Model, wanted: Collection[Quantity]) -> None:
    """Raise `UnstableError` where it is certain. Other heavy tails are left to the tests of trust."""
    nodes = {quantity.node for quantity in wanted if quantity.metric in (*STAYS, *WAITS)}
    # Such dispatch steers jobs away from the node that is held up.
    if not isinstance(model, Network) or model.features.has(F.SHORTEST_QUEUE, F.SKIP_DOWN, F.PYTHON_ROUTING):
        return
    for name, station in model.stations.items():
        if nodes & {name, ALL} and (cause := next(_heavy_times(station), None)) and _piles_up(model, station):
            raise UnstableError(
                f"the mean jobs, wait and response at {path('nodes', name)} are infinite, because {cause}. Ask for "
                "other metrics, such as throughput or response_p95; or bound the time, or give the node a capacity"
            )


def _heavy_times(station: Station) -> Iterator[str]:
    """The queue's mean is infinite if k servers can stop the node, and a time that holds one has no moment 1 + 1/k."""
    count = len(station.servers)

    def lacks(index: float, servers: int) -> str:
        moment = "variance" if servers == 1 else f"moment of order {1 + 1 / servers:.3g}"
        return f"has an infinite {moment}" * (index <= 1 + 1 / servers)

    for job_class, own in station.classes.items() if not station.shares_servers else ():
        policies = station.interruption_policies(job_class)
        if own.patience or policies & {"lost", "resample"} or station.can_be_pushed_out(job_class):
            continue
        if words := lacks(own.service.tail_index, count):
            yield f"its service time {words}"
        if count == 1 and (rate := restart_rate(station)) and (words := lacks(own.service.decay_rate / rate, 1)):
            yield f"the time to finish a job that restarts after each failure {words}"
    for each in breakdowns_at(station):
        # Either kind of repair may end an outage that the other would have let last.
        alone = not (station.global_repair and any(server.repair for server in station.servers))
        stops_all = each.share == 1 and (count <= 1 or each.down is station.global_repair)
        if (
            alone
            and (stops_all or each.copies == count)
            and (words := lacks(each.down.tail_index, 1 if stops_all else count))
        ):
            yield f"its repair time {words}"


def _piles_up(network: Network, station: Station) -> bool:
    rates = offered_rates(network)
    return any(
        rates[station.name, job_class] > 0
        and station.room_for(job_class) is None
        and not (own.patience or own.early_drop)
        for job_class, own in station.classes.items()
    )
