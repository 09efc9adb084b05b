"""What the queue of an infinite buffer says about delay and loss in a finite one (Tran 2002, section 7.2.3).

In a slot J jobs are present, Q = max(J − S, 0) of them stay on, and a batch of k meets them in the next. K is the
capacity. Tran's estimates are means over the batches of the infinite buffer:

    wait   ⌊(Q + k) / (S + 1)⌋
    loss   (J + k − K) / k, or 1 if batches are admitted whole, where K − k < J ≤ K

They are offered as upper bounds, but either can fall below the true value. Real bounds follow from running both
buffers on the same arrivals: the finite one then never keeps more than min(Q, K − S) jobs, so it has no longer a queue
than that, and loses no more than such a queue would.
"""

import numbers
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from queuecheck.analytic import chains
from queuecheck.analytic.exact import check_exact
from queuecheck.analytic.methods import solve
from queuecheck.model.arrays import Floats
from queuecheck.model.errors import RequestError, UnstableError, UnsupportedError
from queuecheck.model.features import Feature as F, Support
from queuecheck.model.results.metrics import Model, require_model
from queuecheck.model.results.result import COLUMNS, Result
from queuecheck.model.slotted import SlottedQueue
from queuecheck.model.spec import limits
from queuecheck.model.spec.fields import ALL, UNLIMITED
from queuecheck.model.spec.spelling import shown
from queuecheck.model.spec.validation_errors import path

SUPPORT = Support(F.SLOTTED, F.SEVERAL_SERVERS, F.CAPACITY, F.WHOLE_ADMISSION)
_METRICS = ("mean_wait", "loss_probability")
_MOST_LEVELS_SUMMED = 20_000
_ROUNDING = 1e-9


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class BufferEstimates(Result):
    """`mean_wait` and `loss_probability` at each `capacity`, by the methods `exact`, `tran` and `upper-bound`."""

    solver: str
    """What solved the infinite buffer."""
    residual: float


def buffer_estimates(model: Model, capacities: int | Iterable[int] | None = None) -> BufferEstimates:
    """Estimates of delay and loss from the infinite buffer, beside the exact values of the finite one.

    Args:
        model: A slotted model, whose load is below 1.
        capacities: The most jobs present, those in service included. By default, the model's own capacity.

    Example:
        >>> qc.buffer_estimates(qc.load("example:concentrator"), [10, 20]).table
    """
    require_model(model)
    if not isinstance(model, SlottedQueue):
        raise UnsupportedError('the estimates are for a model with kind = "slotted"; see example:concentrator')
    SUPPORT.require(model, subject="the estimate")
    sizes = _checked_capacities(model, capacities)
    infinite = _InfiniteBuffer(model)
    printed_wait = infinite.printed_wait()
    rows, below = [], dict[str, list[str]]()
    for capacity in sizes:
        solution = solve(_with_capacity(model, capacity), "exact", metrics=_METRICS)
        printed = (printed_wait, infinite.printed_loss(capacity))
        for metric, estimate, bound in zip(_METRICS, printed, infinite.bounds(capacity), strict=True):
            values = {"exact": solution.value(model.node_name, metric), "tran": estimate, "upper-bound": bound}
            rows += [(model.node_name, ALL, metric, *answer, capacity) for answer in values.items()]
            if estimate < values["exact"] * (1 - _ROUNDING):
                below.setdefault(metric, []).append(str(capacity))
    return BufferEstimates(
        model=model,
        table=pd.DataFrame(rows, columns=[*COLUMNS, "capacity"]),
        notes=tuple(f"tran is below the exact {name} at capacity {', '.join(at)}." for name, at in below.items()),
        solver=infinite.solution.solver,
        residual=float(infinite.solution.residual),
    )


def _checked_capacities(model: SlottedQueue, capacities: int | Iterable[int] | None) -> list[int]:
    given = model.capacity if capacities is None else capacities
    sizes = list(given) if isinstance(given, Iterable) else [] if given is None else [given]
    if not sizes:
        key = path("nodes", model.node_name, "capacity")
        raise RequestError(f"there is no finite buffer to estimate; set {key}, or give the capacities to try")
    for size in sizes:
        if isinstance(size, bool) or not isinstance(size, numbers.Integral) or not 1 <= size <= limits.CAPACITY:
            raise RequestError(f"capacity: {shown(size)} is not allowed; give a count from 1 to {limits.CAPACITY:,}")
    return list(dict.fromkeys(map(int, sizes)))


def _with_capacity(model: SlottedQueue, capacity: int | None) -> SlottedQueue:
    """Copied, not read again, which would warn of the parameters that only the old capacity used."""
    node = model.node.model_copy(update={"capacity": capacity or UNLIMITED})
    return model.model_copy(update={"nodes": {model.node_name: node}})


def infinite_chain(model: SlottedQueue) -> chains.Chain:
    """The jobs present in a slot (the level) and the source's phase, if nothing is ever lost."""
    matrices, servers = model.arrivals.matrices(), model.node.servers
    queues = max(matrices) > servers
    return chains.Chain.from_function(
        lambda jobs: {size - min(jobs, servers): matrix for size, matrix in matrices.items()},
        repeats_from=servers if queues else None,
        last_level=None if queues else max(matrices),
        discrete=True,
    )


class _InfiniteBuffer:
    def __init__(self, model: SlottedQueue) -> None:
        matrices = model.arrivals.matrices()
        self.servers, self.whole = model.node.servers, model.node.admission == "whole"
        self.sizes = np.array([size for size in matrices if size])
        self.chances = np.column_stack([matrices[size].sum(axis=1) for size in self.sizes])
        """The probability of each of `sizes`, by the phase."""
        self.jobs_per_slot = model.arrivals.jobs_per_slot
        self.batches_per_slot = float((model.arrivals.phase_shares() @ self.chances).sum())
        if self.sizes.max() > self.servers and self.jobs_per_slot >= self.servers * (1 - 1e-13):
            raise UnstableError(
                f"{path('nodes', model.node_name)}: {self.jobs_per_slot:.6g} jobs arrive per slot and it can serve "
                f"{self.servers}, so an infinite buffer has no steady state to estimate from; use solve instead"
            )
        check_exact(_with_capacity(model, None))
        self.solution = chains.solve(infinite_chain(model))

    def _meetings(self, first: int, last: int) -> tuple[Floats, Floats]:
        """J from `first` to `last` as a column, and the probability of each J with each batch size."""
        end = self.solution.chain.last_level
        jobs = np.arange(max(first, 0), (last if end is None else min(last, end)) + 1)
        vectors = self.solution.levels(int(jobs[0]), int(jobs[-1])) if len(jobs) else np.zeros((0, len(self.chances)))
        return jobs[:, None].astype(float), np.array(vectors) @ self.chances

    def printed_wait(self) -> float:
        """Proposition 7.2.1."""
        servers = self.servers
        last = min(self.solution.percentile(1 - 1e-12), _MOST_LEVELS_SUMMED) + servers
        jobs, weights = self._meetings(0, last)
        near = (weights * (((jobs - servers).clip(min=0) + self.sizes) // (servers + 1))).sum()
        # Further up the mass is negligible or spread very evenly, so rounding down takes off its mean, S / 2.
        mass, moment = (self.solution.phase_sum(last + 1, None, power) @ self.chances for power in (0, 1))
        far = (moment + mass * (self.sizes - 1.5 * servers)).sum() / (servers + 1)
        return float(near + far) / self.batches_per_slot

    def printed_loss(self, capacity: int) -> float:
        """Proposition 7.2.2."""
        jobs, weights = self._meetings(capacity - int(self.sizes.max()), capacity)
        return float((weights * self._lost(jobs, capacity) / self.sizes).sum()) / self.batches_per_slot

    def bounds(self, capacity: int) -> tuple[float, float]:
        """Upper bounds on the mean wait and on the share of jobs lost."""
        servers, solution = self.servers, self.solution
        room = max(capacity - servers, 0)
        first = 0 if self.sizes.max() > capacity else capacity + servers - int(self.sizes.max())
        jobs, weights = self._meetings(first, capacity)
        lost = (weights * self._lost((jobs - servers).clip(min=0), capacity)).sum()
        lost += solution.phase_sum(capacity + 1) @ self.chances @ self._lost(np.array(float(room)), capacity)
        mass, moment = (solution.phase_sum(servers + 1, capacity, power).sum() for power in (0, 1))
        queue = moment - servers * mass + room * solution.tail(capacity)
        admitted, longest = self.jobs_per_slot - lost, (capacity - 1) // servers
        wait = queue / admitted if queue < longest * admitted else longest
        return float(wait), min(float(lost) / self.jobs_per_slot, 1.0)

    def _lost(self, ahead: Floats, capacity: int) -> Floats:
        """The jobs that a batch of each size loses."""
        excess = (ahead + self.sizes - capacity).clip(min=0)
        return np.where(self.whole & (excess > 0), self.sizes, excess)
