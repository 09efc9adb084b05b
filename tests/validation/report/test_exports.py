"""Tables for papers and spreadsheets: the digits are justified, and names stay text."""

import json
import math
import shutil
import subprocess
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st
from markdown_it import MarkdownIt
from support.commands import run
from support.sweeps import SHORT, doubled, queue

import queuecheck as qc
from queuecheck.validation.report.cells import justified_rows

NAME = r"=[*a*](b) _c_ <i>&amp; 5% $x^2$ \end{d} | ~#-- `e` λé"


def written(**row):
    return justified_rows(pd.DataFrame([row], dtype=float))[0]


def test_the_digits_end_at_the_second_of_the_half_width():
    assert written(value=12.52193, low=12.31078, high=12.73308) == ["12.52", "12.31", "12.74"]
    assert written(value=52193.0, low=40001.0, high=64385.0) == ["52000", "40000", "65000"]
    assert written(value=8.95988e-6, low=8.1e-6, high=9.82e-6) == ["8.96e-6", "8.10e-6", "9.82e-6"]
    assert written(value=0.023456, simulated=103.3, low=91.0, high=115.6) == ["0.0235", "103", "91", "116"]
    assert written(value=1 / 3, low=1 / 3 - 1e-15, high=1 / 3 + 1e-15) == ["0.333333", "0.333333", "0.333334"]
    assert written(gain=-5.4531, gain_low=-5.4692, gain_high=-5.4374) == ["-5.453", "-5.470", "-5.437"]
    assert written(value=1 / 3, low=0, high=math.inf, error=math.nan) == ["0.333333", "0", "inf", ""]


@settings(derandomize=True, deadline=None)
@given(
    st.lists(st.floats(-1e30, 1e30).map(lambda number: float(f"{number:.12g}")), min_size=3, max_size=3, unique=True)
)
def test_the_interval_as_written_holds_the_one_that_was_found(numbers):
    low, value, high = sorted(numbers)
    cells = written(value=value, low=low, high=high)
    assert float(cells[1]) <= low
    assert high <= float(cells[2])


@pytest.fixture(scope="module")
def validation():
    return qc.validate(queue(NAME, NAME), ["exact", doubled], **SHORT)


def test_markdown_renders_as_one_table_with_the_name_unchanged(validation):
    qc.export(validation, "t.md")
    tokens = MarkdownIt().enable(["table", "strikethrough"]).parse(Path("t.md").read_text(encoding="utf-8"))
    pieces = [token.children for token in tokens if token.type == "inline"]
    assert {piece.type for line in pieces for piece in line} == {"text"}
    texts = ["".join(piece.content for piece in line) for line in pieces]
    assert texts.count(NAME) == (validation.table["node"] == NAME).sum() + 1
    assert sum(token.type == "tr_open" for token in tokens) == len(validation.table) + 1


def test_excel_holds_text_and_whole_numbers(validation):
    qc.export(validation, "t.xlsx")
    book = openpyxl.load_workbook("t.xlsx")
    assert {cell.data_type for sheet in book for row in sheet for cell in row} == {"s", "n"}
    table = pd.read_excel("t.xlsx")
    assert table["node"].tolist() == validation.table["node"].tolist()
    assert table["low"].tolist() == pytest.approx(validation.table["low"].tolist(), rel=1e-15)
    assert (book["Notes"]["A1"].value, book["Results"]["G2"].number_format) == (NAME, "0.00")


@pytest.mark.skipif(not (shutil.which("pdflatex") and shutil.which("pdftotext")), reason="needs LaTeX and Poppler")
def test_latex_compiles_with_booktabs_alone():
    qc.export(qc.sweep(queue(NAME, "two\u2028lines"), {"load": "1e-7:0.5:4"}, "exact", simulate=False), "t.tex")
    Path("paper.tex").write_text(r"\documentclass{article}\usepackage{booktabs}\begin{document}\input{t}\end{document}")
    subprocess.run(["pdflatex", "-halt-on-error", "-no-shell-escape", "paper"], capture_output=True, check=True)
    text = subprocess.run(["pdftotext", "paper.pdf", "-"], capture_output=True, text=True, check=True).stdout
    assert all(part in text for part in ("=[*a*](b)", "<i>&amp; 5% $x", r"\end{d} |", "#--", "λ"))
    assert "Overfull \\vbox" not in Path("paper.log").read_text(errors="replace")


@pytest.mark.parametrize(
    "words", [("solve", "example:mm1"), ("repair", "example:crew"), ("sensitivities", "example:mm1")]
)
def test_a_command_writes_them_by_the_suffix(words):
    for name in ("t.tex", "t.md", "t.XLSX"):
        assert run(*words, "-o", name).status == 0
    assert Path("t.tex").read_text() == run(*words, "--format", "latex").out
    assert r"\toprule" in Path("t.tex").read_text()
    assert Path("t.md").read_text() == run(*words, "--format", "markdown").out
    rows = json.loads(run(*words, "--format", "json").out)["rows"]
    assert pd.read_excel("t.XLSX")["value"].tolist() == pytest.approx([row["value"] for row in rows], rel=1e-15)


def test_an_unknown_suffix_is_refused(validation):
    with pytest.raises(qc.RequestError, match=r"end it in \.tex"):
        qc.export(validation, "t.doc")
