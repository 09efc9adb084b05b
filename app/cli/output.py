"""Write a result in the format asked for, and turn it into an exit status."""

from __future__ import annotations

import json
import math
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

import queuecheck
from queuecheck.cli.messages import say
from queuecheck.cli.options import Format, command_line

if TYPE_CHECKING:
    import pandas as pd
    from rich.text import Text

    from queuecheck.model.results.result import Result

OUTPUT_VERSION = 1
_BY_SUFFIX = {".json": Format.JSON, ".csv": Format.CSV, ".tex": Format.LATEX, ".md": Format.MARKDOWN}
DIFFERS, INCONCLUSIVE, INTERRUPTED = 1, 3, 130


def emit(
    result: Result,
    form: Format | None,
    file: Path | None = None,
    view: Callable[[], Text] | None = None,
    extra: Mapping[str, Any] | None = None,
) -> None:
    """Results go to standard output or to `file`, and notes to standard error.

    `view` draws the terminal's table, in place of every row and column. `extra` joins the JSON.
    """
    from queuecheck.cli import terminal
    from queuecheck.model.files.writing import to_csv, write_whole

    suffix = file.suffix.lower() if file else ""
    if file and not form and suffix == ".xlsx":
        from queuecheck.validation.report import exports

        write_whole(file, exports.to_excel(result))
    elif (form := form or _BY_SUFFIX.get(suffix, Format.TABLE)) is Format.TABLE:
        drawn = view() if view else terminal.joined(terminal.heading(result), terminal.grid(result.table))
        write_whole(file, drawn.plain + "\n") if file else terminal.show(drawn)
    else:
        from queuecheck.validation.report import exports

        text = {
            Format.CSV: lambda: to_csv(result.table),
            Format.JSON: lambda: to_json(result, extra or {}),
            Format.LATEX: lambda: exports.to_latex(result),
            Format.MARKDOWN: lambda: exports.to_markdown(result),
        }[form]()
        write_whole(file, text) if file else write_utf8(text)
    for note in result.notes:
        say("note", note)


def illustrate(
    context: typer.Context, result: Result, plot: Path | None, report: Path | None, kind: str | None = None
) -> None:
    """Write the files of --plot and --report."""
    if plot:
        queuecheck.plot(result, plot, kind=kind)
    if report:
        queuecheck.report(result, report, command_line(context))


def to_json(result: Result, extra: Mapping[str, Any]) -> str:
    document = {
        "version": OUTPUT_VERSION,
        "name": result.model.name,
        "parameters": dict(result.model.parameters),
        **result.evidence(),
        **extra,
        "notes": result.notes,
        "rows": result.table.to_dict("records"),
    }
    return json.dumps(_finite(document), indent=1, allow_nan=False) + "\n"


def _finite(value: Any) -> Any:
    """JSON has no NaN and no infinity, so they become null. An object lists its keys that are `infinite`."""
    if isinstance(value, Mapping):
        infinite = [key for key, item in value.items() if isinstance(item, float) and math.isinf(item)]
        return {key: _finite(item) for key, item in value.items()} | ({"infinite": infinite} if infinite else {})
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write_utf8(text: str) -> None:
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(encoding="utf-8")
    sys.stdout.write(text)
    sys.stdout.flush()


def finish(table: pd.DataFrame | None = None, *, strict: bool = False, interrupted: bool = False) -> None:
    """Leave with the status that the verdicts, or a Ctrl-C, call for."""
    if interrupted:
        raise typer.Exit(INTERRUPTED)
    verdicts = set(table["verdict"]) if strict and table is not None else set()
    if "differs" in verdicts:
        raise typer.Exit(DIFFERS)
    if "inconclusive" in verdicts:
        raise typer.Exit(INCONCLUSIVE)
