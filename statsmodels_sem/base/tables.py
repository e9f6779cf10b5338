"""The tables of a summary, as text, CSV, HTML and LaTeX in which every name stays text."""

from __future__ import annotations

import csv
import html
import io
import re
import textwrap
from collections.abc import Iterable, Sequence

from statsmodels.iolib import summary2
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

WIDTH = 88
_LATEX = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "^": r"\^{}", "~": r"\textasciitilde{}", "<": "$<$", ">": "$>$", "|": "$|$"}
    | {"[": "{[}", "*": "{*}"}  # At the start of a row, LaTeX would read these as options of the line break.
)
_FORMULA = re.compile(r"\s*(?![-+]?(inf|[\d.]+(e[-+]?\d+)?)$)[-+=@]")


def number(value: float) -> str:
    """A number with four decimals, or at least three significant digits."""
    if value != value:
        return "."
    return f"{value + 0.0:.4f}" if 0.01 <= abs(value) < 1e6 or value == 0 else f"{value:.{3 if abs(value) < 1 else 5}g}"


def wrap(text: str, indent: str = "  ", first: str = "") -> str:
    """Fold a paragraph to the summary's width."""
    return textwrap.fill(text, WIDTH, initial_indent=first, subsequent_indent=indent, break_on_hyphens=False)


def as_csv(rows: Iterable[Sequence[str]]) -> str:
    """Write `rows` as CSV. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    text = io.StringIO()
    csv.writer(text).writerows([f"'{cell}" if _FORMULA.match(cell) else cell for cell in row] for row in rows)
    return text.getvalue().replace("\r\n", "\n").removesuffix("\n")


class Panel(SimpleTable):
    """A table whose first column names the rows. With `remarks`, its last column is prose."""

    def __init__(
        self, rows: Sequence[Sequence[str]], headers: Sequence[str] = (), title: str = "", remarks: bool = False
    ) -> None:
        self.cells, self.heads = [list(row) for row in rows], list(headers)
        self.caption, self.remarks = title, remarks
        super().__init__([self.heads, *self.cells] if headers else self.cells, title=title)

    def as_text(self, **formats: object) -> str:
        rows = [row[: -1 if self.remarks else None] for row in (self.heads, *self.cells)]
        widths = [max(11, *(len(cell) + 2 for cell in column)) for column in zip(*rows, strict=True)][1:]
        room = WIDTH - sum(widths)
        lines = []
        for row in rows:
            name = row[0] if len(row[0]) <= room else f"{row[0]}\n{' ' * room}"
            lines.append(name.ljust(room) + "".join(c.rjust(w) for c, w in zip(row[1:], widths, strict=True)))
        if self.remarks:
            remarks = [wrap(row[-1], " " * 6, "  ") for row in self.cells]
            lines[1:] = [f"{line}\n{remark}" for line, remark in zip(lines[1:], remarks, strict=True)]
        title = [wrap(self.caption)] if self.caption else []
        return "\n".join([*title, lines[0], "-" * WIDTH, *lines[1:]])

    def as_csv(self, **formats: object) -> str:
        return as_csv(row for row in ([self.caption], self.heads, *self.cells) if any(row))

    def as_html(self, **formats: object) -> str:
        def row(cells: list[str], tag: str) -> str:
            rest = "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells[1:])
            return f'<tr><th style="text-align: left">{html.escape(cells[0])}</th>{rest}</tr>'

        caption = [f"<caption>{html.escape(self.caption)}</caption>"] if self.caption else []
        heads = [row(self.heads, "th")] if self.heads else []
        body = [row(cells, "td") for cells in self.cells]
        return "\n".join(['<table class="simpletable">', *caption, *heads, *body, "</table>"])

    def as_latex_tabular(self, center: bool = True, **formats: object) -> str:
        def row(cells: list[str]) -> str:
            return " & ".join(cell.translate(_LATEX) for cell in cells) + r" \\"

        columns = "l" + "r" * (len(self.cells[0]) - 1 - self.remarks) + "p{5cm}" * self.remarks
        lines = [f"\\begin{{tabular}}{{{columns}}}", r"\toprule"]
        lines += [row(self.heads), r"\midrule"] if self.heads else []
        lines += [*map(row, self.cells), r"\bottomrule", r"\end{tabular}"]
        lines = [self.caption.translate(_LATEX) + r"\par\smallskip", *lines] if self.caption else lines
        return "\n".join([r"\begin{center}", *lines, r"\end{center}"] if center else lines)


class Header(Panel):
    """Labelled facts, two to a line where they fit."""

    def as_text(self, **formats: object) -> str:
        half = WIDTH // 2 - 2
        short = [f"{k}:{v.rjust(half - len(k) - 1)}" for k, v in self.cells if len(k) + len(v) + 2 <= half]
        long = [wrap(f"{k}: {v}") for k, v in self.cells if len(k) + len(v) + 2 > half]
        middle = (len(short) + 1) // 2
        columns = zip(short[:middle], [*short[middle:], ""], strict=False)
        pairs = [f"{left}    {right}".rstrip() for left, right in columns]
        return "\n".join([self.caption.center(WIDTH).rstrip(), "=" * WIDTH, *pairs, *long])


class SEMSummary(Summary):
    """A statsmodels summary of panels, followed by notes."""

    def __init__(self, tables: Sequence[Panel], notes: Sequence[str] = ()) -> None:
        super().__init__()
        self.tables = list(tables)
        self.extra_txt = "\n".join(notes) or None

    def _notes(self) -> list[str]:
        return self.extra_txt.split("\n") if self.extra_txt else []

    def as_text(self) -> str:
        parts = [*(table.as_text() for table in self.tables), "\n".join(map(wrap, self._notes()))]
        return f"\n{'=' * WIDTH}\n".join(parts).rstrip()

    def as_csv(self) -> str:
        notes = as_csv([note] for note in self._notes())
        return "\n\n".join(filter(None, [*(table.as_csv() for table in self.tables), notes]))

    def as_html(self) -> str:
        notes = [f"<p>{html.escape(note)}</p>" for note in self._notes()]
        return "\n".join([*(table.as_html() for table in self.tables), *notes])

    def as_latex(self) -> str:
        notes = [note.translate(_LATEX) for note in self._notes()]
        return "\n\n".join([*(table.as_latex_tabular() for table in self.tables), *notes])


class SEMSummary2(summary2.Summary):
    """statsmodels' second style of summary, whose own HTML and LaTeX would not escape names."""

    def __init__(self, escaped: SEMSummary) -> None:
        super().__init__()
        self._escaped = escaped

    def as_html(self) -> str:
        return self._escaped.as_html()

    def as_latex(self, label: str = "") -> str:
        return self._escaped.as_latex() + (f"\n\\label{{{label}}}" if label else "")
