"""Another tool's file as a model file of ours."""

import os
import shlex
import warnings
from pathlib import Path

from queuecheck.model.files.reading import read_description, read_model
from queuecheck.model.files.writing import toml_text, write_whole


def convert(
    file: str | os.PathLike[str], output: str | os.PathLike[str] | None = None, *, encoding: str | None = None
) -> str:
    """The text of a TOML model for a `file` of JMT, or any other that `load` reads. It is also written to `output`.

    What differs from JMT, and the command that runs its what-if analysis, stand at the top as comments.

    >>> text = qc.convert("example:mm1")
    """
    model = read_model(file, {}, encoding)
    with warnings.catch_warnings(action="ignore"):  # they have just been given
        _, draft = read_description(file, encoding)
    comments = [f"{note[0].upper()}{note[1:]}." for note in dict.fromkeys(draft.notes)] if draft else []
    if draft and draft.vary:
        target = Path(output or Path(file).with_suffix(".toml")).name
        comments.append(f"The what-if analysis: {shlex.join(['queuecheck', 'sweep', target, '--vary', draft.vary])}")
    text = toml_text(model.description(), comments)
    if output is not None:
        write_whole(output, text)
    return text
