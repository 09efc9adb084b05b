"""queuecheck examples"""

import tomllib
from pathlib import Path
from typing import Annotated

import typer

from queuecheck.examples import files, overlays
from queuecheck.model.errors import RequestError


def examples(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="The example to copy.")] = None,
    destination: Annotated[
        Path | None, typer.Argument(metavar="[PATH]", help="A file or folder, or - to print it. [default: NAME.toml]")
    ] = None,
) -> None:
    """List the shipped models, or copy one out to edit."""
    if name is None:
        listed = files() | overlays()
        width = max(map(len, listed))
        for each, file in listed.items():
            print(f"{each:{width}}  {tomllib.loads(file.read_text(encoding='utf-8'))['name']}")
        return

    from queuecheck.model.files.reading import example_file
    from queuecheck.model.files.writing import write_whole

    source = example_file(name)
    target = destination or Path()
    if str(target) == "-":
        print(source.read_text(encoding="utf-8"), end="")
        return
    target = target / source.name if target.is_dir() else target
    if target.exists():
        raise RequestError(f"{target} exists already, and was left as it is; give another path after the name")
    write_whole(target, source.read_bytes())
    print(f"Wrote {target}")
