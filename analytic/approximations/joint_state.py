"""The joint-state model: flows are Poisson, at rates that depend on which servers are up (Chakka 1995, 8.6 and 8.8).

A joint state has one digit for each part that has phases: an unreliable server, or a source that is not Poisson.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from queuecheck.analytic.answer import Answer
from queuecheck.analytic.approximations.fixed_point import settle
from queuecheck.analytic.approximations.plain_network import MOST_PHASES, PlainNetwork
from queuecheck.analytic.approximations.plain_queue import PlainQueue, SteadyState
from queuecheck.analytic.approximations.totals import Array, Effort, assemble, note_at
from queuecheck.analytic.chains import stationary_vector
from queuecheck.model.errors import AccuracyError, UnstableError
from queuecheck.model.results.metrics import Model
from queuecheck.model.spec.validation_errors import path

_FLOW_TOLERANCE = 1e-6


class Part(NamedTuple):
    name: str
    is_server: bool
    phases: int


class Space:
    """The joint states of some parts, numbered with the first part as the leading digit."""

    def __init__(self, parts: frozenset[Part]) -> None:
        self.parts = sorted(parts)
        self.size = math.prod(part.phases for part in parts)
        self._strides = {part: math.prod(p.phases for p in self.parts[at + 1 :]) for at, part in enumerate(self.parts)}

    def digits(self, part: Part) -> NDArray[np.int64]:
        """The part's phase in each joint state; 0 if it is not among the parts."""
        return np.arange(self.size) // self._strides.get(part, self.size) % part.phases

    def seen_by(self, smaller: "Space") -> NDArray[np.int64]:
        """For each joint state, its number among those of some of the parts."""
        return sum((self.digits(part) * stride for part, stride in smaller._strides.items()), np.zeros(self.size, int))

    def lifted(self, part: Part, rates: Array) -> Array:
        """Rates between the phases of one part, as rates between joint states."""
        stride = self._strides.get(part, 1)
        return np.asarray(np.kron(np.kron(np.eye(self.size // (stride * part.phases)), rates), np.eye(stride)))


class JointStateModel:
    """Each node sees the states of all parts or, in the `modified` model, of just those that can send it a job."""

    def __init__(self, model: Model, *, modified: bool) -> None:
        self._plain = plain = PlainNetwork(model)
        self._servers = {name: Part(name, True, node.server.phases) for name, node in plain.nodes.items()}
        self._sources = {name: Part(name, False, stream.phases) for name, stream in plain.streams.items()}
        everything = frozenset(part for part in (*self._servers.values(), *self._sources.values()) if part.phases > 1)
        if not modified:
            phases = dict.fromkeys(plain.nodes, math.prod(part.phases for part in everything))
            plain.require_affordable(phases, "the joint state of all unreliable servers and modulated sources")
        self._upstream = self._upstream_spaces()
        self._spaces = self._upstream if modified else dict.fromkeys(plain.nodes, Space(everything))
        self._busy: dict[str, Array] = {}
        """For each node, by the joint state upstream of it: the chance that it is serving, over its mean."""
        self._states: dict[str, SteadyState] = {}

    def _upstream_spaces(self) -> Mapping[str, Space]:
        spaces: dict[str, Space] = {}
        for group in self._plain.groups:
            nodes = [self._plain.nodes[name] for name in group]
            parts = {self._servers[name] for name in group}
            parts.update(self._sources[source] for node in nodes for source in node.sources)
            parts.update(part for node in nodes for n in node.feeders if n in spaces for part in spaces[n].parts)
            phases = math.prod(part.phases for part in parts)
            if phases > MOST_PHASES:
                self._require_affordable({group[0]: phases})
            spaces |= dict.fromkeys(group, Space(frozenset(part for part in parts if part.phases > 1)))
        self._require_affordable({name: space.size for name, space in spaces.items()})
        return spaces

    def _require_affordable(self, phases: Mapping[str, int]) -> None:
        self._plain.require_affordable(phases, "the joint state of its server and of all that can send it a job")

    def solve(self, metrics: tuple[str, ...], solver: str) -> Answer:
        for name, space in self._upstream.items():
            node = self._plain.nodes[name]
            self._busy[name] = (space.digits(self._servers[name]) == 0) / (1 - node.server.down_share(node.flow))
        efforts = [self._solve_group(group, solver) for group in self._plain.groups]
        for name, state in self._states.items():
            if not math.isclose(state.flow, flow := self._plain.nodes[name].flow, rel_tol=_FLOW_TOLERANCE):
                raise AccuracyError(
                    f"{path('nodes', name)} serves {state.flow:.8g} jobs per unit time at the fixed point, but "
                    f"{flow:.8g} pass through it; use another method or solver"
                )
        nodes = {name: self._plain.answer_at(name, self._states[name]) for name in self._plain.nodes}
        feeders = {feeder for node in self._plain.nodes.values() for feeder in node.feeders}
        wearing = (name for name in nodes if name in feeders and self._wears(name))
        note = "other nodes see the server fail at a rate in proportion to its chance of being busy in the joint state."
        return assemble(self._plain.network, nodes, metrics, [*self._plain.notes, *note_at(wearing, note)], efforts)

    def _wears(self, name: str) -> bool:
        server = self._plain.nodes[name].server
        return server.failure != server.idle_failure

    def _solve_group(self, group: list[str], solver: str) -> Effort:
        if len(group) == 1:
            self._solve_node(group[0], solver)
            return Effort(1)

        def sweep(point: Array) -> Array:
            self._busy.update(zip(group, np.split(point, len(group)), strict=True))
            for name in group:
                self._solve_node(name, solver)
            return np.concatenate([self._busy[name] for name in group])

        # A solver is least accurate in the rarest states, and they matter least.
        weights = np.tile(np.sqrt(stationary_vector(self._switching(self._upstream[group[0]]))), len(group))
        return settle(sweep, np.concatenate([self._busy[name] for name in group]), group, weights)

    def _solve_node(self, name: str, solver: str) -> None:
        try:
            self._states[name] = state = self._queue(name).solve(solver)
        except UnstableError:
            node = self._plain.nodes[name]
            if node.flow >= node.server.leaving * node.server.busy_availability:
                raise
            raise AccuracyError(
                f"the iteration overloaded {path('nodes', name)}, which is close to saturation; use another method"
            ) from None
        upstream = self._spaces[name].seen_by(self._upstream[name])
        serving = np.bincount(upstream, state.busy.clip(min=0) * state.queue.operative)
        shares = np.bincount(upstream, state.shares.clip(min=0))
        chance = np.divide(serving, shares, out=np.zeros(len(shares)), where=shares > 0).clip(max=1)
        self._busy[name] = chance / serving.sum()

    def _queue(self, name: str) -> PlainQueue:
        node, space, own = self._plain.nodes[name], self._spaces[name], self._servers[name]
        routed = np.zeros(space.size)
        for feeder, share in node.feeders.items():
            routed += share * self._plain.nodes[feeder].flow * self._busy_in(space, feeder)
        arriving = np.diag(routed)
        for source, share in node.sources.items():
            arriving += space.lifted(self._sources[source], share * self._plain.streams[source].arriving)
        others = self._switching(space, name)
        idle, busy = (others + space.lifted(own, node.server.switching(busy)) for busy in (False, True))
        return PlainQueue(node.server, idle, busy, arriving, space.digits(own) == 0)

    def _busy_in(self, space: Space, name: str) -> Array:
        return self._busy[name][space.seen_by(self._upstream[name])]

    def _switching(self, space: Space, viewer: str | None = None) -> Array:
        """The changes of joint state, except those of the `viewer`'s own server and those that bring it a job."""
        rates = np.zeros((space.size, space.size))
        for part in space.parts:
            if not part.is_server:
                share = self._plain.nodes[viewer].sources.get(part.name, 0.0) if viewer else 0.0
                switching = self._plain.streams[part.name].thinned(share).switching
                rates += space.lifted(part, switching)
            elif part.name != viewer:
                node = self._plain.nodes[part.name]
                idle, busy = node.server.switching(False), node.server.switching(True)
                rates += space.lifted(part, idle)
                if self._wears(part.name):
                    serving = self._busy_in(space, part.name) * node.flow / node.server.leaving
                    rates += serving[:, None] * space.lifted(part, busy - idle)
        return rates
