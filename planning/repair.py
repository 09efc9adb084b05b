"""The processing capacity of a pool of servers under each strategy of repair (Chakka 1995, chapter 6)."""

import math
import numbers
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import pandas as pd

from queuecheck.analytic.repair import SUPPORT, Order, Pool, Search, heuristic_orders, operative_speed, search_orders
from queuecheck.analytic.repair.capacity import MOST_SEARCHED, MOST_SEARCHED_BY_RECURSION
from queuecheck.model.batches import mean_size
from queuecheck.model.components.servers import RepairOrder
from queuecheck.model.errors import RequestError, UnsupportedError
from queuecheck.model.flows.traffic import offered_rates
from queuecheck.model.network import Network
from queuecheck.model.results.metrics import Model, require_model
from queuecheck.model.results.result import COLUMNS, Result
from queuecheck.model.spec.fields import ALL
from queuecheck.model.spec.spelling import shown, suggest
from queuecheck.model.spec.validation_errors import path
from queuecheck.model.station import Station
from queuecheck.planning.speed_meter import SpeedMeter
from queuecheck.sim.runs.options import Engine, RunOptions

DEFAULT_PRECISION = 0.005
MOST_SERVERS = 1_000  # the heuristics and the product form take time and memory by the square
_RANKED_RULES: tuple[RepairOrder, ...] = ("priority", "preemptive")
_COLUMNS = [*COLUMNS, "low", "high", "repair_order", "ranking", "gain", "better_orders", "servers"]
_SEARCHABLE = (
    f"exponential times and at most {MOST_SEARCHED} servers that fail "
    f"({MOST_SEARCHED_BY_RECURSION} for one preemptive repairer and no global events)"
)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class RepairStrategies(Result):
    """One row for each strategy. `value` is the capacity: the jobs served per unit time if they never run out.

    A strategy is a `repair_order` and, for the two with priorities, a `ranking` of the `servers` (counted from 1, the
    first to be repaired first). `gain` is relative to `fcfs`, and `better_orders` counts the rankings that beat this
    one under the same `repair_order`. Rows whose `method` is `simulation` have a 95% interval.
    """

    engine: str | None = None
    seed: int | None = None
    trustworthy: bool | None = None
    """Whether the intervals can be trusted. Like the engine and the seed, None if nothing was simulated."""
    interrupted: bool | None = None
    """Whether Ctrl-C left some strategies out."""


class _Strategy(NamedTuple):
    rule: RepairOrder
    ranking: str
    order: Order
    speed: float | None
    """None if no exact method reaches it."""
    better_orders: int | None = None


def repair_strategies(
    model: Model,
    node: str | None = None,
    *,
    orders: Iterable[Sequence[int]] | Literal["all"] = (),
    simulate: bool = False,
    precision: float | None = None,
    budget: int | None = None,
    seed: int = 1,
    engine: Engine = "auto",
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool = False,
) -> RepairStrategies:
    """Compare the ways in which too few repairers can choose among broken servers.

    Each `repair_order` is tried, and those with priorities under the order listed, Chakka's seven heuristics and, in a
    small pool, the best of all orders. A capacity is exact where a method reaches it, and simulated elsewhere.

    Args:
        model: A network. It may be overloaded.
        node: By default, every node that has fewer repairers than servers that fail.
        orders: More rankings to try, such as `[[3, 1, 2]]`; servers left out follow as listed. Or `"all"`.
        simulate: Simulate the strategies that have an exact capacity too.
        precision: The relative half-width of each simulated capacity's interval; by default 0.005.
        budget: The most failures, roughly, to simulate for one strategy.

    The other arguments are those of `simulate`.

    Example:
        >>> qc.repair_strategies(qc.load("example:crew6")).table.nlargest(3, "value")
    """
    stations = _stations(model, node)
    assert isinstance(model, Network)
    wanted = orders if isinstance(orders, str) else list(orders)
    run = RunOptions(
        precision=precision,
        budget=budget,
        seed=seed,
        engine=engine,
        workers=workers,
        executor=executor,
        progress=progress,
    )
    meter = SpeedMeter(replace(run, precision=run.precision or DEFAULT_PRECISION))
    rows: list[tuple[Any, ...]] = []
    notes: list[str] = []
    for station in stations:
        SUPPORT.require(model, station.name, subject="the comparison of repair strategies")
        jobs_per_work = _jobs_per_work(model, station)
        strategies = list(_strategies(station, wanted))
        rows += _rows(station, strategies, jobs_per_work, meter, simulate)
        notes += (f"{path('nodes', station.name)}: {note}" for note in _notes(station, strategies))
    if set(run.given()) - {"progress"} and not meter.runs and not meter.interrupted:
        notes.append("Every capacity is exact, so the options of simulation had no effect; ask to simulate as well.")
    table = pd.DataFrame(rows, columns=_COLUMNS).astype({"value": float, "gain": float, "better_orders": float})
    return RepairStrategies(model=model, table=table, notes=(*notes, *meter.notes()), **meter.evidence())


def _stations(model: Model, node: str | None) -> list[Station]:
    require_model(model)
    if not isinstance(model, Network):
        raise UnsupportedError("the servers of a slotted model never fail; give a network, such as example:crew6")
    if node is not None and node not in model.stations:
        raise RequestError(f"node: {shown(node)} is not in the model; {suggest(node, model.stations)}")
    candidates = [station for name, station in model.stations.items() if node in (None, name)]
    if found := [station for station in candidates if _has_choice(station)]:
        return found
    several = [station for station in candidates if station.classes and _competing(station) > 1]
    if several:
        raise UnsupportedError(
            f"{path('nodes', several[0].name)} has a repairer for every server that fails, so the order of repair "
            f"makes no difference; set {path('nodes', several[0].name, 'repairers')} to 1, say"
        )
    where = "any node" if node is None else path("nodes", node)
    raise UnsupportedError(
        f"there is no order of repair to choose at {where}: that takes jobs, and several servers that fail at random "
        "and have a repair time; see example:crew6"
    )


def _competing(station: Station) -> int:
    return sum(bool(server.repair and (server.failure or station.global_failure)) for server in station.servers)


def _has_choice(station: Station) -> bool:
    return bool(station.classes and station.repairers and station.repairers < _competing(station))


def _jobs_per_work(network: Network, station: Station) -> float:
    means = [station_class.service.mean for station_class in station.classes.values()]
    mix = [1.0] * len(means)
    if len(set(means)) > 1:
        flows = offered_rates(network)
        mix = [flows[station.name, job_class] for job_class in station.classes]
    work = math.fsum(share * mean for share, mean in zip(mix, means, strict=True))
    if not 0 < work < math.inf:
        raise UnsupportedError(
            f"{path('nodes', station.name, 'service')}: the mean work of a job is unknown, so no capacity follows; "
            "use times with a known, finite mean, and sources whose rate stays above 0"
        )
    return mean_size(station.service_batch) * sum(mix) / work


def _strategies(station: Station, orders: list[Sequence[int]] | str) -> Iterator[_Strategy]:
    if len(station.servers) > MOST_SERVERS:
        raise UnsupportedError(
            f"{path('nodes', station.name)} has {len(station.servers):,} servers, and strategies are compared "
            f"for at most {MOST_SERVERS:,}; study a part of the pool with its share of the repairers"
        )
    pool = Pool.of(station)
    rankings = {"listed": pool.listed}
    if not station.identical_servers:
        rankings |= {f"heuristic {number}": order for number, order in heuristic_orders(pool).items()}
    if not isinstance(orders, str):
        rankings |= {f"given {number}": _read_order(order, station, pool) for number, order in enumerate(orders, 1)}
    elif orders.lower() != "all" or not pool.exponential or len(pool.competing) > MOST_SEARCHED:
        raise RequestError(
            f'orders: {shown(orders)} cannot be listed. "all" needs exponential times and at most {MOST_SEARCHED} '
            "servers that fail; otherwise give lists of server numbers, such as 3,1,2"
        )
    yield _Strategy("fcfs", "", pool.listed, operative_speed(pool, "fcfs", pool.listed))
    yield _Strategy("shared", "", pool.listed, operative_speed(pool, "shared", pool.listed))
    for rule in _RANKED_RULES:
        search = None if station.identical_servers and not orders else search_orders(pool, rule)
        yield from _ranked(pool, rule, rankings, search, every_order=isinstance(orders, str))


def _ranked(
    pool: Pool, rule: RepairOrder, rankings: Mapping[str, Order], search: Search | None, every_order: bool
) -> Iterator[_Strategy]:
    named = [*rankings.items(), *([("best", search.best)] if search else [])]
    speeds = {order: operative_speed(pool, rule, order) for order in {order for _, order in named}}
    if search and every_order:
        others = {order: speed for order, speed in search.ranked().items() if order not in speeds}
        named += [("other", order) for order in others]
        speeds |= others
    for ranking, order in named:
        speed = speeds[order]
        yield _Strategy(rule, ranking, order, speed, search.better_than(speed) if search and speed else None)


def _read_order(order: object, station: Station, pool: Pool) -> Order:
    servers = list(order) if isinstance(order, Iterable) else []
    whole = all(isinstance(server, numbers.Integral) and not isinstance(server, bool) for server in servers)
    if not (
        servers and whole and len(set(servers)) == len(servers) and {*servers} <= {*range(1, len(pool.listed) + 1)}
    ):
        raise RequestError(
            f"orders: {shown(order)} is not an order of the servers of {path('nodes', station.name)}; "
            f"give a list of numbers from 1 to {len(pool.listed)}, each at most once"
        )
    return pool.completed(server - 1 for server in servers)


def _rows(
    station: Station, strategies: list[_Strategy], jobs_per_work: float, meter: SpeedMeter, simulate: bool
) -> Iterator[tuple[Any, ...]]:
    fcfs = None
    for rule, ranking, order, speed, better_orders in strategies:
        answers = {} if speed is None else {"exact": (speed, math.nan, math.nan)}
        if (simulate or speed is None) and (interval := meter.measure(station, rule, order)):
            answers["simulation"] = interval
        servers = " ".join(str(server + 1) for server in order) if ranking else ""
        for method, (value, low, high) in answers.items():
            fcfs = value if fcfs is None and rule == "fcfs" else fcfs
            capacities = (jobs_per_work * each for each in (value, low, high))
            gain = value / fcfs - 1 if fcfs else math.nan
            yield station.name, ALL, "capacity", method, *capacities, rule, ranking, gain, better_orders, servers


def _notes(station: Station, strategies: list[_Strategy]) -> Iterator[str]:
    searched = {strategy.rule for strategy in strategies if strategy.ranking == "best"}
    if station.identical_servers:
        yield "the servers are alike, so every ranking of them gives the same capacity."
    elif missing := [rule for rule in _RANKED_RULES if rule not in searched]:
        yield f"the best order under {' and '.join(missing)} was not sought; the search needs {_SEARCHABLE}."
    if len({station_class.service.mean for station_class in station.classes.values()}) > 1:
        yield "the capacity is for the mix of classes that the sources offer."
    for job_class, station_class in station.classes.items():
        harmless = {"resume", "resample"} if station_class.service.exponential_rate else {"resume"}
        if policies := sorted(station.interruption_policies(job_class) - harmless):
            yield f"the capacity is for jobs that resume; {' and '.join(policies)} can change it and the best order."
            break
