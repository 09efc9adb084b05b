"""How far each mean could lie from what the run found, through what the run has met too seldom."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from queuecheck.model.arrays import Floats
from queuecheck.model.network import Network
from queuecheck.model.results.metrics import Quantity
from queuecheck.model.slotted import SlottedQueue
from queuecheck.model.spec.fields import ALL
from queuecheck.model.spec.spelling import shown
from queuecheck.sim.statistics.batch_means import Batches
from queuecheck.sim.statistics.columns import Scope
from queuecheck.sim.statistics.unseen.at_nodes import at_node, in_pools
from queuecheck.sim.statistics.unseen.fluid import Disturbance, Effect, effects, fluid_nodes, tail_sums
from queuecheck.sim.statistics.unseen.in_traffic import from_source, in_loops, in_slots
from queuecheck.sim.statistics.unseen.survey import Survey
from queuecheck.sim.statistics.unseen.thresholds import Thresholds

STAYS, WAITS = ("mean_jobs", "mean_response"), ("mean_queue", "mean_wait")
LOSSES = ("loss_probability", "batch_loss_probability", "abandon_probability")
_FEW = 3.0
"""Of sizes that a run expects n times, it is taken to miss the share exp(-n / _FEW)."""
_FEW_FOR_A_REGRESSION = 30
_MOST_STEPS = 1_000  # from a disturbance to a node that feels it


class Cause(NamedTuple):
    words: str
    expected: float
    """How often a run of this length meets the sizes that matter; NaN if that is not known."""


class _Entry(NamedTuple):
    cause: Cause
    job_class: str
    effect: Floats
    """The fields of an `Effect`, per unit time."""


class Allowances:
    @np.errstate(over="ignore", invalid="ignore")  # the far end of a heavy tail may be beyond any number
    def __init__(self, batches: Batches) -> None:
        self._batches, self._survey = batches, Survey(batches, fluid_nodes(batches))
        self._entries: dict[str, list[_Entry]] = defaultdict(list)
        self._totals: dict[Scope, Floats] = {}
        found = [each for each in self._disturbances() if len(each.frequency)]
        time = self._survey.time
        stations = batches.model.stations.values() if isinstance(batches.model, Network) else ()
        unjudged = any(each.can_fail and each.classes and each.name not in self._survey.nodes for each in stations)
        self.starves_controls = unjudged or any(
            each.has_variable and each.frequency.sum() * time < _FEW_FOR_A_REGRESSION for each in found
        )
        """Whether a variable of the control variates may have moved too seldom for its drift to average out."""
        for upset in found:
            at_least = tail_sums(upset.frequency) * time
            missed = upset.frequency * np.exp(-at_least / _FEW)
            for node, effect in effects(upset, self._survey.nodes, max(_MOST_STEPS // len(found), 3)):
                weights = np.nan_to_num(np.array(np.broadcast_arrays(*effect)) * missed)
                middle = np.cumsum(weights[0] + weights[1]).searchsorted((weights[0] + weights[1]).sum() / 2)
                cause = Cause(upset.cause, at_least[min(middle, len(at_least) - 1)])
                self._entries[node].append(_Entry(cause, upset.job_class, weights.sum(axis=1).clip(max=1e200)))
        for thresholds in self._thresholds if math.isinf(batches.span) else ():
            node, job_class = thresholds.scope
            for level, effect in thresholds.other_regimes():
                cause = Cause(
                    f"times with {level} jobs at node {shown(node)}, where its arrival rate changes", math.nan
                )
                self._entries[node].append(_Entry(cause, job_class, np.array(effect)))

    @cached_property
    def _thresholds(self) -> list[Thresholds]:
        model, nodes = self._batches.model, self._survey.nodes
        if isinstance(model, SlottedQueue):
            return []
        scopes = [scope for scope in self._batches.columns.station_classes_at if scope[0] in nodes]
        return [Thresholds.at(self._survey, model, scope) for scope in scopes if self._batches.offered(scope)]

    @cached_property
    def _biases(self) -> tuple[dict[str, float], float]:
        """What seldom reached thresholds may do to control variates: in jobs by node, and at most relative to them."""
        biases: dict[str, float] = defaultdict(float)
        for thresholds in self._thresholds:
            biases[thresholds.scope[0]] += thresholds.bias()
        relative = [bias / max(self._survey.nodes[name].jobs, bias) for name, bias in biases.items() if bias]
        biases[ALL] = sum(biases.values())
        return biases, max(relative, default=0.0)

    def _disturbances(self) -> Iterator[Disturbance]:
        survey, model = self._survey, self._batches.model
        if isinstance(model, SlottedQueue):
            yield from in_slots(survey, model)
            return
        for name in model.sources:
            yield from from_source(survey, model, name)
        for name in survey.nodes:
            yield from at_node(survey, model, model.stations[name])
        yield from in_pools(survey, model)
        for job_class in model.class_names:
            yield from in_loops(survey, model, job_class)

    def _felt(self, scope: Scope) -> Iterator[tuple[Cause, Floats]]:
        """A class bears its share of what befalls a node, and all of what it causes itself."""
        node, job_class = scope
        for name in self._entries if node == ALL else [node]:
            if (name, job_class) not in self._batches.columns.station_classes_at:
                continue
            for cause, own_class, effect in self._entries.get(name, ()):
                if job_class in (ALL, own_class):
                    yield cause, effect
                else:
                    share = self._batches.offered((name, job_class)) / self._batches.offered((name, ALL))
                    yield cause, effect * [share, share * (own_class == ALL), share, 1.0, 1.0]

    def _total(self, scope: Scope) -> Floats:
        if scope not in self._totals:
            self._totals[scope] = sum((effect for _, effect in self._felt(scope)), np.zeros(len(Effect._fields)))
        return self._totals[scope]

    def upset_share(self, scope: Scope) -> float:
        """The share of the time in states that the run may have missed."""
        return min(float(self._total(scope)[-1]), 1.0)

    def of(self, quantity: Quantity, value: float, *, controlled: bool = False) -> tuple[float, float]:
        """How far below and above a `value` the truth could be."""
        below, above = self._moves(quantity, value, self._total(quantity[:2]))
        if not controlled:
            return below, above
        by_node, relative = self._biases
        bias = max(self._moves(quantity, value, np.array([by_node[quantity.node], 0, 0, 0, 0]))[1], relative * value)
        return below + bias, above + bias

    def beyond_the_run(self, quantity: Quantity, without: Collection[str]) -> float:
        """How large a wait, or a share such as a loss, the model's rates make at levels that the run seldom reached.

        Full buffers are left out at the nodes `without`.
        """
        total, rate = 0.0, max(self._batches.offered(quantity[:2]), 1.0) / self._survey.time
        for each in self._thresholds:
            name, node = each.scope[0], self._survey.nodes[each.scope[0]]
            own, waits = quantity.node in (name, ALL), each.past(node.servers + 1)
            if own and quantity.metric in WAITS:
                total += waits[1] / (1.0 if quantity.metric == "mean_queue" else rate)
            if name not in without and ((own and quantity.metric not in WAITS) or node.blocks):
                total += each.past(each.room)[0] * (node.arrivals / rate if quantity.node == ALL else 1.0)
            if own and quantity.metric not in (*WAITS, *LOSSES[:2]):
                total += waits[0]
        return total

    def _moves(self, quantity: Quantity, value: float, effect: Floats) -> tuple[float, float]:
        waiting, serving, lost, down, time = effect.tolist()
        if not (waiting or serving or lost or time):
            return 0.0, 0.0
        rate, share = max(self._batches.offered(quantity[:2]), 1.0) / self._survey.time, min(time, 1.0)
        if (metric := quantity.metric) in (*STAYS, *WAITS):
            added = (waiting + serving * (metric in STAYS)) / (1.0 if metric in ("mean_jobs", "mean_queue") else rate)
        elif metric in (*LOSSES, "throughput"):
            added = min(lost / rate, 1.0) * (metric in LOSSES)
        else:
            return (down, down) if metric == "availability" else (share, share)
        return share * value, share * value + added

    def chief_cause(self, quantity: Quantity, value: float) -> Cause:
        return max(self._felt(quantity[:2]), key=lambda felt: self._moves(quantity, value, felt[1])[1])[0]
