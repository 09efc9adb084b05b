"""What `sweep` and `study` share: their options, the file from which a killed run resumes, and their exit status."""

from __future__ import annotations

import hashlib
import os
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from queuecheck.cli.messages import say
from queuecheck.cli.output import INCONCLUSIVE, finish, illustrate
from queuecheck.cli.streams import lost_output
from queuecheck.model.errors import RequestError

if TYPE_CHECKING:
    from queuecheck.model.results.metrics import Model
    from queuecheck.validation.experiments.experiment import Experiment

Save = Annotated[
    Path | None,
    typer.Option("--save", metavar="FILE", help="Keep each point as it finishes, to resume, extend or plot later."),
]
_LEAVE_THE_POINTS_ALONE = ("workers", "scheduler", "form", "output", "plot", "kind", "report", "strict", "worst")
_SECONDS_KEPT = 30 * 24 * 3600


def assignments(flag: str, given: list[str] | None) -> dict[str, str]:
    from queuecheck.model.spec.settings import split_setting

    found: dict[str, str] = {}
    for text in given or ():
        try:
            key, value = split_setting(text)
        except RequestError:
            example = {"--vary": "load=0.3:1.1:5", "--choose": "n=50:90"}.get(flag, "repair_ratio=1:10")
            raise RequestError(f"{flag} {text!r} needs a name and its values; write it like {example}") from None
        if key in found:
            raise RequestError(f"{flag} names {key} twice; keep one")
        found[key] = value
    return found


def require_not_set(model: Model, settings: list[str] | None, flag: str, keys: Iterable[str]) -> None:
    """Refuse a --set of something that the `flag` changes."""
    from queuecheck.model.spec.settings import split_setting
    from queuecheck.validation.results.parameters import path_of

    fixed = {path_of(split_setting(setting)[0], model) for setting in settings or ()}
    for key in (key for key in keys if path_of(key, model) in fixed):
        raise RequestError(f"--set has no effect on {key}, which {flag} changes; give one of them")


@contextmanager
def results_file(context: typer.Context, save: Path | None) -> Iterator[Path | None]:
    """The file that gets the points. Without --save it is in the user's cache, until the command has done its work."""
    if save:
        yield save
        return
    file = _cache_file(context)
    yield file
    if file and not lost_output():
        file.unlink(missing_ok=True)


def _cache_file(context: typer.Context) -> Path | None:
    from queuecheck.validation.storage.archive import check_results_file

    asked = {name: value for name, value in context.params.items() if name not in _LEAVE_THE_POINTS_ALONE}
    try:
        name = hashlib.sha256(ascii((os.getcwd(), sorted(asked.items()))).encode()).hexdigest()[:24]
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "queuecheck", "unfinished")
        folder.mkdir(parents=True, exist_ok=True, mode=0o700)
        for old in folder.glob("*.json"):
            with suppress(OSError):
                if time.time() - old.stat().st_mtime > _SECONDS_KEPT:
                    old.unlink()
        check_results_file(folder / f"{name}.json")
    except (OSError, RuntimeError, RequestError) as error:
        say("warning", f"this run cannot be resumed if it is stopped ({error}); give --save FILE if it is long")
        return None
    return folder / f"{name}.json"


def conclude(context: typer.Context, result: Experiment, report: Path | None, plot: Path | None, kind: str) -> None:
    """Write the report and the plot, say what was reused, and leave if Ctrl-C ended the run."""
    if result.reused:
        say("note", f"{result.reused:,} of {result.points:,} points were finished before, and were not run again.")
    illustrate(context, result, plot, report, kind)
    if result.interrupted:
        say("note", "Run the same command again to go on from here.")
        finish(interrupted=True)


def judge(result: Experiment) -> None:
    """The exit status under --strict. A failure, or having judged nothing, is no pass."""
    table = result.table
    finish(table, strict=True)
    unjudged = table["value"].notna() & table["simulated"].isna()
    if table["verdict"].isna().all() or unjudged.any() or (table["status"] == "failed").any():
        raise typer.Exit(INCONCLUSIVE)
