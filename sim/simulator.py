"""`simulate`: from a request to a result."""

import math
from collections.abc import Collection, Iterable, Sequence
from concurrent.futures import Executor
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace

from queuecheck.model.errors import UnstableError
from queuecheck.model.results.metrics import Model, Quantity, is_metric
from queuecheck.model.spec.fields import ALL
from queuecheck.model.spec.spelling import shown
from queuecheck.sim.rare_events.choice import staged_run
from queuecheck.sim.runs.executors import Workers, local_executor, worker_count
from queuecheck.sim.runs.findings import CONFIDENCE, Findings, Run
from queuecheck.sim.runs.growth import stated_overload
from queuecheck.sim.runs.options import Engine, Process, RunOptions, Switch, checked
from queuecheck.sim.runs.progress import progress_bar
from queuecheck.sim.runs.request import RunRequest
from queuecheck.sim.runs.trace import trace_table
from queuecheck.sim.runs.windows.plan import runs_by_windows
from queuecheck.sim.runs.windows.run import WindowRun
from queuecheck.sim.simulation import Simulation
from queuecheck.sim.statistics.infinite_means import require_finite_means


def simulate(
    model: Model,
    *,
    precision: float | None = None,
    arrivals: int | None = None,
    duration: float | None = None,
    replications: int | None = None,
    window: float | None = None,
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

    For a day rather than a steady state, give a `duration` with `replications` or a `precision`. A model with
    timetables takes a precision of 1% by default, and with no duration gives the long run of each part of its cycle.

    Args:
        model: What `load` returns, or a `Network` or `SlottedQueue`.
        precision: Run until every node's `mean_jobs` has this relative half-width, and the intervals can be trusted.
        arrivals: Run for this many jobs from outside, over all replications. The first tenth is the warm-up.
        duration: Run from the model's start for this long, with no warm-up. Alone it gives one replication, whose
            responses are those of the jobs that left.
        replications: Repeat the duration this often. Each goes on until the jobs that arrived in time have left.
        window: Also give each metric for each span of this length. A wait counts in the window of the job's arrival.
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
        replications=replications,
        window=window,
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
    request = RunRequest.of(model, options, metrics, targets, trace)
    run = planned_run(request)
    if (overload := stated_overload(model)) and run.steady and not options.processes:
        raise UnstableError(overload)
    if run.steady and not options.processes:
        require_finite_means(model, request.rows)
    run.opener.prepare(trace or not run.steady or isinstance(run, WindowRun))
    try:
        with _executor(run, options) as executor, progress_bar(options.progress, "simulating") as report:
            found, interrupted = run.finish(executor, report), False
    except KeyboardInterrupt:
        if (partial := run.so_far()) is None:
            raise
        found, interrupted = partial, True
    notes = list(found.reasons_to_distrust)
    if interrupted:
        notes.insert(0, f"The run was interrupted; these are the results of its first {found.effort.arrivals:,} jobs.")
    elif run.precision:
        notes += _shortfall(found, request.targets(run.precision), run.precision)
    if not interrupted and found.effort.streams < (options.replications or 0):
        notes.append("Nothing in this model is left to chance, so one replication stands for all.")
    if overload and not any(overload in note for note in notes):
        notes.append(f"{'Without the processes' if options.processes else 'In the long run'}, {overload}.")
    return _result(request, run.opener.engine, found, notes, interrupted)


def planned_run(request: RunRequest) -> Run:
    """The run that serves a request, not yet begun. A request that does not suit the model is refused here."""
    return (WindowRun if runs_by_windows(request.model, request.options) else staged_run)(request)


def _executor(run: Run, options: RunOptions) -> AbstractContextManager[Executor]:
    if options.executor is not None:
        return nullcontext(options.executor)
    # The compiled kernels release the interpreter's lock, so threads serve, and nothing is copied.
    kind: Workers = "threads" if run.opener.engine == "compiled" else "pinned"
    return local_executor(min(worker_count(options.workers), run.most_workers), kind)


def _result(request: RunRequest, engine: Engine, found: Findings, notes: list[str], interrupted: bool) -> Simulation:
    found, visits = found.without_trace()
    measured = found.intervals(CONFIDENCE)
    recorded = [row for row in measured if not is_metric(row.metric)]
    for row in dict.fromkeys(row for row in (*request.rows, *(request.named_targets or ())) if row not in measured):
        if is_metric(row.metric):
            notes.append(f"The network's {row.metric} of {shown(row.job_class)} is left out, as jobs change class.")
        else:
            notes.append(f"{shown(row.metric)} is not a metric, and no process recorded it.")
    rows = [row for row in dict.fromkeys([*request.rows, *recorded]) if row in measured]
    return Simulation(
        model=request.model,
        table=found.table(rows, CONFIDENCE, measured),
        notes=tuple(notes),
        engine=engine,
        seed=request.options.seed,
        **found.effort._asdict(),
        trustworthy=not found.reasons_to_distrust,
        interrupted=interrupted,
        trace=trace_table(found.meter.columns.layout, visits) if request.trace else None,
        options=replace(request.options, executor=None),
        _findings=found,
    )


def _shortfall(found: Findings, targets: Collection[Quantity], precision: float) -> list[str]:
    (width, worst), arrivals = found.widest(targets), found.effort.arrivals
    if width <= precision or worst is None:
        return []
    of_class = f" of class {shown(worst.job_class)}" if worst.job_class != ALL else ""
    row = f"{worst.metric}{of_class} " + ("of the network" if worst.node == ALL else f"at {shown(worst.node)}")
    ended = f"The budget of {arrivals:,} jobs ended before the precision of ±{100 * precision:g}% was reached"
    if math.isinf(width):
        return [f"{ended}: {row} is too rare to measure, and has only a bound."]
    needed = arrivals * (width / precision) ** 2
    return [f"{ended}: {row} stands at ±{100 * width:.2g}%, and would need a budget of about {needed:.1e} jobs."]
