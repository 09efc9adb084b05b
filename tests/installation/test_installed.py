"""The package as a stranger gets it: installed outside the checkout, and run among files of their own."""

import os
import shutil
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import pytest
from support.commands import run_process

ROOT = Path(__file__).parents[2]
FOLDERS = {
    "app": "",
    "model": "model/",
    "sim": "sim/",
    "analytic": "analytic/",
    "validation": "validation/",
    "planning": "planning/",
    "examples": "examples/",
}
pytestmark = pytest.mark.skipif(os.name != "posix", reason="the paths inside a virtual environment are those of POSIX")

NO_MAIN_GUARD = """
import multiprocessing
import queuecheck as qc

multiprocessing.set_start_method("spawn")
print("started")
model = qc.load("example:loop3")
tables = [qc.simulate(model, arrivals=50_000, engine="simpy", workers=workers).table for workers in (1, 2)]
points = qc.sweep(model, {"load": [0.5, 0.9]}, methods="poisson", arrivals=20_000, engine="simpy", workers=2)
print(tables[0].equals(tables[1]), points.table["load"].nunique())
"""


def call(*words, **options):
    subprocess.run([str(word) for word in words], check=True, capture_output=True, **options)


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """A copy of the working tree, so that building leaves nothing in the checkout."""
    copy = tmp_path_factory.mktemp("source")
    for folder in FOLDERS:
        shutil.copytree(ROOT / folder, copy / folder, ignore=shutil.ignore_patterns("__pycache__"))
    for file in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / file, copy)
    return copy


@pytest.fixture(scope="module")
def wheel(source, tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    call(sys.executable, "-m", "build", "--wheel", "--outdir", folder, shutil.copytree(source, folder / "source"))
    return next(folder.glob("*.whl"))


def installed(requirement, folder, *pinned):
    call(sys.executable, "-m", "venv", "--without-pip", folder)
    call(
        sys.executable,
        "-m",
        "pip",
        "--python",
        folder / "bin" / "python",
        "install",
        "--no-compile",
        requirement,
        *pinned,
    )
    return folder


@pytest.fixture(scope="module")
def environment(wheel, tmp_path_factory):
    return installed(wheel, tmp_path_factory.mktemp("environment"))


@pytest.fixture
def users_folder(tmp_path):
    folder = tmp_path / "their work"
    folder.mkdir()
    for name in ("sim", "model", "analytic", "validation", "app", "examples"):
        (folder / f"{name}.py").write_text(f"raise SystemExit('the user\\'s own {name}.py was imported')\n")
    return folder


def lock(package):
    """Make a folder read-only. Root ignores permissions, so files also stand where Python would put its caches."""
    for folder in [package, *(path for path in package.rglob("*") if path.is_dir() and path.name != "__pycache__")]:
        shutil.rmtree(folder / "__pycache__", ignore_errors=True)
        (folder / "__pycache__").touch()
    for path in [*package.rglob("*"), package]:
        path.chmod(path.stat().st_mode & ~0o222)
    return sorted(package.rglob("*"))


def check_validate(environment, folder, *words):
    package = next(environment.glob("lib/python*/site-packages/queuecheck"))
    contents = lock(package)
    variables = {name: value for name, value in os.environ.items() if not name.startswith(("PYTHON", "NUMBA", "XDG"))}
    finished = run_process(
        *("validate", "example:pair", "--metric", "mean_jobs", "--arrivals", "4e5", "--format", "json", *words),
        program=[environment / "bin" / "queuecheck"],
        cwd=folder,
        env=variables | {"HOME": str(folder.parent)},
    )
    assert finished.status == 0, finished.err
    assert {"agrees", "differs"} <= {row["verdict"] for row in finished.rows()}
    assert sorted(package.rglob("*")) == contents


def test_the_wheel_holds_every_file_under_one_name(source, wheel):
    wanted = {
        f"queuecheck/{prefix}{file.relative_to(source / folder).as_posix()}"
        for folder, prefix in FOLDERS.items()
        for file in (source / folder).rglob("*")
        if file.is_file()
    }
    with zipfile.ZipFile(wheel) as archive:
        assert {name for name in archive.namelist() if ".dist-info/" not in name} == wanted


def test_the_wheel_runs_read_only_among_the_users_files(environment, users_folder):
    check_validate(environment, users_folder, "--engine", "compiled", "--plot", "out.png", "--report", "out.html")
    assert (users_folder / "out.png").read_bytes().startswith(b"\x89PNG")
    assert "<html" in (users_folder / "out.html").read_text(encoding="utf-8")


def test_a_script_needs_no_main_guard(environment, users_folder):
    (users_folder / "script.py").write_text(NO_MAIN_GUARD)
    finished = run_process("script.py", program=[environment / "bin" / "python"], cwd=users_folder)
    assert (finished.status, finished.out) == (0, "started\nTrue 2\n"), finished.err


@pytest.mark.slow
def test_installing_from_git(source, tmp_path, users_folder):
    repository = shutil.copytree(source, tmp_path / "repository")
    call("git", "init", cwd=repository)
    call("git", "add", ".", cwd=repository)
    call("git", "-c", "user.name=test", "-c", "user.email=test@example.invalid", "commit", "-m", "Test", cwd=repository)
    check_validate(installed(f"git+{repository.as_uri()}", tmp_path / "environment"), users_folder)


@pytest.mark.slow
def test_the_lowest_version_of_every_dependency_runs_the_main_job(wheel, tmp_path, users_folder):
    required = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    lowest = [requirement.partition(",")[0].replace(">=", "==") for requirement in required]
    assert all("==" in pin for pin in lowest)
    environment = installed(wheel, tmp_path / "lowest", *lowest)
    check_validate(environment, users_folder, "--engine", "simpy", "--plot", "out.png", "--report", "out.html")
    check_validate(environment, users_folder, "--engine", "compiled", "--save", "out.json", "--workers", "2")
    program = [environment / "bin" / "queuecheck"]
    for words in (["solve", "example:pair", "-o", "out.xlsx"], ["plot", "out.json", "out.svg"], ["schema"]):
        finished = run_process(*words, program=program, cwd=users_folder)
        assert finished.status == 0, finished.err
