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
from queuecheck.sim.runs.executors import local_executor, worker_count
from queuecheck.sim.runs.observer import Observer, engine_module
from queuecheck.sim.runs.output import CONFIDENCE, Output
from queuecheck.sim.runs.plan import Plan, plan_run, whole_number
from queuecheck.sim.runs.progress import progress_bar
from queuecheck.sim.runs.running import Run
from queuecheck.sim.runs.visits import trace_table
from queuecheck.sim.simulation import METHOD, Simulation
from queuecheck.sim.statistics.columns import TIME, Columns
from queuecheck.sim.statistics.control_variates.drift import drift_controls
from queuecheck.sim.statistics.estimates import Estimates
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
    engine: str = "auto",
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
        arrivals: Run for this many jobs from outside, over all streams. The first tenth is the warm-up.
        duration: Run once from empty for this long, with no warm-up. Responses are those of the jobs that left.
        budget: The most jobs to spend on a precision. By default, as many as take some tens of seconds.
        metrics: The rows wanted. By default, every mean and the 95th percentiles.
        targets: The rows, as (node, class, metric), that must reach the precision in place of `mean_jobs`.
        seed: The same seed gives the same numbers, whatever the workers or the executor.
        engine: "simpy" or "compiled". "auto" takes SimPy for short runs, scripts, traces and Python distributions.
        controls: Whether to narrow the intervals with drift controls, where the model has any.
        trace: Whether to record every visit of every job, as `Simulation.trace`.
        workers: How many cores of this machine to use. By default, all.
        executor: Any `concurrent.futures` executor to run the streams on instead.
        progress: Whether to show a bar while standard error is a terminal.
    """
    require_model(model)
    for name, flag in {"controls": controls, "trace": trace, "progress": progress}.items():
        if not isinstance(flag, bool | np.bool_):
            raise RequestError(f"{name}: {shown(flag)} is not allowed; give True or False")
    names, seed = check_metrics(metrics), whole_number("seed", seed, 0)
    if metrics is not None:
        require_rows(model, names)
    plan = plan_run(
        model, precision=precision, arrivals=arrivals, duration=duration, budget=budget, engine=engine, trace=trace
    )
    place = _place_to_run(plan, workers, executor)
    if plan.warms_up:
        require_stable(model)
    rows, aims = quantities(model, names), _targets(model, plan, targets)
    run = _prepared(model, plan, seed, rows, aims, controls=controls, trace=trace)
    if prepare := getattr(engine_module(plan.engine), "prepare", None):
        prepare(model)
    try:
        with place as pool, progress_bar(progress) as report:
            output = run.finish(pool, report)
    except KeyboardInterrupt:
        if not run.has_results:
            raise
        return _result(run.so_far(), rows, aims, interrupted=True)
    return _result(output, rows, aims, interrupted=False)


def _place_to_run(plan: Plan, workers: int | None, executor: object) -> AbstractContextManager[Executor]:
    if executor is None:
        short = plan.events < _WORTH_PROCESSES
        count = min(worker_count(workers), 1 if short else plan.streams)
        # The compiled kernels release the interpreter's lock, so threads serve, and nothing is copied.
        return local_executor(count, threads=plan.engine == "compiled")
    if workers is not None:
        raise RequestError("workers has no effect with an executor, which has its own; give one of them")
    if not isinstance(executor, Executor):
        raise RequestError(
            f"executor: {shown(executor)} is not a concurrent.futures executor; give one, such as a Dask client's "
            "get_executor()"
        )
    return nullcontext(executor)


def _targets(model: Model, plan: Plan, targets: Iterable[tuple[str, str, str]] | None) -> list[Quantity]:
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
    model: Model, plan: Plan, seed: int, rows: list[Quantity], targets: list[Quantity], *, controls: bool, trace: bool
) -> Run:
    columns, wanted = Columns(Layout.of(model), from_empty=not plan.warms_up), dict.fromkeys([*rows, *targets])
    percentiles = tuple(quantity for quantity in wanted if percentile_of(quantity.metric))
    # Controls pull an estimate toward the steady state, which a run from empty does not ask for.
    drifts = drift_controls(model, columns) if controls and plan.warms_up else None
    means = [quantity for quantity in wanted if not percentile_of(quantity.metric)]
    observer = Observer(model, plan, seed, columns, drifts, percentiles, trace)
    return Run(observer, Ratios.of(model, columns, means), targets)


def _result(output: Output, rows: list[Quantity], targets: Collection[Quantity], *, interrupted: bool) -> Simulation:
    estimates, observer = output.estimates, output.estimates.observer
    plan, history, arrivals = observer.plan, estimates.history, estimates.arrivals(estimates.steps)
    intervals, notes, trace = output.intervals(CONFIDENCE), list(output.doubts), None
    if interrupted:
        notes.insert(0, f"The run was interrupted; these are the results of its first {arrivals:,} jobs.")
    elif plan.precision:
        notes += _shortfall(output, targets, plan.precision, arrivals)
    if observer.trace:
        visits = [np.concatenate([np.empty(0, VISIT), *each.trace, *each.present]) for each in history.streams]
        trace = trace_table(observer.columns.layout, visits)
    # The result keeps the sums, for other levels of confidence, but not a second copy of the trace.
    lean = replace(history, streams=tuple(replace(each, trace=(), present=()) for each in history.streams))
    return Simulation(
        model=observer.model,
        table=interval_table(METHOD, {quantity: intervals[quantity] for quantity in rows}),
        notes=tuple(notes),
        engine=plan.engine,
        seed=observer.seed,
        streams=plan.streams,
        arrivals=arrivals,
        warm_up=estimates.arrivals(plan.warms_up),
        duration=float(estimates.totals[TIME]),
        controls=estimates.control_count,
        trustworthy=not output.doubts,
        interrupted=interrupted,
        trace=trace,
        _output=Output(Estimates(lean, estimates.ratios, estimates.steps)) if observer.trace else output,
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
