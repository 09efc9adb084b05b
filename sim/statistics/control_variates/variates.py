"""Control variates: quantities whose long-run mean is known to be zero.

In a steady state no function f of the state drifts: the generator G gives E[Gf] = 0. The variates are Gf for the
variables x (jobs, operative servers, arrival phases) and for their products, where
G(xy) = x Gy + y Gx + the rate of the product of their jumps.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import combinations_with_replacement, islice

import numpy as np

from queuecheck.model.arrays import Floats, Integers
from queuecheck.model.flows.traffic import offered_rates
from queuecheck.model.network import Network
from queuecheck.model.results.metrics import Model
from queuecheck.model.spec.fields import ALL
from queuecheck.sim.statistics.columns import Columns
from queuecheck.sim.statistics.control_variates.state_functions import StateFunction
from queuecheck.sim.statistics.control_variates.transitions import SUPPORT, Transitions
from queuecheck.sim.statistics.sums import WeightedSums

_ALL_TOGETHER = 8  # up to this many variables, every node uses all their products
_IN_A_NEIGHBOURHOOD = 6
_IN_A_LARGE_NETWORK = 4
_LARGE = 100  # station classes
_MOST_STATION_CLASSES = 5_000
_CACHED_NUMBERS = 40_000


@dataclass(frozen=True)
class Group:
    """The variates that serve some nodes."""

    nodes: tuple[str, ...]
    variates: Integers


@dataclass(frozen=True)
class ControlVariates:
    functions: tuple[StateFunction, ...]
    variables: Integers
    """The row of each variable; the first is the row of ones, whose products are the variables themselves."""
    drifts: WeightedSums
    """The drift of each variable."""
    left: Integers
    right: Integers
    """Each variate is the drift of the product of these two variables."""
    jumps: WeightedSums
    groups: tuple[Group, ...]
    rates: Floats
    """For each variate, the order of size of its terms, against which rounding can be told from a value."""

    @property
    def count(self) -> int:
        return len(self.left)

    def integrals(self, states: Floats, weights: Floats, ends: Integers) -> Floats:
        """The integral of each variate over each sub-batch, from `states` with one column for each sample."""
        integrals = np.zeros((len(ends), self.count))
        if not len(weights):
            return integrals
        rows = np.empty((len(states) + 1 + len(self.functions), len(weights)))
        rows[: len(states)], rows[len(states)] = states, 1.0
        for row, function in enumerate(self.functions, start=len(states) + 1):
            rows[row] = function(rows)
        values = rows[self.variables]
        rows *= weights
        drifts = self.drifts.of_rows(rows)
        starts = np.append(0, ends[:-1])
        sampled = starts < ends
        starts = starts[sampled]
        sums = self.jumps.of_rows(np.add.reduceat(rows, starts, axis=1))
        at_once = max(_CACHED_NUMBERS // len(weights), 1)
        for first in range(0, self.count, at_once):
            part = slice(first, first + at_once)
            left, right = self.left[part], self.right[part]
            sums[part] += np.add.reduceat(values[left] * drifts[right] + values[right] * drifts[left], starts, axis=1)
        integrals[sampled] = sums.T
        return integrals


def control_variates(model: Model, columns: Columns) -> ControlVariates | None:
    """The model's control variates; None if it has no variable whose drift follows from a sampled state."""
    if not SUPPORT.covers(model) or len(columns.layout.station_classes) > _MOST_STATION_CLASSES:
        return None
    assert isinstance(model, Network)
    transitions = Transitions(model, columns)
    # The square of a variable that is 0 or 1 is the variable itself.
    binary = {row for rows in transitions.phases_at.values() for row in rows}
    binary |= {transitions.operative(name) for name, station in model.stations.items() if len(station.servers) <= 1}
    one, products, groups = transitions.one, dict[tuple[int, int], int](), []
    for variables, nodes in _neighbourhoods(model, columns, transitions).items():
        pairs = [(one, x) for x in variables]
        pairs += [(x, y) for x, y in combinations_with_replacement(variables, 2) if x != y or x not in binary]
        groups.append(Group(tuple(nodes), np.array([products.setdefault(pair, len(products)) for pair in pairs])))
    if not groups:
        return None
    position = {row: index for index, row in enumerate(dict.fromkeys(row for pair in products for row in pair))}
    left, right = np.array([(position[x], position[y]) for x, y in products]).T
    first = [transitions.first[row] for row in position]
    rates = np.array([sum(abs(weight) for _, weight in terms) for terms in first])
    return ControlVariates(
        functions=tuple(transitions.functions),
        variables=np.array(list(position)),
        drifts=WeightedSums.of(first),
        left=left,
        right=right,
        jumps=WeightedSums.of([transitions.second[pair] for pair in products]),
        groups=tuple(groups),
        rates=rates[left] + rates[right],
    )


def _neighbourhoods(network: Network, columns: Columns, transitions: Transitions) -> dict[tuple[int, ...], list[str]]:
    """Sets of variables, each with the nodes that it serves."""
    own = {}
    for name, station in network.stations.items():
        if station.classes:
            rows = [transitions.operative(name)] * station.can_fail + columns.station_classes_at[name, ALL]
            own[name] = [row for row in (*rows, *transitions.phases_at[name]) if row not in transitions.opaque]
    every = {row for rows in own.values() for row in rows}
    if len(every) <= _ALL_TOGETHER:
        return {tuple(sorted(every)): list(own)} if every else {}
    most = _IN_A_NEIGHBOURHOOD if len(columns.layout.station_classes) <= _LARGE else _IN_A_LARGE_NETWORK
    feeders, found = _feeders(network), defaultdict(list)
    for name in own:
        nearest = dict.fromkeys(row for node in islice(_upstream(name, feeders), 2 * most) for row in own[node])
        if nearest:
            found[tuple(sorted(islice(nearest, most)))].append(name)
    return found


def _feeders(network: Network) -> dict[str, list[str]]:
    """For each node, those that send it jobs, the largest flow first."""
    rates = offered_rates(network)
    flows: dict[str, dict[str, float]] = {name: defaultdict(float) for name in network.nodes}
    for (name, job_class), rate in rates.items():
        for to, share in network.stations[name].classes[job_class].routing.items():
            flows[to][name] -= rate * share
    return {name: sorted(senders, key=senders.__getitem__) for name, senders in flows.items()}


def _upstream(node: str, feeders: Mapping[str, list[str]]) -> Iterator[str]:
    """The node, its feeders, theirs, and so on."""
    order = [node]
    for name in order:
        yield name
        order += [feeder for feeder in feeders[name][:_ALL_TOGETHER] if feeder not in order]
