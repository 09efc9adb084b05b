"""What the drawing of a network shows: its sources, nodes and exits, and the routes between them."""

from collections import defaultdict
from collections.abc import Mapping

from queuecheck.model.network import Network
from queuecheck.model.results.metrics import Model
from queuecheck.model.slotted import SlottedQueue
from queuecheck.model.spec.fields import ALL
from queuecheck.model.station import Station
from queuecheck.validation.plots.style import shortened
from queuecheck.validation.report.layout import Box, Drawing, Routes, in_a_ring, in_layers

_MOST_NODES = 100
_DENSE = 1.9  # routes for each node, past which layers become a tangle
_LONGEST_LABEL = 20


def drawing_of(model: Model) -> Drawing:
    if isinstance(model, SlottedQueue):
        source = _box("source", next(iter(model.sources)), "in slots")
        node = _box("node", model.node_name, *_size(model.node.servers, model.capacity))
        return in_layers([source, node, Box("exit", model.node_name, ("out",))], {(0, 1): "", (1, 2): ""})
    stations = list(model.stations.values())[:_MOST_NODES]
    boxes = [_station_box(station) for station in stations]
    index = {station.name: position for position, station in enumerate(stations)}
    routes = _routes(stations, index)
    if sum(start != end for start, end in routes) > _DENSE * len(stations):
        fed = {to for source in model.sources.values() for to in source.to}
        drawing = in_a_ring([_station_box(station, _doors(station, fed)) for station in stations], routes)
    else:
        _add_doors(model, boxes, routes, index)
        drawing = in_layers(boxes, routes)
    if len(stations) < len(model.stations):
        return drawing._replace(remark=f"The first {len(stations)} of {len(model.stations):,} nodes.")
    return drawing


def _box(kind: str, name: str, *details: str) -> Box:
    return Box(kind, name, (shortened(name, 24), *filter(None, details)))


def _size(servers: int, capacity: int | None) -> list[str]:
    return [f"{servers or 'unlimited'} server{'s' * (servers != 1)}", f"room for {capacity:,}" if capacity else ""]


def _station_box(station: Station, *more: str) -> Box:
    discipline = station.discipline if station.discipline != "fcfs" else ""
    details = [*_size(len(station.servers), station.capacity), discipline, "breaks down" * station.can_fail, *more]
    return _box("unreliable" if station.can_fail else "node", station.name, *details)


def _doors(station: Station, fed: set[str]) -> str:
    leaving = any(station_class.exit_probability for station_class in station.classes.values())
    doors = ["enter"] * (station.name in fed) + ["leave"] * leaving
    return f"jobs {' and '.join(doors)}" if doors else ""


def _routes(stations: list[Station], index: Mapping[str, int]) -> Routes:
    routes: Routes = {}
    for station in stations:
        shares: dict[str, dict[str, float]] = defaultdict(dict)
        for job_class, station_class in station.classes.items():
            for to in station_class.routing.keys() & index.keys():
                shares[to][job_class] = station_class.routing[to]
        routes |= {
            (index[station.name], index[to]): _label(shares[to], station)
            for to in sorted(shares, key=index.__getitem__)
        }
    return routes


def _add_doors(model: Network, boxes: list[Box], routes: Routes, index: Mapping[str, int]) -> None:
    for name, source in list(model.sources.items())[:_MOST_NODES]:
        if entries := {index[to]: share for to, share in source.to.items() if to in index}:
            routes |= {(len(boxes), to): _share(share) for to, share in entries.items()}
            job_class = model.class_of(source)
            boxes.append(_box("source", name, "" if job_class == ALL else f"class {shortened(job_class, 18)}"))
    for name, position in index.items():
        station = model.stations[name]
        if leaving := {
            each: station_class.exit_probability
            for each, station_class in station.classes.items()
            if station_class.exit_probability
        }:
            routes[position, len(boxes)] = _label(leaving, station)
            boxes.append(Box("exit", f"out from {name}", ("out",)))


def _label(shares: Mapping[str, float], station: Station) -> str:
    """One probability if all classes have the same, and otherwise each class with its own."""
    if len(shares) == len(station.classes) and len(set(shares.values())) == 1:
        return _share(next(iter(shares.values())))
    label = ", ".join(f"{shortened(job_class, 12)} {_share(share)}".strip() for job_class, share in shares.items())
    return label if len(label) <= _LONGEST_LABEL else "by class"


def _share(share: float) -> str:
    return "" if share == 1 else f"{share:.3g}" if share < 0.9995 else f"{share:.8g}"
