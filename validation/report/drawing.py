"""What the drawing of a network shows: its sources, nodes and exits, and the routes between them."""

from collections import defaultdict
from collections.abc import Mapping

from queuecheck.model.components.routing import Route, Target
from queuecheck.model.components.timetables import Timetable
from queuecheck.model.network import Network
from queuecheck.model.results.metrics import Model
from queuecheck.model.slotted import SlottedQueue
from queuecheck.model.spec.fields import ALL
from queuecheck.model.station import Station
from queuecheck.validation.plots.style import shortened
from queuecheck.validation.report.layout import Box, Drawing, Routes, in_a_ring, in_layers

_MOST_NODES = 100
_DENSE = 1.9  # routes for each node, past which layers become a tangle
_LONGEST_LABEL = 26


def drawing_of(model: Model) -> Drawing:
    if isinstance(model, SlottedQueue):
        source = _box("source", next(iter(model.sources)), "in slots")
        node = _box("node", model.node_name, *_size(model.node.servers, model.capacity))
        return in_layers([source, node, Box("exit", model.node_name, ("out",))], {(0, 1): "", (1, 2): ""})
    stations = list(model.stations.values())[:_MOST_NODES]
    index = {station.name: position for position, station in enumerate(stations)}
    routes = _routes(stations, index)
    if sum(start != end for start, end in routes) > _DENSE * len(stations):
        fed = {to for route in model.source_routes.values() for to in route.by_node}
        drawing = in_a_ring([_station_box(model, station, _doors(station, fed)) for station in stations], routes)
    else:
        boxes = [_station_box(model, station) for station in stations]
        _add_doors(model, boxes, routes, index)
        drawing = in_layers(boxes, routes)
    if len(stations) < len(model.stations):
        return drawing._replace(remark=f"The first {len(stations)} of {len(model.stations):,} nodes.")
    return drawing


def _box(kind: str, name: str, *details: str) -> Box:
    return Box(kind, name, (shortened(name, 24), *filter(None, details)))


def _size(servers: int, capacity: int | None) -> list[str]:
    return [f"{servers or 'unlimited'} server{'s' * (servers != 1)}", f"room for {capacity:,}" if capacity else ""]


def _station_box(model: Network, station: Station, *more: str) -> Box:
    """What sets the node apart from one reliable server that takes its jobs in order."""
    classes = station.classes.values()
    closed = [name for name in model.populations if model.classes[name].reference == station.name]
    onward = [f"{model.populations[name]:,} {shortened(name, 16)} start here" for name in closed]
    onward += [*dict.fromkeys(_choice(each.route) for each in classes), *more]
    if station.role != "queue":
        role = f"joins {shortened(station.join, 18)}" if station.join else station.role
        return _box("junction", station.name, role if role != station.name else "", *onward)
    servers, room = _size(len(station.servers), station.capacity)
    details = [
        f"{min(station.shifts.counts)} to {servers} by shift" if station.shifts else servers,
        room + (", blocks" if room and station.when_full != "lose" else "") + ", pushes out" * station.push_out,
        station.discipline if station.discipline != "fcfs" else "",
        f"serves {station.bulk.least} to {station.bulk.most} at once" if station.bulk else "",
        "jobs may give up" * any(each.patience is not None for each in classes),
        "breaks down" * station.can_fail,
        f"crew {shortened(station.crew, 18)}" if station.crew else "",
    ]
    return _box("unreliable" if station.can_fail else "node", station.name, *details, *onward)


def _choice(route: Route) -> str:
    if route.function:
        return "routes by a function"
    rule = f"shortest of {route.among}" if route.among else route.rule.replace("-", " ") * (route.rule != "random")
    return ", ".join(filter(None, [rule and f"sends by {rule}", "skips nodes down" * route.skip_down]))


def _doors(station: Station, fed: set[str]) -> str:
    leaving = any(station_class.exit_probability for station_class in station.classes.values())
    doors = ["enter"] * (station.name in fed) + ["leave"] * leaving
    return f"jobs {' and '.join(doors)}" if doors else ""


def _routes(stations: list[Station], index: Mapping[str, int]) -> Routes:
    routes: Routes = {}
    for station in stations:
        ways: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
        for job_class, each in station.classes.items():
            tasks = ((target, f"×{count}" * (count > 1)) for target, count in each.tasks.items())
            lost = ((target, f"if lost {share}") for target, share in _shares(each.lost_route))
            for target, text in (*_shares(each.route), *tasks, *lost):
                switch = f" as {shortened(target.job_class, 12)}" * (target.job_class != job_class)
                ways[target.node][job_class].append(f"{text.strip()}{switch}".strip())
        for to in sorted(ways.keys() & index.keys(), key=index.__getitem__):
            labels = {
                job_class: ", ".join(text or "1" * (len(texts) > 1) for text in texts)
                for job_class, texts in ways[to].items()
            }
            routes[index[station.name], index[to]] = _label(labels, station)
    return routes


def _shares(route: Route) -> list[tuple[Target, str]]:
    """A route that is chosen by the state of the network has no probabilities to show."""
    drawn = route.rule == "random" and not route.function
    return [(target, _share(share) * drawn) for target, share in route.shares.items()]


def _add_doors(model: Network, boxes: list[Box], routes: Routes, index: Mapping[str, int]) -> None:
    for name, source in list(model.sources.items())[:_MOST_NODES]:
        route, job_class = model.source_routes[name], model.class_of(source)
        if entries := {index[to.node]: share for to, share in _shares(route) if to.node in index}:
            routes |= {(len(boxes), to): share for to, share in entries.items()}
            kind = "saturated" * source.is_saturated + "by timetable" * isinstance(source.arrivals, Timetable)
            of_class = f"class {shortened(job_class, 18)}" * (job_class != ALL)
            boxes.append(_box("source", name, of_class, kind, _choice(route)))
    for name, position in index.items():
        station = model.stations[name]
        leaving = {
            job_class: "" if each.route.function else _share(each.exit_probability)
            for job_class, each in station.classes.items()
            if each.exit_probability or each.route.function
        }
        if leaving:
            routes[position, len(boxes)] = _label(leaving, station)
            boxes.append(Box("exit", f"out from {name}", ("out",)))


def _label(labels: Mapping[str, str], station: Station) -> str:
    """One label if all classes have the same, and otherwise each class with its own."""
    if len(labels) == len(station.classes) and len(set(labels.values())) == 1:
        return next(iter(labels.values()))
    label = ", ".join(f"{shortened(job_class, 12)} {text}".strip() for job_class, text in labels.items())
    return label if len(label) <= _LONGEST_LABEL else "by class"


def _share(share: float) -> str:
    return "" if share == 1 else f"{share:.3g}" if share < 0.9995 else f"{share:.8g}"
