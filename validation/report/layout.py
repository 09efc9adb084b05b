"""Place boxes and arrows on a page: in layers from left to right (after Sugiyama), or in a ring. Points are complex."""

import cmath
import itertools
import math
from collections import defaultdict
from statistics import fmean
from typing import NamedTuple

from rich.cells import cell_len

Routes = dict[tuple[int, int], str]
"""The label of each arrow, by the positions of its two boxes in their list."""

_MOST_LABELS = 20
_LETTER, _LINE = 7.5, 15
_MARGIN, _ROW_GAP, _LOOP, _LANE = 16, 20, 34, 4


class Box(NamedTuple):
    kind: str
    name: str
    lines: tuple[str, ...]
    centre: complex = 0j

    @property
    def width(self) -> float:
        return 20 + _LETTER * max(cell_len(self.lines[0]), *(0.85 * cell_len(line) for line in self.lines))

    @property
    def height(self) -> float:
        return 14 + _LINE * len(self.lines)


class Arrow(NamedTuple):
    path: str
    hint: str
    label: str = ""
    label_at: complex = 0j
    backward: bool = False


class Drawing(NamedTuple):
    boxes: list[Box]
    arrows: list[Arrow]
    size: complex
    remark: str = ""


def in_layers(boxes: list[Box], routes: Routes) -> Drawing:
    """An arrow that passes a layer gets a lane of its own there, so that it never runs behind a box."""
    moves = [route for route in routes if route[0] != route[1]]
    depth = _depths(boxes, moves)
    chains = {}
    for route in moves:
        first, last = sorted(route, key=depth.__getitem__)
        lanes = range(len(depth), len(depth) + depth[last] - depth[first] - 1)
        depth += range(depth[first] + 1, depth[last])
        chains[route] = [first, *lanes, last]
    layers = _ordered(depth, [pair for chain in chains.values() for pair in itertools.pairwise(chain)])
    loops = [_LOOP * ((item, item) in routes) for item in range(len(depth))]
    heights = [
        (boxes[item].height if item < len(boxes) else _LANE) + loop + _ROW_GAP for item, loop in enumerate(loops)
    ]
    tallest = max(sum(heights[item] for item in layer) for layer in layers)
    gap = 46 + 0.85 * _LETTER * max(map(cell_len, routes.values()), default=0)
    centres, halves, left = {}, [], float(_MARGIN)
    for layer in layers:
        halves.append(max((boxes[item].width for item in layer if item < len(boxes)), default=0) / 2)
        top = _MARGIN + (tallest - sum(heights[item] for item in layer)) / 2
        for item in layer:
            centres[item] = complex(left + halves[-1], top + (heights[item] + loops[item]) / 2)
            top += heights[item]
        left += 2 * halves[-1] + gap
    placed = [box._replace(centre=centres[item]) for item, box in enumerate(boxes)]
    arrows = _loops(placed, routes)
    for route, chain in chains.items():
        ends = [_port(placed, chains, centres, route, end) for end in (0, -1)]
        rows = [ends[0].imag, *(centres[item].imag for item in chain[1:-1]), ends[1].imag]
        edges = [
            complex(centres[item].real + side * halves[depth[item]], row)
            for item, row in zip(chain, rows, strict=True)
            for side in (-1, 1)
        ]
        points, backward = [ends[0], *edges[1:-1], ends[1]], chain[0] != route[0]
        arrows.append(
            _through(points[::-1] if backward else points, _hint(placed, route, routes), routes[route], backward)
        )
    return Drawing(placed, arrows, complex(left - gap + _MARGIN, tallest + 2 * _MARGIN))


def _depths(boxes: list[Box], moves: list[tuple[int, int]]) -> list[int]:
    """The longest way to each box, once the arrows that close loops are turned round."""
    onward, finished, seen = defaultdict(list), [], set()
    for start, end in moves:
        onward[start].append(end)

    def visit(item: int) -> None:
        if item not in seen:
            seen.add(item)
            for following in onward[item]:
                visit(following)
            finished.append(item)

    for item in sorted(range(len(boxes)), key=lambda item: boxes[item].kind != "source"):
        visit(item)
    rank, depth = {item: -position for position, item in enumerate(finished)}, [0] * len(boxes)
    forward = [sorted(move, key=rank.__getitem__) for move in moves]
    for start, end in sorted(forward, key=lambda move: rank[move[0]]):
        depth[end] = max(depth[end], depth[start] + 1)
    for item in (item for item, box in enumerate(boxes) if box.kind == "source"):
        depth[item] = min(depth[end] for end in onward[item]) - 1
    return depth


def _ordered(depth: list[int], links: list[tuple[int, int]]) -> list[list[int]]:
    """The layers, each sorted by where its items' neighbours stand, which undoes most crossings."""
    layers = [[item for item, at in enumerate(depth) if at == level] for level in range(max(depth) + 1)]
    before, after = defaultdict(list), defaultdict(list)
    for start, end in links:
        before[end].append(start)
        after[start].append(end)
    place = {item: position - (len(layer) - 1) / 2 for layer in layers for position, item in enumerate(layer)}
    for neighbours in (before, after, before, after, before):
        for layer in layers if neighbours is before else layers[::-1]:
            wish = {item: fmean(place[other] for other in neighbours[item] or [item]) for item in layer}
            layer.sort(key=wish.__getitem__)
            place |= {item: position - (len(layer) - 1) / 2 for position, item in enumerate(layer)}
    return layers


def _port(
    boxes: list[Box],
    chains: dict[tuple[int, int], list[int]],
    centres: dict[int, complex],
    route: tuple[int, int],
    end: int,
) -> complex:
    """Where the left (0) or right (-1) end of a chain meets its box. Arrows on one side are spread along it."""
    box, inner = boxes[chains[route][end]], 1 if end == 0 else -2
    sharing = [other for other, chain in chains.items() if chain[end] == chains[route][end]]
    sharing.sort(key=lambda other: (centres[chains[other][inner]].imag, other))
    along = (sharing.index(route) + 0.5) / len(sharing) - 0.5 if box.kind != "source" else 0
    return box.centre + complex(box.width / 2 * (1 if end == 0 else -1), 0.85 * along * box.height)


def _through(points: list[complex], hint: str, label: str, backward: bool) -> Arrow:
    """Straight within each layer and curved between two, with the label on the first curve."""
    path = f"M{_at(points[0])}"
    for step, (start, end) in enumerate(itertools.pairwise(points)):
        pull = (end - start).real / 2
        path += f" C{_at(start + pull, end - pull, end)}" if step % 2 else f" L{_at(end)}" * (end != start)
    return Arrow(path, hint, label, (points[1] + points[2]) / 2, backward)


def in_a_ring(boxes: list[Box], routes: Routes) -> Drawing:
    """For networks in which most nodes feed most others. With many arrows, labels show only under the pointer."""
    reach = max(math.hypot(box.width, box.height) for box in boxes) / 2
    radius = max(len(boxes) * (reach + 6) / math.pi, (1.2 + 0.5 * min(len(boxes), 5)) * reach)
    middle = (radius + reach + _LOOP) * (1 + 1j)
    spokes = [cmath.rect(1, math.tau * (position / len(boxes) - 0.5)) for position in range(len(boxes))]
    placed = [box._replace(centre=middle + radius * spoke) for box, spoke in zip(boxes, spokes, strict=True)]
    arrows = _loops(placed, routes)
    for route in (route for route in routes if route[0] != route[1]):
        start, end = (placed[item] for item in route)
        across = end.centre - start.centre
        bend = start.centre + across / 2 + 34j * across / abs(across)
        tail, head = _edge(start, bend), _edge(end, bend)
        label, near_tail = routes[route] * (len(routes) <= _MOST_LABELS), 0.56 * tail + 0.38 * bend + 0.06 * head
        arrows.append(Arrow(f"M{_at(tail)} Q{_at(bend, head)}", _hint(placed, route, routes), label, near_tail))
    return Drawing(placed, arrows, 2 * middle)


def _edge(box: Box, towards: complex) -> complex:
    way = towards - box.centre
    return box.centre + way / max(2 * abs(way.real) / box.width, 2 * abs(way.imag) / box.height)


def _loops(boxes: list[Box], routes: Routes) -> list[Arrow]:
    tops = {route: boxes[route[0]].centre - 0.5j * boxes[route[0]].height for route in routes if route[0] == route[1]}
    return [
        Arrow(
            f"M{_at(top + 12)} C{_at(top + 24 - 28j, top - 24 - 28j, top - 12)}",
            _hint(boxes, route, routes),
            routes[route],
            top - 30j,
            backward=True,
        )
        for route, top in tops.items()
    ]


def _hint(boxes: list[Box], route: tuple[int, int], routes: Routes) -> str:
    return f"{boxes[route[0]].name} → {boxes[route[1]].name}: {routes[route] or 1}"


def _at(*points: complex) -> str:
    return " ".join(f"{point.real:.1f},{point.imag:.1f}" for point in points)
