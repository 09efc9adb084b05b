"""`plan`: from an overlay model to a checked plan."""

import os
import re
from collections import Counter
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import pandas as pd
from pydantic import Field

from queuecheck.model.document import Document
from queuecheck.model.errors import RequestError, UnsupportedError
from queuecheck.model.files.writing import to_toml, write_whole
from queuecheck.model.network import Network
from queuecheck.model.overlay import Overlay
from queuecheck.model.results.metrics import Quantity
from queuecheck.model.results.result import Result, value_table
from queuecheck.model.spec.fields import ALL, keyword
from queuecheck.model.spec.spelling import shown, suggest
from queuecheck.planning.overlay.add_mentor import add_mentor
from queuecheck.planning.overlay.checker import checked_costs
from queuecheck.planning.overlay.design import Design, Transport
from queuecheck.planning.overlay.exact import lower_bound, route_choices, solve_exactly
from queuecheck.planning.overlay.queues import queue_description
from queuecheck.sim.runs.options import checked

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PlanMethod = Literal["exact", "add-mentor"]
_EXACT_BY_DEFAULT, _EXACT_AT_MOST = 600, 20_000
_NODES = 20_000


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Plan(Result):
    """What `plan` returns: the costs in `table`, and the tables `switches`, `users`, `links` and `routes`.

    >>> qc.plan(qc.load("example:overlay")).links
    """

    model: Any
    method: str
    cost: float
    bound: float
    """No plan costs less."""
    gap: float
    """The share of the cost that a better plan could save, at most."""
    design: Design = field(metadata={"evidence": False})

    @property
    def switches(self) -> pd.DataFrame:
        """Each with its users, and the rates of the lines that end at it."""
        users, load = Counter(line.ends[1] for line in self.design.access.values()), Counter[str]()
        for line in self.design.access.values():
            load[line.ends[1]] += self.model.lines[line.type].rate
        for line in self.design.trunks:
            load.update(dict.fromkeys(line.ends, self.model.lines[line.type].rate))
        table = pd.DataFrame(
            [(site, users[site], load[site]) for site in self.design.switches], columns=["switch", "users", "load"]
        )
        return table.assign(transit=table["switch"].map(self.design.transit_of)) if self.design.transit_of else table

    @property
    def users(self) -> pd.DataFrame:
        rows = [(name, *line.ends, line.type, list(line.spans)) for name, line in self.design.access.items()]
        return pd.DataFrame(rows, columns=["user", "site", "switch", "line", "path"])

    @property
    def links(self) -> pd.DataFrame:
        """A row for the lines of one type and path. The `load` and `capacity` are those of their whole link."""
        load, capacity = Counter[frozenset[str]](), Counter[frozenset[str]]()
        for name, route in self.design.routes.items():
            load.update(dict.fromkeys(map(frozenset, pairwise(route)), self.model.rates[name]))
        for line in self.design.trunks:
            capacity[frozenset(line.ends)] += self.model.lines[line.type].rate
        rows = [
            (*line.ends, line.type, count, list(line.spans), load[frozenset(line.ends)], capacity[frozenset(line.ends)])
            for line, count in Counter(self.design.trunks).items()
        ]
        return pd.DataFrame(rows, columns=["from", "to", "line", "count", "path", "load", "capacity"])

    @property
    def routes(self) -> pd.DataFrame:
        rows = [(name, self.model.rates[name], list(route)) for name, route in self.design.routes.items()]
        return pd.DataFrame(rows, columns=["demand", "rate", "switches"])

    def queues(self) -> dict[str, Network]:
        """For each link and each kind of on-off traffic on it, the queueing model that tests its bandwidth."""
        connections: Counter[tuple[str, str]] = Counter()
        for name, demand in self.model.demands.items():
            for hop in pairwise(self.design.routes[name]) if demand.traffic else ():
                connections["-".join(sorted(hop)), demand.traffic] += demand.connections
        return {
            f"{link} {traffic}": Network.from_description(queue_description(self.model, link, traffic, count))
            for (link, traffic), count in sorted(connections.items())
        }

    def write_queues(self, folder: str | os.PathLike[str]) -> list[Path]:
        """Write each of `queues` as a model file. None that exists is overwritten, unless it is the same."""
        queues = self.queues()
        texts = {
            Path(folder, re.sub(r"[^\w-]+", "-", name) + ".toml"): to_toml(model) for name, model in queues.items()
        }
        if len(texts) < len(queues):
            raise RequestError("two links have names that differ only in their punctuation; rename a site")
        for file, text in texts.items():
            if file.exists() and file.read_bytes() != text.encode():
                raise RequestError(f"{file} exists already, and was left as it is; name another folder")
        for file, text in texts.items():
            write_whole(file, text)
        return list(texts)

    def plot(self, file: str | os.PathLike[str] | None = None) -> "Figure":
        """Draw the switches and links over the transport network."""
        from queuecheck.validation.plots import check_plot_file, load_matplotlib

        file_format = None if file is None else check_plot_file(file)
        load_matplotlib()
        from queuecheck.planning.overlay.drawing import draw
        from queuecheck.validation.plots.canvas import render

        figure = draw(
            self.model, self.design, f"{self.model.name or 'The plan'}: cost {self.cost:.6g} by {self.method}"
        )
        if file is not None and file_format:
            write_whole(file, render(figure, file_format))
        return figure


def plan(
    model: Document,
    method: PlanMethod | None = None,
    *,
    levels: Literal[1, 2] = 1,
    max_nodes: int | None = None,
    seed: int = 1,
) -> Plan:
    """Place switches on a transport network and join them, at the least cost that can be found.

    Args:
        model: An `Overlay`, as `load` gives it for `kind = "overlay"`.
        method: By default `exact` for a small network, and else `add-mentor`.
        levels: 2 for access and transit switches, by `add-mentor`.
        max_nodes: The branch-and-bound nodes after which `exact` stops, and gives its gap.
        seed: For the random changes that `add-mentor` tries.

    >>> qc.plan(qc.load("example:overlay"), "add-mentor").cost
    """
    chosen = _method(model, method, levels, max_nodes, seed)
    assert isinstance(model, Overlay)
    transport, notes = Transport(model), []
    if chosen == "exact":
        design, bound = solve_exactly(transport, max_nodes or _NODES)
        if design is None or design.cost > bound * (1 + 1e-6):
            notes.append("exact reached its limit of nodes before it had proved a plan the best; raise max_nodes.")
            design = _cheaper(design, transport, seed)
    else:
        design = add_mentor(transport, levels, seed)
        bound = lower_bound(transport)
    costs = checked_costs(model, design)
    cost = sum(costs.values())
    bound = cost if bound > cost * (1 - 1e-6) else bound
    values = {
        "cost": cost,
        **costs,
        "switches": len(design.switches),
        "links": len({frozenset(line.ends) for line in design.trunks}),
    }
    table = value_table(chosen, {Quantity(ALL, ALL, metric): value for metric, value in values.items()})
    gap = 1 - bound / cost if cost else 0.0
    return Plan(
        model=model, table=table, notes=tuple(notes), method=chosen, cost=cost, bound=bound, gap=gap, design=design
    )


def _cheaper(found: Design | None, transport: Transport, seed: int) -> Design:
    try:
        return min(filter(None, [found, add_mentor(transport, 1, seed)]), key=lambda design: design.cost)
    except UnsupportedError:
        if found is None:
            raise UnsupportedError(
                "exact reached its limit of nodes before it found any plan; raise max_nodes"
            ) from None
        return found


def _method(model: object, method: object, levels: object, max_nodes: object, seed: object) -> str:
    if not isinstance(model, Overlay):
        raise RequestError('plan takes a model with kind = "overlay"; see example:overlay')
    checked("levels", levels, Annotated[int, Field(ge=1, le=2)])
    checked("seed", seed, Annotated[int, Field(ge=0)])
    if max_nodes is not None:
        checked("max_nodes", max_nodes, Annotated[int, Field(ge=1, le=10**9)])
    size = route_choices(model)
    name = keyword(method or ("exact" if max_nodes or (size <= _EXACT_BY_DEFAULT and levels == 1) else "add-mentor"))
    if name not in ("exact", "add-mentor"):
        raise RequestError(f"method: {shown(method)} is not known; {suggest(name, ['exact', 'add-mentor'])}")
    if name == "exact" and levels != 1:
        raise RequestError("levels: exact plans one level; use add-mentor")
    if name != "exact" and max_nodes:
        raise RequestError("max_nodes is a limit for exact; leave it out")
    if name == "exact" and size > _EXACT_AT_MOST:
        raise UnsupportedError(
            f"exact would have {size:,} routing variables, over its limit of {_EXACT_AT_MOST:,}; use add-mentor"
        )
    return str(name)
