"""The choice of where a job goes next: by probabilities, in turn, or by the length of the queues."""

from bisect import bisect
from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import assert_never

from queuecheck.model.components.routing import Route
from queuecheck.sim.engines.simpy.flow import Flow
from queuecheck.sim.engines.simpy.jobs import Chooser, ClassState, Job, Visit


class Dispatcher:
    """Makes the chooser of each route in a replication."""

    def __init__(self, flow: Flow) -> None:
        self._flow = flow
        self._last_chosen: dict[object, int] = {}
        """For each turn of round robin."""

    def chooser(self, route: Route, *labels: str) -> Chooser:
        targets = [self._flow.class_at(target) for target in route.shares]
        shares = list(route.shares.values())
        if route.is_markovian or route.function:  # a function's chooser is put in its place with the user's other code
            if len(targets) + bool(route.exit_probability) == 1:
                return targets[0].choose_this if targets else lambda _job, _visit: None
            drawn = self._flow.random.choices(dict(enumerate([*shares, route.exit_probability])), *labels)
            chosen = map([*targets, None].__getitem__, drawn)
            return lambda _job, _visit: next(chosen)
        uniforms = self._flow.random.uniforms(*labels)

        def choose(_: Job, visit: Visit | None) -> ClassState | None:
            up = [index for index, target in enumerate(targets) if route.skip_down and target.node.takers]
            among = up or range(len(targets))
            match route.rule:
                case "random":
                    if next(uniforms) < route.exit_probability:
                        return None
                    bounds = list(accumulate(shares[index] for index in among))
                    return targets[among[bisect(bounds[:-1], next(uniforms) * bounds[-1])]]
                case "round-robin":
                    index = among[bisect(among, self._last_chosen.get(route.turn, -1)) % len(among)]
                    self._last_chosen[route.turn] = index
                    return targets[index]
                case "shortest-queue":
                    return _shortest([targets[index] for index in among], route.among, visit, uniforms)
                case _:
                    assert_never(route.rule)

        return choose


def _shortest(targets: list[ClassState], most: int | None, own: Visit | None, uniforms: Iterator[float]) -> ClassState:
    def draw(items: Sequence[ClassState]) -> int:
        return int(next(uniforms) * len(items))

    if most and most < len(targets):
        targets = [targets.pop(draw(targets)) for _ in range(most)]
    here = own and own.station_class.node
    lengths = [target.node.jobs - (target.node is here) for target in targets]
    least = min(lengths)
    shortest = [target for target, length in zip(targets, lengths, strict=True) if length == least]
    return shortest[draw(shortest)]
