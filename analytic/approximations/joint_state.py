"""The joint-state model: flows are Poisson, at rates that depend on which servers are up (Chakka 1995, 8.6 and 8.8).

A joint state has one digit for each component that has phases: an unreliable server, or a source that is not Poisson.
"""

import math
from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from queuecheck.analytic.answer import Answer
from queuecheck.analytic.approximations.decomposition.fixed_point import fixed_point
from queuecheck.analytic.approximations.decomposition.network_method import network_method
from queuecheck.analytic.approximations.decomposition.node_answers import Convergence, assemble, note_at
from queuecheck.analytic.approximations.unreliable_mm1.network import MOST_PHASES, SUPPORT, MM1Network
from queuecheck.analytic.approximations.unreliable_mm1.queue import ModulatedQueue, SteadyState
from queuecheck.analytic.chains import stationary_vector
from queuecheck.analytic.solver_names import SolverName
from queuecheck.model.arrays import Floats, Integers
from queuecheck.model.errors import AccuracyError, UnstableError
from queuecheck.model.network import Network
from queuecheck.model.spec.validation_errors import path

_FLOW_TOLERANCE = 1e-6


class Component(NamedTuple):
    name: str
    is_server: bool
    phases: int


class JointSpace:
    """The joint states of some components, numbered with the first component as the leading digit."""

    def __init__(self, components: frozenset[Component]) -> None:
        self.components = sorted(components)
        self.size = math.prod(component.phases for component in components)
        self._strides = {
            component: math.prod(p.phases for p in self.components[at + 1 :])
            for at, component in enumerate(self.components)
        }

    def digits(self, component: Component) -> Integers:
        """The component's phase in each joint state; 0 if it is not among the components."""
        return np.arange(self.size) // self._strides.get(component, self.size) % component.phases

    def seen_by(self, smaller: "JointSpace") -> Integers:
        """For each joint state, its number among those of some of the components."""
        return sum(
            (self.digits(component) * stride for component, stride in smaller._strides.items()),
            np.zeros(self.size, int),
        )

    def lifted(self, component: Component, rates: Floats) -> Floats:
        """Rates between the phases of one component, as rates between joint states."""
        stride = self._strides.get(component, 1)
        return np.asarray(np.kron(np.kron(np.eye(self.size // (stride * component.phases)), rates), np.eye(stride)))


class JointStateModel:
    """Each node sees the states of all components or, in the `modified` model, of just those that can send it a job."""

    def __init__(self, network: Network, *, modified: bool) -> None:
        self._mm1 = mm1 = MM1Network(network)
        self._servers = {name: Component(name, True, node.server.phases) for name, node in mm1.nodes.items()}
        self._sources = {name: Component(name, False, arrivals.phases) for name, arrivals in mm1.arrivals.items()}
        everything = frozenset(
            component for component in (*self._servers.values(), *self._sources.values()) if component.phases > 1
        )
        if not modified:
            phases = dict.fromkeys(mm1.nodes, math.prod(component.phases for component in everything))
            mm1.require_affordable(phases, "the joint state of all unreliable servers and modulated sources")
        self._upstream = self._upstream_spaces()
        self._spaces = self._upstream if modified else dict.fromkeys(mm1.nodes, JointSpace(everything))
        self._busy: dict[str, Floats] = {}
        """For each node, by the joint state upstream of it: the chance that it is serving, over its mean."""
        self._states: dict[str, SteadyState] = {}

    def _upstream_spaces(self) -> Mapping[str, JointSpace]:
        spaces: dict[str, JointSpace] = {}
        for group in self._mm1.groups:
            nodes = [self._mm1.nodes[name] for name in group]
            components = {self._servers[name] for name in group}
            components.update(self._sources[source] for node in nodes for source in node.sources)
            components.update(
                component for node in nodes for n in node.feeders if n in spaces for component in spaces[n].components
            )
            phases = math.prod(component.phases for component in components)
            if phases > MOST_PHASES:
                self._require_affordable({group[0]: phases})
            spaces |= dict.fromkeys(
                group, JointSpace(frozenset(component for component in components if component.phases > 1))
            )
        self._require_affordable({name: space.size for name, space in spaces.items()})
        return spaces

    def _require_affordable(self, phases: Mapping[str, int]) -> None:
        self._mm1.require_affordable(phases, "the joint state of its server and of all that can send it a job")

    def solve(self, metrics: tuple[str, ...], solver: SolverName) -> Answer:
        for name, space in self._upstream.items():
            node = self._mm1.nodes[name]
            self._busy[name] = (space.digits(self._servers[name]) == 0) / (1 - node.server.down_share(node.flow))
        convergences = [self._solve_group(group, solver) for group in self._mm1.groups]
        for name, state in self._states.items():
            if not math.isclose(state.flow, flow := self._mm1.nodes[name].flow, rel_tol=_FLOW_TOLERANCE):
                raise AccuracyError(
                    f"{path('nodes', name)} serves {state.flow:.8g} jobs per unit time at the fixed point, but "
                    f"{flow:.8g} pass through it; use another method or solver"
                )
        nodes = {name: self._mm1.answer_at(name, self._states[name]) for name in self._mm1.nodes}
        feeders = {feeder for node in self._mm1.nodes.values() for feeder in node.feeders}
        wearing = (name for name in nodes if name in feeders and self._wears(name))
        note = "other nodes see the server fail at a rate in proportion to its chance of being busy in the joint state."
        return assemble(self._mm1.network, nodes, metrics, [*self._mm1.notes, *note_at(wearing, note)], convergences)

    def _wears(self, name: str) -> bool:
        server = self._mm1.nodes[name].server
        return server.failure != server.idle_failure

    def _solve_group(self, group: list[str], solver: SolverName) -> Convergence:
        if len(group) == 1:
            self._solve_node(group[0], solver)
            return Convergence(1)

        def sweep(point: Floats) -> Floats:
            self._busy.update(zip(group, np.split(point, len(group)), strict=True))
            for name in group:
                self._solve_node(name, solver)
            return np.concatenate([self._busy[name] for name in group])

        # A solver is least accurate in the rarest states, and they matter least.
        weights = np.tile(np.sqrt(stationary_vector(self._switching(self._upstream[group[0]]))), len(group))
        return fixed_point(sweep, np.concatenate([self._busy[name] for name in group]), group, weights)

    def _solve_node(self, name: str, solver: SolverName) -> None:
        try:
            self._states[name] = state = self._queue(name).solve(solver)
        except UnstableError:
            node = self._mm1.nodes[name]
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

    def _queue(self, name: str) -> ModulatedQueue:
        node, space, own = self._mm1.nodes[name], self._spaces[name], self._servers[name]
        routed = np.zeros(space.size)
        for feeder, share in node.feeders.items():
            routed += share * self._mm1.nodes[feeder].flow * self._busy_in(space, feeder)
        arriving = np.diag(routed)
        for source, share in node.sources.items():
            arriving += space.lifted(self._sources[source], share * self._mm1.arrivals[source].arriving)
        others = self._switching(space, name)
        idle, busy = (others + space.lifted(own, node.server.switching(busy)) for busy in (False, True))
        return ModulatedQueue(node.server, idle, busy, arriving, space.digits(own) == 0)

    def _busy_in(self, space: JointSpace, name: str) -> Floats:
        return self._busy[name][space.seen_by(self._upstream[name])]

    def _switching(self, space: JointSpace, viewer: str | None = None) -> Floats:
        """The changes of joint state, except those of the `viewer`'s own server and those that bring it a job."""
        rates = np.zeros((space.size, space.size))
        for component in space.components:
            if not component.is_server:
                share = self._mm1.nodes[viewer].sources.get(component.name, 0.0) if viewer else 0.0
                switching = self._mm1.arrivals[component.name].thinned(share).switching
                rates += space.lifted(component, switching)
            elif component.name != viewer:
                node = self._mm1.nodes[component.name]
                idle, busy = node.server.switching(False), node.server.switching(True)
                rates += space.lifted(component, idle)
                if self._wears(component.name):
                    serving = self._busy_in(space, component.name) * node.flow / node.server.leaving
                    rates += serving[:, None] * space.lifted(component, busy - idle)
        return rates


JOINT_STATE = network_method(SUPPORT, partial(JointStateModel, modified=False))
MODIFIED_JOINT_STATE = network_method(SUPPORT, partial(JointStateModel, modified=True))
