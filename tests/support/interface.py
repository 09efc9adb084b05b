"""What a program can rely on, as a sorted list of facts. `python -m support.interface` prints them, one to a line."""

import dataclasses
import inspect
import json
import os
import tempfile
from pathlib import Path

import pandas as pd
import pydantic
import typer
from support.commands import run

import queuecheck as qc
from queuecheck import analytic
from queuecheck.cli import app

RUN = ["--arrivals", "2000", "--engine", "simpy", "--workers", "1"]
COMMANDS = {
    "solve": ["example:mm1"],
    "simulate": ["example:mm1", *RUN, "--trace", "trace.csv"],
    "validate": ["example:mm1", "--method", "exact", *RUN, "--save", "validate.json"],
    "sweep": ["example:tandem3", "--vary", "nodes.a.capacity=9", "--method", "poisson", *RUN, "--save", "sweep.json"],
    "study": ["--method", "poisson", "--size", "1", "--networks", "1", *RUN, "--save", "study.json"],
    "repair": ["example:crew"],
    "buffer": ["example:concentrator", "--capacity", "5"],
}


def facts():
    """Runs every command once, and leaves its files in the current folder."""
    found = [*names("queuecheck", qc), *names("queuecheck.analytic", analytic), *flags(), *outputs(), *results()]
    return sorted(set(found))


def names(prefix, module):
    for name in module.__all__:
        yield f"{prefix}.{name}"
        if inspect.isclass(item := getattr(module, name)):
            yield from members(f"{prefix}.{name}", item)
        elif callable(item):
            yield from parameters(f"{prefix}.{name}", item)


def members(prefix, kind):
    if issubclass(kind, Exception):
        yield from (f"{prefix} is a {base.__name__}" for base in kind.__mro__[1:-1])
    elif issubclass(kind, pydantic.BaseModel):
        yield from (f"{prefix}.{name}" for name in kind.model_fields)
        for name in ("description", "with_settings"):
            yield from parameters(f"{prefix}.{name}", getattr(kind, name)) if hasattr(kind, name) else ()
    else:
        fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
        for name in (name for name in {*dir(kind), *fields} if not name.startswith("_")):
            yield f"{prefix}.{name}"
            if inspect.isfunction(member := getattr(kind, name, None)):
                yield from parameters(f"{prefix}.{name}", member)


def parameters(prefix, function):
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        default = "required" if parameter.default is parameter.empty else f"default {parameter.default!r}"
        yield f"{prefix}({parameter.name}): {default}"
        if parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
            yield f"{prefix}({parameter.name}): position {position}"


def flags():
    for name, command in typer.main.get_command(app).commands.items():
        for option in command.params:
            for flag in (*option.opts, *option.secondary_opts):
                yield f"command {name} {flag}: default {option.default!r}"


def outputs():
    for name, words in COMMANDS.items():
        finished = run(name, *words, "--format", "json")
        assert finished.status == 0, finished.err
        yield from keys(f"output of {name}", json.loads(finished.out))
    for name in ("validate", "sweep", "study"):
        yield from keys(f"file saved by {name}", json.loads(Path(f"{name}.json").read_text()))
    yield from (f"trace: {column}" for column in pd.read_csv("trace.csv"))


def keys(prefix, value):
    if isinstance(value, list):
        for item in value:
            yield from keys(prefix, item)
    elif isinstance(value, dict):
        for key, item in value.items():
            yield f"{prefix} / {key}"
            yield from keys(f"{prefix} / {key}", item) if key not in ("model", "skipped") else ()


def results():
    """The results whose types have no public name."""
    returned = {
        "repair_strategies": qc.repair_strategies(qc.load("example:crew")),
        "buffer_estimates": qc.buffer_estimates(qc.load("example:concentrator"), [5]),
        "departure_process": qc.departure_process(qc.load("example:mm1")),
    }
    for name, result in returned.items():
        yield from members(f"result of {name}", type(result))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        print(*facts(), sep="\n")
