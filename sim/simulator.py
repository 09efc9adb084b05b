"""`simulate`: from a request to a result."""

import math
from collections.abc import Collection, Iterable
from concurrent.futures import Executor
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace

import numpy as np

from queuecheck.model.errors import RequestError
from queuecheck.model.flows.traffic import require_stable
from queuecheck.model.results.metrics import (
    Model,
    Quantity,
    check_metrics,
    percentile_of,
    quantities,
    require_model,
    require_rows,
)
from queuecheck.model.results.result import interval_table
from queuecheck.model.spec.fields import ALL
from queuecheck.model.spec.spelling import shown
from queuecheck.sim.engines.tallies import VISIT, Layout
from queuecheck.sim.runs.engines import engine_package
from queuecheck.sim.runs.executors import local_executor, worker_count
from queuecheck.sim.runs.observer import Observer
from queuecheck.sim.runs.options import Engine, RunOptions, Switch, checked
from queuecheck.sim.runs.output import CONFIDENCE, Output
from queuecheck.sim.runs.plan import RunPlan, plan_run
from queuecheck.sim.runs.progress import progress_bar
from queuecheck.sim.runs.run import SimulationRun
from queuecheck.sim.runs.trace import trace_table
from queuecheck.sim.simulation import METHOD, Simulation
from queuecheck.sim.statistics.columns import TIME, Columns
from queuecheck.sim.statistics.control_variates.variates import control_variates
from queuecheck.sim.statistics.ratios import Ratios

_WORTH_PROCESSES = 600_000  # events: SimPy is done with fewer before other processes have started


def simulate(
    model: Model,
    *,
    precision: float | None = None,
    arrivals: int | None = None,
    duration: float | None = None,
    budget: int | None = None,
    metrics: str | Iterable[str] | None = None,
    targets: Iterable[tuple[str, str, str]] | None = None,
    seed: int = 1,
    engine: Engine = "auto",
    controls: bool = True,
    trace: bool = False,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool = False,
) -> Simulation:
    """Simulate a model, and give each metric with its 95% confidence interval.

    Give one of `precision`, `arrivals` and `duration`. With none, the precision is 1%, and a model whose arrivals are
    all scripted runs until its last job has left. Ctrl-C returns what has been measured so far.

    Args:
        model: What `load` returns, or a `Network` or `SlottedQueue`.
        precision: Run until every node's `mean_jobs` has this relative half-width, and the intervals can be trusted.
        arrivals: Run for this many jobs from outside, over all replications. The first tenth is the warm-up.
        duration: Run once from empty for this long, with no warm-up. Responses are those of the jobs that left.
        budget: The most jobs to spend on a precision. By default, as many as take some tens of seconds.
        metrics: The rows wanted. By default, every mean and the 95th percentiles.
        targets: The rows, as (node, class, metric), that must reach the precision in scope of `mean_jobs`.
        seed: The same seed gives the same numbers, whatever the workers or the executor.
        engine: "simpy" or "compiled". "auto" takes SimPy for short runs, scripts, traces and Python distributions.
        controls: Whether to narrow the intervals with control variates, where the model has any.
        trace: Whether to record every visit of every job, as `Simulation.trace`.
        workers: How many cores of this machine to use. By default, all.
        executor: Any `concurrent.futures` executor to run the replications on instead.
        progress: Whether to show a bar while standard error is a terminal.

    Example:
        >>> result = qc.simulate(qc.load("example:pair"), precision=0.02)
        >>> result.value("all", "mean_response")
    """
    options = RunOptions(
        precision=precision,
        arrivals=arrivals,
        duration=duration,
        budget=budget,
        seed=seed,
        engine=engine,
        controls=controls,
        workers=workers,
        executor=executor,
        progress=progress,
    )
    return run_simulation(model, options, metrics=metrics, targets=targets, trace=checked("trace", trace, Switch))


def run_simulation(
    model: Model,
    options: RunOptions,
    *,
    metrics: str | Iterable[str] | None = None,
    targets: Iterable[tuple[str, str, str]] | None = None,
    trace: bool = False,
) -> Simulation:
    """`simulate`, for a caller that holds its options as one object."""
    require_model(model)
    names = check_metrics(metrics)
    if metrics is not None:
        require_rows(model, names)
    plan = plan_run(model, options, trace)
    if plan.warms_up:
        require_stable(model)
    rows, aims = quantities(model, names), _targets(model, plan, targets)
    run = _prepared(model, plan, options, rows, aims, trace)
    if prepare := getattr(engine_package(plan.engine), "prepare", None):
        prepare(model)
    try:
        with _executor(plan, options) as executor, progress_bar(options.progress, "simulating") as report:
            output = run.finish(executor, report)
    except KeyboardInterrupt:
        if not run.has_results:
            raise
        return _result(run.so_far(), rows, aims, interrupted=True)
    return _result(output, rows, aims, interrupted=False)


def _executor(plan: RunPlan, options: RunOptions) -> AbstractContextManager[Executor]:
    if options.executor is not None:
        return nullcontext(options.executor)
    count = min(worker_count(options.workers), 1 if plan.events < _WORTH_PROCESSES else plan.replications)
    # The compiled kernels release the interpreter's lock, so threads serve, and nothing is copied.
    return local_executor(count, threads=plan.engine == "compiled")


def _targets(model: Model, plan: RunPlan, targets: Iterable[tuple[str, str, str]] | None) -> list[Quantity]:
    if targets is None:
        every = quantities(model, ["mean_jobs"]) if plan.precision else []
        return [quantity for quantity in every if quantity.node != ALL and quantity.job_class == ALL]
    if not plan.precision:
        raise RequestError("targets have no effect on a run of a given length; give a precision, or leave them out")
    given = list(targets)
    for target in given:
        if not isinstance(target, tuple | list) or len(target) != 3 or not all(isinstance(key, str) for key in target):
            raise RequestError(f"targets: {shown(target)} is not a row; give each as (node, class, metric)")
    if not given:
        raise RequestError("the list of targets is empty; name one, or leave it out for every node's mean_jobs")
    chosen = [Quantity(node, job_class, *check_metrics(metric)) for node, job_class, metric in given]
    known = set(quantities(model, {target.metric for target in chosen}))
    if unknown := [target for target in chosen if target not in known]:
        raise RequestError(f"targets: this model has no row {shown(tuple(unknown[0]))}; name one of the result's rows")
    return chosen


def _prepared(
    model: Model, plan: RunPlan, options: RunOptions, rows: list[Quantity], targets: list[Quantity], trace: bool
) -> SimulationRun:
    columns, wanted = Columns(Layout.of(model), from_empty=not plan.warms_up), dict.fromkeys([*rows, *targets])
    percentiles = tuple(quantity for quantity in wanted if percentile_of(quantity.metric))
    # Control variates pull an estimate toward the steady state, which a run from empty does not ask for.
    variates = control_variates(model, columns) if options.controls and plan.warms_up else None
    means = [quantity for quantity in wanted if not percentile_of(quantity.metric)]
    observer = Observer(model, plan, options.seed, columns, variates, percentiles, trace)
    return SimulationRun(observer, Ratios.of(model, columns, means), targets)


def _result(output: Output, rows: list[Quantity], targets: Collection[Quantity], *, interrupted: bool) -> Simulation:
    estimates, history, observer = output.estimates, output.history, output.history.observer
    plan, arrivals = observer.plan, history.arrivals(output.stages)
    intervals, notes, trace = output.intervals(CONFIDENCE), list(output.reasons_to_distrust), None
    if interrupted:
        notes.insert(0, f"The run was interrupted; these are the results of its first {arrivals:,} jobs.")
    elif plan.precision:
        notes += _shortfall(output, targets, plan.precision, arrivals)
    if observer.trace:
        visits = [np.concatenate([np.empty(0, VISIT), *each.trace, *each.present]) for each in history.groups]
        trace = trace_table(observer.columns.layout, visits)
    # The result keeps the sums, for other levels of confidence, but not a second copy of the trace.
    lean = replace(history, groups=tuple(replace(each, trace=(), present=()) for each in history.groups))
    return Simulation(
        model=observer.model,
        table=interval_table(METHOD, {quantity: intervals[quantity] for quantity in rows}),
        notes=tuple(notes),
        engine=plan.engine,
        seed=observer.seed,
        streams=plan.replications,
        arrivals=arrivals,
        warm_up=history.arrivals(plan.warms_up),
        duration=float(estimates.batches.totals[TIME]),
        controls=estimates.control_count,
        trustworthy=not output.reasons_to_distrust,
        interrupted=interrupted,
        trace=trace,
        _output=replace(output, history=lean) if observer.trace else output,
    )


def _shortfall(output: Output, targets: Collection[Quantity], precision: float, arrivals: int) -> list[str]:
    width, worst = output.widest(targets)
    if width <= precision or worst is None:
        return []
    of_class = f" of class {shown(worst.job_class)}" if worst.job_class != ALL else ""
    row = f"{worst.metric}{of_class} " + ("of the network" if worst.node == ALL else f"at {shown(worst.node)}")
    ended = f"The budget of {arrivals:,} jobs ended before the precision of ±{100 * precision:g}% was reached"
    if math.isinf(width):
        return [f"{ended}: {row} is too rare to measure, and has only a bound."]
    needed = arrivals * (width / precision) ** 2
    return [f"{ended}: {row} stands at ±{100 * width:.2g}%, and would need a budget of about {needed:.1e} jobs."]
