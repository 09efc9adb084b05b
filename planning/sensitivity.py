"""`sensitivities`: how much a result moves with each rate and size of a model, and which node saturates first."""

import math
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Literal

import pandas as pd

from queuecheck.analytic.answer import Solution
from queuecheck.analytic.contract import Horizon, require_steady_state
from queuecheck.analytic.methods import MethodName, best_first, method_named, solve_by
from queuecheck.model.errors import (
    AccuracyError,
    ModelError,
    QueuecheckError,
    RequestError,
    UnstableError,
    UnsupportedError,
)
from queuecheck.model.features import Feature
from queuecheck.model.flows.capacity import most_work
from queuecheck.model.network import Network
from queuecheck.model.results.metrics import Model, Quantity, quantities, require_model
from queuecheck.model.results.result import COLUMNS, KEYS, Result
from queuecheck.model.spec.fields import ALL, keyword
from queuecheck.model.spec.validation_errors import path
from queuecheck.planning.comparison import paired_runs
from queuecheck.planning.expressions import label, quantity_named
from queuecheck.planning.inputs import Input, inputs_of
from queuecheck.sim.differences import differences
from queuecheck.sim.runs.options import Engine, RunOptions
from queuecheck.sim.runs.progress import progress_bar
from queuecheck.sim.simulation import Simulation
from queuecheck.validation.storage.archive import File
from queuecheck.validation.verdicts import SIMULATION

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ANALYTIC_STEP, _SIMULATED_STEP = 1e-3, 0.03
_FOR_LOADS = ("throughput", "utilisation", "availability")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Sensitivities(Result):
    """What `sensitivities` returns: a row for each `input`, the most telling first.

    `value` is the elasticity: the percentage by which the result changes when the input grows by 1%. A time counts by
    its rate. For a size, which is a whole number, it comes from one more, and `with_one_more` is the result then.

    Example:
        >>> found = qc.sensitivities(qc.load("example:pair"))
        >>> found.table, found.bottleneck, found.saturation_throughput
    """

    result: str
    """The result whose changes these are."""
    base: float
    """Its value in the model as it is."""
    method: str
    bottleneck: str | None
    """The node with the highest load."""
    load: float | None
    """The work that it does, over the most that it could."""
    saturation_throughput: float | None
    """The network's throughput at which that load would reach 1."""
    conclusion: str = field(metadata={"evidence": False})

    def _heading(self) -> list[str]:
        return [self.conclusion, *super()._heading()]

    def plot(self, file: File | None = None) -> "Figure":
        """The elasticities as ranked bars, in a matplotlib figure and perhaps a file."""
        from queuecheck.planning import plots

        return plots.drawn(plots.elasticities, self, file)


def sensitivities(
    model: Model,
    metric: str | None = None,
    *,
    method: MethodName | Literal["simulation"] | None = None,
    precision: float | None = None,
    arrivals: int | None = None,
    budget: int | None = None,
    seed: int = 1,
    engine: Engine = "auto",
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool = False,
) -> Sensitivities:
    """Rank every rate and size of a network by how much it moves one result, and name the bottleneck.

    Args:
        model: What `load` returns, or a `Network`.
        metric: NODE.METRIC, NODE.CLASS.METRIC, or a metric of the network. By default its mean response, or its
            throughput if its jobs never run out.
        method: By default the best analytic method that applies, and failing that, simulation with common random
            numbers. The other arguments are those of `simulate`.

    Example:
        >>> qc.sensitivities(qc.load("example:pair"), "all.mean_response").conclusion
    """
    require_model(model)
    if not isinstance(model, Network):
        raise UnsupportedError("a slotted model has no rates to change; vary its parameters with sweep")
    options = RunOptions(
        precision=precision,
        arrivals=arrivals,
        budget=budget,
        seed=seed,
        engine=engine,
        workers=workers,
        executor=executor,
        progress=progress,
    )
    endless = model.features.has(Feature.CLOSED, Feature.SATURATED)
    row = quantity_named(str(metric or ("throughput" if endless else "mean_response")), model)
    require_steady_state(model)
    inputs, notes = inputs_of(model)
    solved = None if keyword(method) == SIMULATION else _solved(model, row, method)
    base = solved or paired_runs({"the model": model}, options, _metrics(model, row))[0]
    if solved and set(options.given()) - {"progress"}:
        notes.append(f"{solved.method} gives the answer, so the options of simulation had no effect.")
    value = base.value(row.node, row.metric, row.job_class)
    if not 0 < value < math.inf:
        raise RequestError(f"{label(row)} is {value:g}, so it has no relative change; ask for another result")
    rows, used = [], solved.method if solved else SIMULATION
    with progress_bar(progress, "changing") as report:
        for done, each in enumerate(inputs):
            report(done / len(inputs), each.name)
            try:
                change, step = _change(each, row, base, options)
            except (ModelError, UnstableError, UnsupportedError, AccuracyError) as error:
                notes.append(f"{each.name} is left out: {error}")
                continue
            more = value + change[0] if each.size else math.nan
            rows.append((each.name, *row, used, *(end / value / step for end in change), more))
    table = pd.DataFrame(rows, columns=["input", *COLUMNS, "low", "high", "with_one_more"])
    table = table.sort_values("value", key=lambda values: -values.abs().round(9), kind="stable", ignore_index=True)
    bottleneck, load = _bottleneck(model, base)
    most = base.value(ALL, "throughput") / load if load else None
    sentences = [f"{label(row)} is {value:.4g}."]
    if len(table):
        top = table.iloc[0]
        sentences.append(f"It moves most with {top['input']}: by {top['value']:+.3g}% for 1% more.")
    if bottleneck and load:
        blocking = ", or sooner through blocking" * model.features.has(Feature.BLOCK_AFTER, Feature.BLOCK_BEFORE)
        sentences.append(f"The bottleneck is {path('nodes', bottleneck)}, at a load of {load:.3g}.")
        sentences.append(f"It saturates at {1 / load:.4g} times the traffic, a throughput of {most:.4g}{blocking}.")
    return Sensitivities(
        model=model,
        table=table,
        notes=(*base.notes, *notes),
        result=label(row),
        base=value,
        method=used,
        bottleneck=bottleneck,
        load=load,
        saturation_throughput=most,
        conclusion=" ".join(sentences),
    )


def _metrics(model: Network, row: Quantity) -> list[str]:
    return [*dict.fromkeys(each.metric for each in quantities(model, [row.metric, *_FOR_LOADS]))]


def _solved(model: Network, row: Quantity, method: object) -> Solution | None:
    refusal: QueuecheckError | None = None
    for name in [method_named(method)] if method else best_first(model, Horizon.of(model, None, None)):
        try:
            solution = _by(name, model, _metrics(model, row))
            solution.value(row.node, row.metric, row.job_class)
            return solution
        except (UnsupportedError, RequestError) as error:
            reason = error if isinstance(error, UnsupportedError) else f"it does not give {label(row)}"
            refusal = UnsupportedError(f"{name} does not apply: {reason}. Leave the method out")
    if method and refusal:
        raise refusal
    return None


def _by(method: MethodName, model: Network, metrics: Sequence[str]) -> Solution:
    horizon = Horizon.of(model, None, None)
    require_steady_state(model)
    return solve_by(method, model, tuple(metrics), "auto", horizon=horizon and horizon._replace(by_window=False))


def _change(
    each: Input, row: Quantity, base: Solution | Simulation, options: RunOptions
) -> tuple[tuple[float, ...], float]:
    """The change of the result with its interval, and the relative change of the input that makes it."""
    step = _ANALYTIC_STEP if isinstance(base, Solution) else _SIMULATED_STEP
    try:
        return _between(each.changed(step), row, base, options), 1 / each.size if each.size else 2 * step
    except UnstableError:
        if each.size:
            raise
    return _between(each.changed(step / 30), row, base, options), step / 15


def _between(
    models: tuple[Network, Network], row: Quantity, base: Solution | Simulation, options: RunOptions
) -> tuple[float, ...]:
    if isinstance(base, Simulation):
        same = replace(options, precision=None, budget=None, arrivals=base.arrivals, progress=False)
        less, more = paired_runs({"with less": models[0], "with more": models[1]}, same, [row.metric])
        return differences(less, more)[row]
    low, high = (
        (base if model is base.model else _by(method_named(base.method), model, [row.metric])).value(
            row.node, row.metric, row.job_class
        )
        for model in models
    )
    return high - low, math.nan, math.nan


def _bottleneck(model: Network, base: Result) -> tuple[str | None, float | None]:
    table = base.table[base.table["start"].isna()] if "start" in base.table else base.table
    values = dict(zip(map(tuple, table[KEYS].to_numpy()), table["value"].tolist(), strict=True))
    loads = {}
    for name, station in model.stations.items():
        if station.servers and station.classes and (name, ALL, "utilisation") in values:
            work = sum(
                values.get((name, key, "throughput"), 0) * own.service.mean for key, own in station.classes.items()
            )
            by_work = work / station.most_served_together / most_work(station)
            # Work that is repeated, or shared out among fewer jobs than fit, shows only in the servers' time.
            by_time = values[name, ALL, "utilisation"] / values.get((name, ALL, "availability"), 1.0)
            together = station.most_served_together > 1 or not station.identical_servers or station.shares_servers
            loads[name] = by_work if together else max(by_time, 0 if math.isnan(by_work) else by_work)
    most = max((name for name in loads if loads[name] > 0), key=loads.__getitem__, default=None)
    return most, None if most is None else min(loads[most], 1.0)
