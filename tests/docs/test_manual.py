"""Every page of the manual is run from top to bottom in an empty folder.

A block marked title="NAME" is saved as that file. Python blocks share one namespace. In shell blocks, the lines that
call queuecheck are run. A block marked no-run is left out.
"""

import re
import shlex
import sys
from pathlib import Path

import pytest
import typer
from support.commands import run

import queuecheck as qc
from queuecheck.cli import app
from queuecheck.model.files.schema import schema
from queuecheck.model.results.metrics import MEANS

ROOT = Path(__file__).parents[2]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])
BLOCK = re.compile(r"^```(\w*)([^\n]*)\n(.*?)^```$", re.DOTALL | re.MULTILINE)


def named(page):
    return page.relative_to(ROOT).as_posix()


def text_of(page):
    return (ROOT / page).read_text(encoding="utf-8")


def commands(block):
    lines = block.replace("\\\n", " ").splitlines()
    calls = (line.removeprefix("$ ") for line in lines)
    return [shlex.split(call, comments=True)[1:] for call in calls if call.startswith(("queuecheck ", "scripts/run "))]


def steps(page):
    found = [block for block in BLOCK.findall(text_of(page)) if "no-run" not in block[1]]
    return [(kind, marks, code) for kind, marks, code in found if marks or kind == "python" or commands(code)]


@pytest.mark.parametrize("page", [page for page in PAGES if steps(page)], ids=named)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [str(tmp_path), *sys.path])
    namespace = {"__name__": "__main__"}
    for kind, marks, code in steps(page):
        if title := re.search(r'title="([^"]+)"', marks):
            Path(title[1]).write_text(code, encoding="utf-8")
        elif kind == "python":
            exec(compile(code, str(page), "exec"), namespace)
        else:
            for words in commands(code):
                finished = run(*words)
                assert finished.status == 0, (words, finished.err)


def anchors(page):
    headings = re.findall(r"^#+ (.*)$", BLOCK.sub("", text_of(page)), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=named)
def test_the_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", BLOCK.sub("", text_of(page))):
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_the_readme_lists_every_page():
    assert [named(page) for page in PAGES if page.name != "README.md" and named(page) not in text_of("README.md")] == []


def missing(words, page):
    text = text_of(f"docs/reference/{page}.md")
    return [word for word in words if not re.search(rf"(?<![\w-]){re.escape(word)}(?![\w-])", text)]


def test_the_reference_has_every_public_name():
    assert missing(qc.__all__, "python") == []
    assert [name for name in qc.__all__ if not getattr(qc, name).__doc__] == []


def test_the_reference_has_every_command_and_option():
    found = typer.main.get_command(app).commands
    flags = {flag for command in found.values() for option in command.params for flag in option.opts if flag[0] == "-"}
    assert missing([*found, *sorted(flags)], "command-line") == []


def test_the_reference_has_every_key_and_metric():
    keys = sorted({key for kind in schema()["$defs"].values() for key in kind["properties"]})
    assert missing(missing(keys, "model-file"), "../guides/overlay") == []
    assert missing(MEANS, "metrics") == []
