"""A result's table for a paper or a spreadsheet: LaTeX, Markdown or Excel. A name is text in each, never markup."""

import io
import math
import re
import unicodedata
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from queuecheck.model.errors import RequestError
from queuecheck.model.files.writing import to_csv, write_whole
from queuecheck.model.results.result import Result
from queuecheck.validation.report.cells import is_numeric, justified_rows, without_dull_columns
from queuecheck.validation.report.headings import conclusion_of, evidence_of, parameters_of, title_of
from queuecheck.validation.storage.archive import File, require_replaceable

_ROWS_ON_A_PAGE, _LETTERS_ON_A_LINE = 45, 70
_MOST_EXCEL_ROWS = 2**20 - 1
_LATEX = {character: f"\\{character}" for character in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\textasciigrave{}",
    **{character: f"{{{character}}}" for character in "[]*"},  # which would be arguments after the end of a row
}
_GREEK = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi - pi rho - sigma tau upsilon phi chi"
_LATEX |= {chr(0x3B1 + n): f"$\\{name}$" for n, name in enumerate(f"{_GREEK} psi omega".split()) if name != "-"}


def export(result: Result, file: File) -> None:
    """Write the table of any `result` as the suffix of the `file` says: .tex, .md, .xlsx or .csv.

    The first three show the digits that the intervals justify. Excel keeps the others behind them.

    Example:
        >>> qc.export(qc.solve(qc.load("example:pair")), "table.tex")
    """
    writers: dict[str, Callable[[Result], str | bytes]] = {".tex": to_latex, ".md": to_markdown, ".xlsx": to_excel}
    writers[".csv"] = lambda result: to_csv(result.table)
    if (suffix := Path(file).suffix.lower()) not in writers:
        raise RequestError(f"cannot export to {file}: its name gives no known format; end it in {', '.join(writers)}")
    require_replaceable(file)
    write_whole(file, writers[suffix](result))


def to_latex(result: Result) -> str:
    """What `\\input` takes. It needs booktabs alone, so a long table is several, each of which fits a page."""
    table = _for_print(result.table)
    numeric, texts = is_numeric(table), justified_rows(table)
    header = " & ".join(_latex(str(name).replace("_", " ")) for name in table.columns)
    rows = [
        " & ".join(_latex_number(cell) if number else _latex(cell) for cell, number in zip(row, numeric, strict=True))
        for row in texts
    ]
    letters = sum(max(map(len, map(str, column))) for column in zip(table.columns, *texts, strict=True))
    size = r"\footnotesize" if letters <= _LETTERS_ON_A_LINE else r"\scriptsize"
    lines = [*map(_one_line, description(result)), r"Needs \usepackage{booktabs}."]
    if any(ord(letter) > 0x17F for letter in "".join([header, *rows])):
        lines.append("Some names need LuaLaTeX or XeLaTeX, with a font that has their letters.")
    lines = [*(f"% {line}" for line in lines), rf"\begingroup{size}\setlength{{\tabcolsep}}{{3pt}}"]
    for first in range(0, len(rows) or 1, _ROWS_ON_A_PAGE):
        lines += [r"\par\bigskip"] * (first > 0)
        lines += [
            rf"\noindent\begin{{tabular}}{{@{{}}{''.join('lr'[number] for number in numeric)}@{{}}}}",
            r"\toprule",
        ]
        lines += [rf"{header} \\", r"\midrule", *(rf"{row} \\" for row in rows[first : first + _ROWS_ON_A_PAGE])]
        lines += [r"\bottomrule", r"\end{tabular}"]
    return "\n".join([*lines, r"\endgroup", ""])


def to_markdown(result: Result) -> str:
    table = _for_print(result.table)
    rule = ["--:" if number else ":--" for number in is_numeric(table)]
    header, *rows = ([_markdown(str(cell)) for cell in row] for row in [list(table.columns), *justified_rows(table)])
    lines = [f"| {' | '.join(row)} |" for row in (header, rule, *rows)]
    facts = (re.sub(r"^(\d*)([-+.)=])", r"\1\\\2", _markdown(line).strip()) for line in description(result))
    return "\n".join([*lines, "", *(f"- {fact}" for fact in facts), ""])


def to_excel(result: Result) -> bytes:
    """One sheet with every row and column, and one with the evidence and the notes."""
    from xlsxwriter import Workbook

    table, content = result.table, io.BytesIO()
    if len(table) > _MOST_EXCEL_ROWS:
        raise RequestError(f"the table has {len(table):,} rows, and Excel takes {_MOST_EXCEL_ROWS:,}; write it as CSV")
    with Workbook(content, {"in_memory": True}) as book:
        sheet, notes, bold = book.add_worksheet("Results"), book.add_worksheet("Notes"), book.add_format({"bold": True})
        formats: dict[str, Any] = {}
        texts = justified_rows(table)
        for column, name in enumerate(map(str, table.columns)):
            sheet.write_string(0, column, name, bold)
            sheet.set_column(column, column, min(max([len(name), *(len(row[column]) for row in texts)]) + 3, 60))
        for row, (cells, shown) in enumerate(zip(table.to_numpy(object), texts, strict=True), 1):
            for column, (cell, text) in enumerate(zip(cells, shown, strict=True)):
                if isinstance(cell, int | float) and not isinstance(cell, bool) and math.isfinite(cell):
                    if (pattern := _number_format(text)) not in formats:
                        formats[pattern] = book.add_format({"num_format": pattern})
                    sheet.write_number(row, column, cell, formats[pattern])
                elif text:
                    sheet.write_string(row, column, text)
        sheet.freeze_panes(1, 0)
        sheet.autofilter(0, 0, len(table), len(table.columns) - 1)
        for row, line in enumerate(description(result)):
            notes.write_string(row, 0, line)
    return content.getvalue()


def description(result: Result) -> list[str]:
    """The lines that go with a table: what it is of, its evidence, any conclusion, and its notes."""
    parameters = ", ".join(f"{name} = {value:g}" for name, value in parameters_of(result).items())
    lines = [title_of(result), parameters, *conclusion_of(result), *evidence_of(result), *result.notes]
    return [line for line in lines if line]


def _for_print(table: pd.DataFrame) -> pd.DataFrame:
    """The reasons are among the notes, and the verdict says more than `inside`."""
    return (
        without_dull_columns(table)
        .drop(columns=["inside", "reason"], errors="ignore")
        .dropna(axis="columns", how="all")
    )


def _number_format(text: str) -> str:
    """Excel's pattern for a number that is written like this one."""
    decimals = re.search(r"\.(\d+)", text)
    return "0" + (f".{'0' * len(decimals[1])}" if decimals else "") + "E+00" * ("e" in text) + "%" * ("%" in text)


def _one_line(text: str) -> str:
    return "".join(" " if unicodedata.category(letter) in ("Cc", "Cs", "Zl", "Zp") else letter for letter in text)


def _latex(text: str) -> str:
    escaped = "".join(_LATEX.get(letter, letter) for letter in _one_line(text))
    return re.sub(r"([-',])(?=\1)", r"\1{}", escaped)  # pairs would become dashes and quotation marks


def _latex_number(text: str) -> str:
    number = re.sub(r"e([-+])0*(\d+)", lambda found: rf"\times10^{{{found[1].strip('+')}{found[2]}}}", text)
    return text and "${}$".format(number.replace("inf", r"\infty").replace("%", r"\%").replace(",", "{,}"))


def _markdown(text: str) -> str:
    # An underscore between letters, as in mean_jobs, starts no emphasis. A colon or an at sign could start a link.
    return re.sub(r"[\\`*\[\]<>&|~$#@]|:(?=\S)|(?<=www)\.|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", _one_line(text))
