"""Puts a user's processes and routing functions into a replication, and tells them which line of theirs failed."""

import linecache
import sysconfig
from collections import Counter
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from traceback import walk_tb
from typing import Any, NoReturn

import simpy

from queuecheck.model.components.routing import RoutingFunction
from queuecheck.model.errors import ModelError, RequestError, SimulationError, UnstableError
from queuecheck.model.spec.spelling import shown
from queuecheck.sim.engines.simpy.jobs import Chooser, ClassState, Job, Visit
from queuecheck.sim.engines.simpy.network import RunningNetwork
from queuecheck.sim.engines.simpy.users.network import Controls, NetworkView
from queuecheck.sim.engines.simpy.users.nodes import view_job

UserProcess = Callable[[simpy.Environment, NetworkView], Generator[simpy.Event, Any, Any]]
_LIBRARIES = tuple(sysconfig.get_path(kind) for kind in ("stdlib", "purelib", "platlib"))


def _name(function: object) -> str:
    return str(getattr(getattr(function, "func", function), "__name__", type(function).__name__))


def _blame_signature(error: TypeError, rule: str) -> NoReturn:
    """Unless the error came from inside the function."""
    if error.__traceback__ and error.__traceback__.tb_next:
        raise error
    raise RequestError(f"{rule}: {error}") from None


class UserCode:
    def __init__(self, network: RunningNetwork, processes: Sequence[UserProcess]) -> None:
        self._controls = controls = Controls(network)
        self._flow, self.quantities = network.flow, controls.quantities
        if processes:
            self._flow.notify = lambda kind, node, about: controls.nodes[node.name]._announce(kind, about)
        for origin in self._flow.classes.values():
            if function := origin.spec.route.function:
                origin.route = self._chooser(function, origin)
        copies: Counter[str] = Counter()
        for process in processes:
            copies[name := _name(process)] += 1
            view = NetworkView(controls, self._flow.random.generator("process", name, copies[name]))
            with self.blamed():
                try:
                    steps = process(self._flow.env, view)
                except TypeError as error:
                    _blame_signature(error, f"the process {name!r} must take (env, network)")
            if not isinstance(steps, Generator):
                raise RequestError(f"the process {name!r} returned {shown(steps)}; make it yield events to wait for")
            self._flow.env.process(steps)

    def _chooser(self, function: RoutingFunction, origin: ClassState) -> Chooser:
        flow, controls, name = self._flow, self._controls, origin.node.name
        view = NetworkView(controls, flow.random.generator("routing", name, origin.job_class))
        targets = {target.node: flow.classes[target] for target in origin.spec.route.shares}
        closed = {flow.layout.classes.index(job_class) for job_class in controls.network.model.populations}
        who = f"the routing function {_name(function)!r} of node {name!r}"

        def choose(job: Job, visit: Visit | None) -> ClassState | None:
            arrived = visit.arrived if visit and visit.station_class is origin else flow.env.tick
            controls.routing = True
            try:
                chosen = function(view_job(flow.env, job, origin, arrived), view)
            except TypeError as error:
                _blame_signature(error, f"{who} must take (job, network)")
            controls.routing = False
            if chosen is None and job.entry_class in closed:
                raise SimulationError(
                    f"{who} returned None for a job of a closed class, which cannot leave; name a node"
                )
            if chosen is not None and not (isinstance(chosen, str) and chosen in targets):
                nodes = ", ".join(targets)
                raise SimulationError(f"{who} returned {shown(chosen)}; return None to leave, or one of {nodes}")
            return None if chosen is None else targets[chosen]

        return choose

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Turn an exception in a user's code into an error that gives their line, even from another process."""
        try:
            yield
        except (ModelError, SimulationError, UnstableError):
            raise
        except Exception as error:
            while type(error.__cause__) is type(error):  # SimPy hands copies to the processes that wait for another
                error = error.__cause__
            when = f"at time {self._flow.env.now:.6g}"
            if isinstance(error, RuntimeError) and "Invalid yield value" in str(error):
                raise SimulationError(f"{when} a process yielded something that is not an event: {error}") from error
            if not (line := _users_line(error)):
                raise
            what = str(error) if isinstance(error, RequestError) else f"{type(error).__name__}: {error}"
            raise SimulationError(f"{when}, {line} failed: {what}") from error


def _users_line(error: Exception) -> str:
    """The innermost line outside the libraries, or else in any but ours and SimPy; empty if there is none."""
    frames = [
        (frame.f_code, number)
        for frame, number in walk_tb(error.__traceback__)
        if frame.f_globals.get("__name__", "").split(".")[0] not in ("queuecheck", "simpy", "contextlib")
    ]
    if not frames:
        return ""
    code, number = ([each for each in frames if not each[0].co_filename.startswith(_LIBRARIES)] or frames)[-1]
    text = linecache.getline(code.co_filename, number).strip()
    return f"{Path(code.co_filename).name}, line {number}, in {code.co_name}" + (f" ({text})" if text else "")
