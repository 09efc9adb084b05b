"""What is asked of a run: its rows, those that must reach the precision, and what it must record for them."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

from queuecheck.model.errors import RequestError
from queuecheck.model.results.metrics import (
    Model,
    Quantity,
    check_metrics,
    is_metric,
    metric_spelling,
    percentile_of,
    quantities,
    require_model,
    require_rows,
)
from queuecheck.model.spec.fields import ALL
from queuecheck.model.spec.spelling import shown
from queuecheck.sim.engines.tallies import Layout
from queuecheck.sim.runs.engines import Opener
from queuecheck.sim.runs.options import Engine, RunOptions
from queuecheck.sim.statistics.columns import Columns
from queuecheck.sim.statistics.control_variates.variates import control_variates
from queuecheck.sim.statistics.meter import Meter
from queuecheck.sim.statistics.ratios import Ratios, limit_of


@dataclass(frozen=True)
class RunRequest:
    model: Model
    options: RunOptions
    rows: list[Quantity]
    """A metric that is not built in is one that a user's process is expected to record."""
    named_targets: list[Quantity] | None
    trace: bool

    @classmethod
    def of(
        cls,
        model: Model,
        options: RunOptions,
        metrics: str | Iterable[str] | None,
        targets: Iterable[tuple[str, str, str]] | None,
        trace: bool,
    ) -> "RunRequest":
        require_model(model)
        named = None if targets is None else _targets(model, list(targets), bool(options.processes))
        return cls(model, options, _rows(model, metrics, bool(options.processes)), named, trace)

    def targets(self, precision: float | None) -> list[Quantity]:
        if self.named_targets is None:
            every = quantities(self.model, ["mean_jobs"]) if precision else []
            return [quantity for quantity in every if quantity.node != ALL and quantity.job_class == ALL]
        if not precision:
            raise RequestError("targets have no effect on a run of a given length; give a precision, or leave them out")
        return self.named_targets

    def opener(self, engine: Engine) -> Opener:
        return Opener(self.model, engine, self.options.seed, tuple(self.options.processes))

    def meter(self, *, from_empty: bool, timeline: bool, exact_bins: bool, windows: int = 0) -> Meter:
        """With `windows`, visits count by their arrival. A `timeline` is short, and keeps all its responses."""
        limits = tuple(dict.fromkeys(limit for row in self._measured if (limit := limit_of(row.metric))))
        columns = Columns(Layout.of(self.model), from_empty, limits, by_arrival=bool(windows))
        percentiles = {row: percentile for row in self._measured if (percentile := percentile_of(row.metric))}
        # Control variates pull an estimate toward the model's own steady state, which a process would change.
        steady = self.options.controls and not from_empty and not self.options.processes
        variates = control_variates(self.model, columns) if steady else None
        binned = {percentile.of for percentile in percentiles.values()}.union(["response"] * timeline) - {"jobs"}
        return Meter(self.model, columns, variates, tuple(percentiles), frozenset(binned), exact_bins, windows or 1)

    def ratios(self, meter: Meter) -> Ratios:
        means = [row for row in self._measured if not percentile_of(row.metric)]
        return Ratios.of(self.model, meter.columns, means, bool(self.options.processes))

    @cached_property
    def _measured(self) -> list[Quantity]:
        """The targets are there even for a run of a given length, whose diagnostics read them."""
        targets = self.named_targets or self.targets(1.0)
        return [row for row in dict.fromkeys([*self.rows, *targets]) if is_metric(row.metric)]


def _rows(model: Model, metrics: str | Iterable[str] | None, processes: bool) -> list[Quantity]:
    if metrics is None:
        return quantities(model)
    given = [metrics] if isinstance(metrics, str) else list(metrics)
    own = [name for name in given if processes and not is_metric(metric_spelling(name))]
    names = () if own and own == given else check_metrics(name for name in given if name not in own)
    require_rows(model, names)
    return [*quantities(model, names), *(Quantity(ALL, ALL, name) for name in own)]


def _targets(model: Model, given: list[tuple[str, str, str]], processes: bool) -> list[Quantity]:
    for target in given:
        if not isinstance(target, tuple | list) or len(target) != 3 or not all(isinstance(key, str) for key in target):
            raise RequestError(f"targets: {shown(target)} is not a row; give each as (node, class, metric)")
    if not given:
        raise RequestError("the list of targets is empty; name one, or leave it out for every node's mean_jobs")
    own = [
        Quantity(*row)
        for row in given
        if processes and row[0] == row[1] == ALL and not is_metric(metric_spelling(row[2]))
    ]
    chosen = [Quantity(*row[:2], *check_metrics(row[2])) for row in given if tuple(row) not in own]
    known = set(quantities(model, {target.metric for target in chosen}))
    if unknown := [target for target in chosen if target not in known]:
        raise RequestError(f"targets: this model has no row {shown(tuple(unknown[0]))}; name one of the result's rows")
    return chosen + own
