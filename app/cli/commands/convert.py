"""queuecheck convert"""

from pathlib import Path
from typing import Annotated

import typer

from queuecheck.cli import options
from queuecheck.cli.messages import say
from queuecheck.cli.output import write_utf8


def convert(
    file: Annotated[str, typer.Argument(metavar="FILE", help="A .jsimg, .jsimw or .jmva file of JMT.")],
    output: Annotated[
        Path, typer.Option("-o", "--output", metavar="OUT", help="The TOML file to write, or - to print it.")
    ] = Path("-"),
    encoding: options.Encoding = None,
) -> None:
    """Turn a model of Java Modelling Tools into a model file."""
    from queuecheck.model.files.conversion import convert

    if str(output) == "-":
        write_utf8(convert(file, encoding=encoding))
        return
    options.require_outputs(output, inputs=[file])
    convert(file, output, encoding=encoding)
    say("note", f"wrote {output}")
