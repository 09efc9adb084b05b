"""A plan over its transport network."""

import math
from collections import Counter

import networkx as nx
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch

from queuecheck.model.overlay import Overlay
from queuecheck.planning.overlay.design import Design
from queuecheck.validation.plots import canvas
from queuecheck.validation.plots.style import INK

_SPAN, _LINK, _ACCESS, _TRANSIT = "#c8c8c8", "#0072B2", "#009E73", "#D55E00"


def draw(model: Overlay, design: Design, title: str) -> Figure:
    """The sites are placed so that their distances on the page are near those along the spans."""
    graph = nx.Graph()
    graph.add_nodes_from(model.sites)
    usual = sum(span.length for span in model.spans.values()) / max(len(model.spans), 1) or 1
    graph.add_weighted_edges_from((*span.between, span.length + usual / 3) for span in model.spans.values())
    at = nx.kamada_kawai_layout(graph)
    side = min(5 + len(at) / 12, 14)
    with canvas.themed():
        figure, (axes,) = canvas.panels(1, 1, (side + 1, side))
        axes.set_axis_off()
        axes.add_collection(
            LineCollection(
                [[at[end] for end in span.between] for span in model.spans.values()], colors=_SPAN, linewidths=3
            )
        )
        rates: Counter[tuple[str, ...]] = Counter()
        for line in design.trunks:
            rates.update({tuple(sorted(line.ends)): model.lines[line.type].rate})
        curves = [(ends, 0.12, _LINK, "-", 2.8 * math.sqrt(rate / max(rates.values()))) for ends, rate in rates.items()]
        curves += [
            (ends, -0.15, _ACCESS, "--", 1.1) for ends in dict.fromkeys(line.ends for line in design.access.values())
        ]
        for (one, other), bend, colour, dashes, width in curves:
            style = {"connectionstyle": f"arc3,rad={bend}", "color": colour, "linestyle": dashes, "linewidth": width}
            axes.add_patch(FancyArrowPatch(at[one], at[other], arrowstyle="-", zorder=2, **style))  # type: ignore[arg-type]
        users, hubs = Counter(user.site for user in model.users.values()), set(design.transit_of.values())
        for site, point in at.items():
            colour = _TRANSIT if site in hubs else _LINK if site in design.switches else "white"
            axes.plot(
                *point,
                "s" if site in design.switches else "o",
                markersize=9 if site in design.switches else 6,
                color=colour,
                markeredgecolor=INK,
                zorder=3,
            )
            label = site + f" ({users[site]})" * bool(users[site])
            axes.annotate(
                label,
                point,
                (0, 8),
                textcoords="offset points",
                ha="center",
                fontsize=9 if len(at) < 30 else 7,
                zorder=4,
                bbox={"facecolor": "white", "alpha": 0.7, "pad": 0.5, "linewidth": 0},
            )
        axes.margins(0.1)
        markers = [
            ("site (users)", "o", "white"),
            ("switch", "s", _LINK),
            *[("transit switch", "s", _TRANSIT)] * bool(hubs),
        ]
        keys = [
            (name, Line2D([], [], marker=marker, color=colour, markeredgecolor=INK, linestyle="none"))
            for name, marker, colour in markers
        ]
        keys += [
            ("span", Line2D([], [], color=_SPAN, linewidth=3)),
            ("link, wider if faster", Line2D([], [], color=_LINK, linewidth=2)),
        ]
        keys += [("users' lines", Line2D([], [], color=_ACCESS, linestyle="--"))]
        return canvas.signed(canvas.finish(figure, title, keys))
