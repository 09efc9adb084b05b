"""`simulate`: from a request to a result."""

import math
from collections.abc import Collection, Iterable, Sequence
from concurrent.futures import Executor
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace

import numpy as np

from queuecheck.model.errors import RequestError, UnstableError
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
from queuecheck.sim.runs.engines import Opener
from queuecheck.sim.runs.executors import local_executor, worker_count
from queuecheck.sim.runs.growth import stated_overload
from queuecheck.sim.runs.observer import Observer
from queuecheck.sim.runs.options import Engine, Process, RunOptions, Switch, checked
from queuecheck.sim.runs.output import CONFIDENCE, Output
from queuecheck.sim.runs.plan import RunPlan, plan_run
from queuecheck.sim.runs.progress import progress_bar
from queuecheck.sim.runs.run import SimulationRun
from queuecheck.sim.runs.trace import trace_table
from queuecheck.sim.simulation import METHOD, Simulation
from queuecheck.sim.statistics.columns import TIME, Columns
from queuecheck.sim.statistics.control_variates.variates import control_variates
from queuecheck.sim.statistics.meter import Meter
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
    processes: Sequence[Process] = (),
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
        targets: The rows, as (node, class, metric), that must reach the precision in place of `mean_jobs`.
        seed: The same seed gives the same numbers, whatever the workers or the executor.
        engine: "simpy" or "compiled". "auto" takes SimPy for short runs, scripts, traces and Python distributions.
        controls: Whether to narrow the intervals with control variates, where the model has any.
        processes: SimPy generator functions of `(env, network)`, started afresh in every replication. What they record
            gets rows of its own at the node "all", which `metrics` and `targets` may name.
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
        processes=processes,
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
    names, own = _metrics(metrics, options)
    if metrics is not None:
        require_rows(model, names)
    plan = plan_run(model, options, trace)
    if plan.warms_up and not options.processes and (overload := stated_overload(model)):
        raise UnstableError(overload)
    rows, aims = quantities(model, names), _targets(model, plan, targets, options)
    run = _prepared(model, plan, options, rows, aims, trace)
    run.observer.opener.prepare()
    try:
        with _executor(plan, options) as executor, progress_bar(options.progress, "simulating") as report:
            output = run.finish(executor, report)
    except KeyboardInterrupt:
        if not run.has_results:
            raise
        return _result(run.so_far(), rows + own, aims, interrupted=True)
    return _result(output, rows + own, aims, interrupted=False)


def _executor(plan: RunPlan, options: RunOptions) -> AbstractContextManager[Executor]:
    if options.executor is not None:
        return nullcontext(options.executor)
    count = min(worker_count(options.workers), 1 if plan.events < _WORTH_PROCESSES else plan.replications)
    # The compiled kernels release the interpreter's lock, so threads serve, and nothing is copied.
    return local_executor(count, "threads" if plan.engine == "compiled" else "pinned")


def _is_metric(name: object) -> bool:
    try:
        return bool(check_metrics(str(name)))
    except RequestError:
        return False


def _metrics(metrics: str | Iterable[str] | None, options: RunOptions) -> tuple[tuple[str, ...], list[Quantity]]:
    """The built-in metrics that are asked for, and the rows that a user's processes are expected to record."""
    if metrics is None or not options.processes:
        return check_metrics(metrics), []
    given = [metrics] if isinstance(metrics, str) else list(metrics)
    own = [Quantity(ALL, ALL, name) for name in given if not _is_metric(name)]
    return check_metrics([*filter(_is_metric, given)] or ["mean_jobs"] * bool(own)), own


def _targets(
    model: Model, plan: RunPlan, targets: Iterable[tuple[str, str, str]] | None, options: RunOptions
) -> list[Quantity]:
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
    own = [Quantity(*row) for row in given if options.processes and row[0] == row[1] == ALL and not _is_metric(row[2])]
    chosen = [Quantity(*row[:2], *check_metrics(row[2])) for row in given if tuple(row) not in own]
    known = set(quantities(model, {target.metric for target in chosen}))
    if unknown := [target for target in chosen if target not in known]:
        raise RequestError(f"targets: this model has no row {shown(tuple(unknown[0]))}; name one of the result's rows")
    return chosen + own


def _prepared(
    model: Model, plan: RunPlan, options: RunOptions, rows: list[Quantity], targets: list[Quantity], trace: bool
) -> SimulationRun:
    columns = Columns(Layout.of(model), from_empty=not plan.warms_up)
    wanted = [quantity for quantity in dict.fromkeys([*rows, *targets]) if _is_metric(quantity.metric)]
    percentiles = {quantity: percentile for quantity in wanted if (percentile := percentile_of(quantity.metric))}
    # Control variates pull an estimate toward the model's own steady state, which a process would change.
    variates = (
        control_variates(model, columns) if options.controls and plan.warms_up and not options.processes else None
    )
    binned = {percentile.of for percentile in percentiles.values()}.union(["response"] * plan.timeline) - {"jobs"}
    exact_bins = plan.timeline and plan.events <= 1_000_000
    meter = Meter(model, columns, variates, tuple(percentiles), frozenset(binned), exact_bins)
    observer = Observer(meter, plan, Opener(model, plan.engine, options.seed, tuple(options.processes)), trace)
    means = [quantity for quantity in wanted if quantity not in percentiles]
    return SimulationRun(observer, Ratios.of(model, columns, means, bool(options.processes)), targets)


def _result(output: Output, rows: list[Quantity], targets: Collection[Quantity], *, interrupted: bool) -> Simulation:
    estimates, history, observer = output.estimates, output.history, output.history.observer
    plan, arrivals, model = observer.plan, history.arrivals(output.stages), observer.meter.model
    intervals, notes, trace = output.intervals(CONFIDENCE), list(output.reasons_to_distrust), None
    if interrupted:
        notes.insert(0, f"The run was interrupted; these are the results of its first {arrivals:,} jobs.")
    elif plan.precision:
        notes += _shortfall(output, targets, plan.precision, arrivals)
    if observer.opener.processes and (overload := stated_overload(model)):
        notes.append(f"Without the processes, {overload}.")
    rows = list(dict.fromkeys([*rows, *(Quantity(ALL, ALL, name) for name, _ in sorted(history.recorded))]))
    for row in dict.fromkeys(row for row in (*rows, *targets) if row not in intervals):
        notes.append(f"{shown(row.metric)} is not a metric, and no process recorded it.")
    if observer.trace:
        visits = [np.concatenate([np.empty(0, VISIT), *each.trace, *each.present]) for each in history.groups]
        trace = trace_table(observer.meter.columns.layout, visits)
    # The result keeps the sums, for other levels of confidence, but not a second copy of the trace.
    lean = replace(history, groups=tuple(replace(each, trace=(), present=()) for each in history.groups))
    return Simulation(
        model=model,
        table=interval_table(METHOD, {quantity: intervals[quantity] for quantity in rows if quantity in intervals}),
        notes=tuple(notes),
        engine=plan.engine,
        seed=observer.opener.seed,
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
