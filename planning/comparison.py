"""`compare`: designs simulated with common random numbers, and an interval for each difference."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, cast

import pandas as pd

from queuecheck.model.errors import RequestError, UnstableError
from queuecheck.model.features import Feature
from queuecheck.model.flows.overload import require_stable
from queuecheck.model.flows.zeros import structural_zeros
from queuecheck.model.network import Network
from queuecheck.model.results.metrics import (
    Model,
    Quantity,
    check_metrics,
    default_metrics,
    percentile_of,
    quantities,
    require_model,
)
from queuecheck.model.results.result import COLUMNS, KEYS, Result
from queuecheck.model.spec.fields import ALL
from queuecheck.model.spec.spelling import shown
from queuecheck.planning.expressions import described, label
from queuecheck.sim.differences import differences
from queuecheck.sim.runs.options import Engine, RunOptions
from queuecheck.sim.simulation import Simulation
from queuecheck.sim.simulator import run_simulation
from queuecheck.validation.experiments.grid import read_grid
from queuecheck.validation.storage.archive import File
from queuecheck.validation.verdicts import SIMULATION

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COARSER = 4  # the pilot runs, than the precision
_MOST_DESIGNS = 50
_DIFFERENCE = ["difference", "difference_low", "difference_high"]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Comparison(Result):
    """What `compare` returns. Beside each `design`'s values are its `difference` from the first, and a `verdict`.

    The verdict is `lower` or `higher` if the 95% interval from `difference_low` to `difference_high` leaves out 0, and
    `unclear` if not.

    Example:
        >>> qc.compare(qc.load("example:mm1"), vary={"load": [0.7, 0.72]}, arrivals=200_000).table
    """

    baseline: str
    engine: str
    seed: int
    arrivals: int
    """Jobs from outside, in the run of the baseline."""
    trustworthy: bool
    conclusion: str = field(metadata={"evidence": False})

    def _heading(self) -> list[str]:
        return [self.conclusion, *super()._heading()]

    def plot(self, file: File | None = None) -> "Figure":
        """The differences with their intervals, as a matplotlib figure and perhaps a file."""
        from queuecheck.planning import plots

        return plots.drawn(plots.differences, self, file)


def compare(
    models: Model | Sequence[Model] | Mapping[str, Model],
    vary: Mapping[str, Iterable[object] | str] | None = None,
    *,
    metrics: str | Iterable[str] | None = None,
    precision: float | None = None,
    arrivals: int | None = None,
    duration: float | None = None,
    replications: int | None = None,
    budget: int | None = None,
    seed: int = 1,
    engine: Engine = "auto",
    controls: bool = True,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool = False,
) -> Comparison:
    """Simulate two or more designs with common random numbers, and give each one's difference from the first.

    Sources and nodes of the same name draw the same numbers. The other arguments are those of `simulate`.

    Args:
        models: A model, a list of them, or a table of them by name.
        vary: Parameters or paths with their values, as `sweep` takes them. Each combination is a design.
        metrics: The rows wanted. By default, every mean.

    Example:
        >>> qc.compare(qc.load("example:mm1"), vary={"load": [0.7, 0.72]}, metrics="mean_response").conclusion
    """
    options = RunOptions(
        precision=precision,
        arrivals=arrivals,
        duration=duration,
        replications=replications,
        budget=budget,
        seed=seed,
        engine=engine,
        controls=controls,
        workers=workers,
        executor=executor,
        progress=progress,
    )
    designs = _designs(models, vary)
    (baseline, first), *others = designs.items()
    names = check_metrics(metrics, tuple(name for name in default_metrics(first) if not percentile_of(name)))
    for name, model in others:
        if not set(quantities(first, names)) & set(quantities(model, names)):
            raise RequestError(f"{shown(name)} has no row in common with {shown(baseline)}; ask for other metrics")
    runs = dict(zip(designs, paired_runs(designs, options, names), strict=True))
    certain = set.intersection(*(structural_zeros(model, quantities(model, names)) for model in designs.values()))
    if not any(
        model.features.has(Feature.BREAKDOWNS, Feature.GLOBAL_BREAKDOWNS, Feature.OUTAGES) for model in designs.values()
    ):
        certain |= {row for model in designs.values() for row in quantities(model, ["availability"])}
    rows = []
    for name, run in runs.items():
        changes = differences(runs[baseline], run) if name != baseline else {}
        for row, interval in run.intervals().items():
            if metrics is not None or row not in certain:
                _, low, high = change = changes.get(row, (math.nan,) * 3)
                verdict = "" if row not in changes else "higher" if low > 0 else "lower" if high < 0 else "unclear"
                rows.append((name, *row, SIMULATION, *interval, *change, verdict))
    table = pd.DataFrame(rows, columns=["design", *COLUMNS, "low", "high", *_DIFFERENCE, "verdict"])
    return Comparison(
        model=first,
        table=table.iloc[table.groupby(KEYS, sort=False).ngroup().argsort(kind="stable")].reset_index(drop=True),
        notes=tuple(f"{name}: {note}" for name, run in runs.items() for note in run.notes),
        baseline=baseline,
        engine=runs[baseline].engine,
        seed=runs[baseline].seed,
        arrivals=runs[baseline].arrivals,
        trustworthy=all(run.trustworthy for run in runs.values()),
        conclusion=_conclusion(table, baseline),
    )


def _designs(models: object, vary: Mapping[str, Iterable[object] | str] | None) -> dict[str, Model]:
    if not isinstance(models, Mapping):
        listed = list(models) if isinstance(models, list | tuple) else [models]
        names = [getattr(model, "name", "") for model in listed]
        distinct = all(names) and len(set(names)) == len(names)
        models = dict(zip(names if distinct else [f"model {n + 1}" for n in range(len(listed))], listed, strict=True))
    grid = read_grid(vary) if vary else {}
    if not 2 <= (count := len(models) * math.prod(map(len, grid.values()))) <= _MOST_DESIGNS:
        remedy = "give another model, or a parameter to vary" if count < 2 else "use sweep for so many"
        raise RequestError(f"compare takes from 2 to {_MOST_DESIGNS} designs, and there are {count}; {remedy}")
    designs = {}
    for (name, model), values in itertools.product(models.items(), itertools.product(*grid.values())):
        require_model(model)
        settings = dict(zip(grid, values, strict=True))
        title = ", ".join(filter(None, [str(name) * (len(models) > 1), described(settings)]))
        designs[title] = model.with_settings(settings) if settings else model
    if len(designs) < count:
        raise RequestError("two of the designs differ by too little to have different names; give values further apart")
    return designs


def paired_runs(designs: Mapping[str, Model], options: RunOptions, metrics: Sequence[str]) -> list[Simulation]:
    """Runs of one length, on one engine. For a precision, short runs of each design first find the length."""
    for name, model in () if options.duration else designs.items():
        try:
            require_stable(model)
        except UnstableError as error:
            raise UnstableError(f"{name}: {error}") from None
    if options.engine == "auto" and any(isinstance(each, Network) and each.uses_python for each in designs.values()):
        options = replace(options, engine="simpy")
    if not options.arrivals and not options.replications:
        precision = options.precision or 0.01
        coarse = replace(options, precision=min(_COARSER * precision, 0.5))
        pilots = [_finished(model, coarse, ["mean_jobs"]) for model in designs.values()]
        length = max((run.streams if options.duration else run.arrivals) * _longer(run, precision) for run in pilots)
        options, budget = replace(options, precision=None, budget=None), options.budget or math.inf
        if options.duration:
            most = max(budget / max(run.arrivals / run.streams for run in pilots), 2)
            options = replace(options, replications=math.ceil(min(length, most)))
        else:
            options = replace(options, arrivals=math.ceil(min(length, budget)))
    runs = []
    for model in designs.values():
        runs.append(_finished(model, options, metrics))
        options = replace(options, engine=cast(Engine, runs[0].engine))
    return runs


def _finished(model: Model, options: RunOptions, metrics: Sequence[str]) -> Simulation:
    """A run that was cut short cannot be paired."""
    if (run := run_simulation(model, options, metrics=metrics)).interrupted:
        raise KeyboardInterrupt
    return run


def _longer(pilot: Simulation, precision: float) -> float:
    """How many times longer a run must be. One that used up its budget is not made longer."""
    widths = [
        (high - low) / 2 / value
        for row, (value, low, high) in pilot.intervals().items()
        if value > 0 and row.job_class == ALL
    ]
    widest = max(widths, default=0.0) / precision
    return max(widest**2, 1.0) if widest <= 1.5 * _COARSER else 1.0


def _conclusion(table: pd.DataFrame, baseline: str) -> str:
    """Of the network's mean response if it is there, and else of the first row."""
    judged = table[table["verdict"] != ""]
    rows = [Quantity(*key) for key in judged[KEYS].to_numpy()]
    lead = min(rows, key=lambda row: (row[:2] != (ALL, ALL), row.metric != "mean_response"))
    sentences = []
    for _, row in judged[[each == lead for each in rows]].iterrows():
        interval = f"{row['difference_low']:+.3g} to {row['difference_high']:+.3g}"
        change = (
            "not clearly different"
            if row["verdict"] == "unclear"
            else f"{row['verdict']} by {abs(row['difference']):.3g}"
        )
        sentences.append(f"{change} with {row['design']} ({interval})")
    return f"Against {baseline}, {label(lead)} is {'; '.join(sentences)}."
