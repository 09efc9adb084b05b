"""queuecheck study"""

from pathlib import Path
from typing import Annotated, Any

import typer

from queuecheck.analytic.solver_names import solver_named
from queuecheck.cli import experiments, options
from queuecheck.cli.messages import say
from queuecheck.cli.output import emit
from queuecheck.model.errors import RequestError


def study(
    context: typer.Context,
    method: options.Methods = None,
    family: Annotated[
        str,
        typer.Option(
            metavar="F", help="thesis, tandem, ring, sparse, dense, mixed, general, production-line or closed."
        ),
    ] = "thesis",
    size: Annotated[
        list[str] | None, typer.Option(metavar="N,N", help="The numbers of nodes. [default: 3,5,10,15]")
    ] = None,
    networks: Annotated[int, typer.Option(metavar="N", help="How many networks of each size.")] = 8,
    ranges: Annotated[
        list[str] | None,
        typer.Option(
            "--range",
            metavar="NAME=LOW:HIGH",
            help="Of failure_rate, repair_ratio, arrival_rate, exit_probability or capacity_ratio.",
        ),
    ] = None,
    metric: Annotated[
        list[str] | None, typer.Option(metavar="M", help="What the error is taken of. [default: mean_response]")
    ] = None,
    each_node: Annotated[bool, typer.Option("--each-node", help="Judge each node, not the whole network.")] = False,
    worst: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Write each method's three worst networks as model files.")
    ] = None,
    save: experiments.Save = None,
    plot: options.Plot = None,
    report: options.Report = None,
    form: options.OutputFormat = None,
    output: options.Output = None,
    tolerance: options.Tolerance = 0.05,
    strict: options.Strict = False,
    seed: options.Seed = 1,
    precision: options.Precision = None,
    arrivals: options.Arrivals = None,
    budget: options.Budget = None,
    solver: options.Solver = "auto",
    engine: options.Engine = "auto",
    controls: options.Controls = True,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Measure each method's error over random networks."""
    from queuecheck.cli.experiment_view import study_view
    from queuecheck.model.spec.settings import read_value
    from queuecheck.validation.experiments.study import THESIS_SIZES, accuracy_study, prepare_folder
    from queuecheck.validation.results.study import STUDY_TITLE, TRAITS
    from queuecheck.validation.user_methods.methods import resolve_methods

    chosen = resolve_methods(options.names(method)) if method else None
    options.require_outputs(output, report, plot=plot, save=save, inputs=options.names(method))
    ends = {
        name: text.split(":") if ":" in text else text
        for name, text in experiments.assignments("--range", ranges).items()
    }
    arguments: dict[str, Any] = {
        "sizes": list(map(read_value, options.names(size) or ())) or THESIS_SIZES,
        "ranges": ends,
        "family": family,
    }
    if len(metrics := options.names(metric) or ["mean_response"]) > 1:
        raise RequestError(f"a study takes one metric, and {len(metrics)} are named; run one study for each")
    if worst:
        prepare_folder(worst)

    with options.run_options(context) as run, experiments.results_file(context, save) as file:
        result = accuracy_study(
            chosen,
            networks=networks,
            metric=metrics[0],
            each_node=each_node,
            tolerance=tolerance,
            solver=solver_named(solver),
            save=file,
            **arguments,
            **run,
        )
        summary = {trait: result.summary(trait).to_dict("records") for trait in TRAITS}
        if worst:
            say("note", f"{len(result.write_worst(worst))} model files of the worst networks are in {worst}.")
        emit(result, form, output, lambda: study_view(result), {"name": STUDY_TITLE, "summary": summary})
        experiments.conclude(context, result, report, plot, "errors")
    if strict:
        experiments.judge(result)
