"""Programs written against a release keep working, and an editor can check them.

tests/data/interface-0.1.0.txt is what support/interface.py printed for that release. Never edit it.
"""

import re
import shutil
import subprocess
import sys
from pathlib import Path

from support import interface

import queuecheck as qc

ROOT = Path(__file__).parents[2]
PROGRAM = """\
import queuecheck as qc
model = qc.Network(nodes={"a": qc.Node(service={"rate": 1})}, sources={"s": qc.Source(to="a", arrivals={"rate": 0.5})})
qc.validate(model, engine="simpy", solver="spectral").plot(kind="errors")
qc.Node(servise={"rate": 1})  # wrong
qc.Node(service=qc.Exponential(rate=1), discipline="fifo-ish")  # wrong
qc.simulate(model, engine="simpi")  # wrong
qc.validate(model, engine="simpi")  # wrong
qc.sweep(model, {"load": [1]}, solver="spectrum")  # wrong
qc.validate(model).plot(kind="map")  # wrong
qc.simulat(model)  # wrong
"""


def test_the_names_arguments_flags_and_keys_of_the_first_release_remain(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    released = set((ROOT / "tests" / "data" / "interface-0.1.0.txt").read_text(encoding="utf-8").splitlines())
    assert len(released) > 800
    assert sorted(released - set(interface.facts())) == []


def test_every_public_name_has_a_docstring_with_an_example():
    documented = [name for name in qc.__all__ if not name.endswith(("Error", "Warning"))]
    assert [name for name in documented if ">>>" not in (getattr(qc, name).__doc__ or "")] == []


def test_mypy_rejects_misspelt_arguments_and_choices_and_nothing_else(tmp_path):
    # mypy cannot follow the editable install. The copy is that of scripts/lint, whose cache it shares.
    shutil.copytree(ROOT / "app", tmp_path / "queuecheck")
    for part in ("model", "sim", "analytic", "validation", "planning", "examples"):
        shutil.copytree(ROOT / part, tmp_path / "queuecheck" / part, ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    (tmp_path / "program.py").write_text(PROGRAM)
    command = [sys.executable, "-m", "mypy", "--cache-dir", ROOT / ".mypy_cache", "program.py"]
    said = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False).stdout
    rejected = {int(line) for line in re.findall(r"^program\.py:(\d+): error", said, re.MULTILINE)}
    assert rejected == {number for number, line in enumerate(PROGRAM.splitlines(), 1) if "# wrong" in line}, said
