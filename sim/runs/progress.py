"""A progress bar on standard error, if that is a terminal."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Report = Callable[[float, str], None]
"""Takes the share that is done, and a few words on where the run stands."""


@contextmanager
def progress_bar(wanted: bool, label: str) -> Iterator[Report]:
    if not wanted or sys.stderr is None or not sys.stderr.isatty():
        yield lambda share, words: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    columns = (label, BarColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False))
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("", total=1)
        # A full bar would stop its clock, and a run to a precision may yet go on.
        yield lambda share, words: bar.update(task, completed=min(share, 0.999), description=words)
