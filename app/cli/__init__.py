"""The command line. Each command imports its work only when it runs, so that `--help` is quick."""

import atexit
import gc
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated

import typer

from queuecheck.cli.commands import (
    buffer,
    compare,
    convert,
    examples,
    fit,
    optimise,
    plan,
    plot,
    repair,
    schema,
    sensitivities,
    simulate,
    solve,
    study,
    sweep,
    validate,
)
from queuecheck.cli.messages import say, show_warning
from queuecheck.cli.options import data_files, spread_lists
from queuecheck.cli.output import INTERRUPTED
from queuecheck.cli.streams import guarded_streams, lost_output
from queuecheck.model.errors import QueuecheckError, QueuecheckWarning

CANNOT_BE_SERVED = 2
_OBJECTS_BETWEEN_COLLECTIONS = 100_000

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["--help", "-h"], "max_content_width": 110},
)
for command in (
    validate.validate,
    solve.solve,
    simulate.simulate,
    sweep.sweep,
    study.study,
    optimise.optimise,
    compare.compare,
    sensitivities.sensitivities,
    plot.plot,
    fit.fit,
    plan.plan,
    repair.repair,
    buffer.buffer,
    convert.convert,
    examples.examples,
    schema.schema,
):
    app.command()(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        from queuecheck import __version__

        print(f"queuecheck {__version__}")
        raise typer.Exit


@app.callback()
def _queuecheck(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """Describe a queueing network once, solve it, simulate it, and see which answers can be trusted.

    Start with: queuecheck validate example:pair
    """


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    words = list(sys.argv[1:] if arguments is None else arguments)
    if arguments is None:  # the process is ours, and what its imports create is no garbage, now or at its exit
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        atexit.register(gc.freeze)
    data_files.clear()
    with warnings.catch_warnings(), guarded_streams():
        warnings.simplefilter("always", QueuecheckWarning)
        warnings.showwarning = show_warning()
        status = 0
        try:
            app(spread_lists(words), prog_name="queuecheck", obj=words)
        except SystemExit as finished:
            status = finished.code if isinstance(finished.code, int) else 1
        except QueuecheckError as error:
            return _refused(str(error))
        except MemoryError:
            return _refused("the memory ran out; use a smaller model, fewer workers or another method")
        except KeyboardInterrupt:
            return INTERRUPTED
        return _refused(reason) if (reason := lost_output()) else status


def _refused(message: str) -> int:
    say("error", message)
    return CANNOT_BE_SERVED
