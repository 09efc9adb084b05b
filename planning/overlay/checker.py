"""Verify a design against every rule, from the model's own numbers. It shares no code with the methods."""

import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise

from queuecheck.model.errors import AccuracyError
from queuecheck.model.overlay import Overlay
from queuecheck.planning.overlay.design import Design, Line

_ROUNDING = 1e-7


def checked_costs(model: Overlay, design: Design) -> dict[str, float]:
    """The costs of the switches, the users' lines and the links. Raises `AccuracyError` if a rule is broken."""

    def cost(line: Line) -> float:
        weight = model.costs.per_hop * len(line.spans)
        weight += model.costs.per_length * math.fsum(model.spans[span].length for span in line.spans)
        return model.lines[line.type].cost_factor * weight + model.lines[line.type].fixed_cost

    costs = {
        "switch_cost": model.switches.cost * len(design.switches),
        "access_cost": math.fsum(map(cost, design.access.values())),
        "link_cost": math.fsum(map(cost, design.trunks)),
    }
    faults = [*_structure(model, design)] or [*_capacities(model, design)]
    if not math.isclose(sum(costs.values()), design.cost, rel_tol=_ROUNDING, abs_tol=1e-9):
        faults.append(f"it costs {sum(costs.values()):.10g}, and not {design.cost:.10g}")
    if faults:
        raise AccuracyError(f"the plan failed its check: {faults[0]}; use another method")
    return costs


def _structure(model: Overlay, design: Design) -> Iterator[str]:
    if len(set(design.switches)) < len(design.switches) or not all(model.sites[at].candidate for at in design.switches):
        yield "a switch stands where none may"
    for name, user in model.users.items():
        line = design.access.get(name)
        if line is None or (line.ends[0], line.type) != (user.site, user.line) or line.ends[1] not in design.switches:
            yield f"the user {name} has no line of its type from its site to a switch"
            return
    for line in (*design.access.values(), *design.trunks):
        at: str | None = line.ends[0]
        for one, other in (model.spans[span].between for span in line.spans):
            at = other if at == one else one if at == other else None
        if at != line.ends[1]:
            yield f"the spans of a line do not lead from {line.ends[0]} to {line.ends[1]}"
    for one, other in (line.ends for line in design.trunks):
        hubs = design.transit_of.get(one), design.transit_of.get(other)
        if one == other or not {one, other} <= set(design.switches):
            yield f"the link from {one} to {other} does not join two switches"
        elif hubs[0] != hubs[1] and hubs != (one, other):
            yield f"the link from {one} to {other} joins two regions, but not their transit switches"
    for name, demand in model.demands.items():
        route = design.routes.get(name, ())
        if model.rates[name] and [*route[:1], *route[-1:]] != [design.access[user].ends[1] for user in demand.between]:
            yield f"the route of the demand {name} does not join its users' switches"


def _capacities(model: Overlay, design: Design) -> Iterator[str]:
    spare: dict[tuple[str, object], float] = defaultdict(float)
    spare |= {("switch at", site): model.switches.capacity for site in design.switches}
    spare |= {("span", name): span.capacity for name, span in model.spans.items()}
    for line, switches in (
        *((line, line.ends[1:]) for line in design.access.values()),
        *((line, line.ends) for line in design.trunks),
    ):
        for part in (*(("switch at", site) for site in switches), *(("span", span) for span in line.spans)):
            spare[part] -= model.lines[line.type].rate
    for line in design.trunks:
        spare["link", tuple(sorted(line.ends))] += model.lines[line.type].rate
    for name, route in design.routes.items():
        for hop in pairwise(route):
            spare["link", tuple(sorted(hop))] -= model.rates[name]
    slack = _ROUNDING * min(line.rate for line in model.lines.values())
    yield from (
        f"the {what} {which} is overloaded by {-left:.6g}" for (what, which), left in spare.items() if left < -slack
    )
