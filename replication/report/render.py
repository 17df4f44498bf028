"""Print the tables as LaTeX and as plain text, and set up the templates."""

import re
import textwrap
from collections.abc import Sequence
from functools import cache

import jinja2

from mr2sls import escape
from replication.report.figures import FIGURE1_CAPTION
from replication.report.tables import Entry, Row, Table

#: Each symbol in LaTeX, and in plain ASCII for a terminal.
_SYMBOLS = {
    "ρ̂": (r"$\hat{\rho}$", "rho"),
    "ρ₁": (r"$\rho_1$", "rho1"),
    "ρ₂": (r"$\rho_2$", "rho2"),
    "ρ": (r"$\rho$", "rho"),
    "–": ("--", "-"),
    "ᵍ": ("$^g$", "g"),
    "†": (r"$^\dagger$", "*"),
    "‡": (r"$^\ddagger$", "!"),
}
_GAP = "  "


@cache
def templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("replication.report"),
        autoescape=jinja2.select_autoescape(["html.j2"]),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters |= {"tex": _tex, "tex_entry": _tex_entry, "minus": _minus}
    return environment


def latex_table(table: Table) -> str:
    return templates().get_template("table.tex.j2").render(table=table)


def latex_document(tables: Sequence[str], left_out: Sequence[str], figure: bool) -> str:
    template = templates().get_template("tables.tex.j2")
    return template.render(tables=tables, left_out=left_out, figure=figure and FIGURE1_CAPTION)


def text_table(table: Table) -> str:
    widths = [0] * table.width
    for row in [*table.header, *(row for panel in table.panels for row in panel)]:
        for column, entry in _positioned(row):
            if entry.span == 1:
                widths[column] = max(widths[column], len(_ascii(entry.text + entry.mark)))

    def line(row: Row) -> str:
        pieces = []
        for column, entry in _positioned(row):
            width = sum(widths[column : column + entry.span]) + len(_GAP) * (entry.span - 1)
            align = "^" if entry.span > 1 else "<" if column < table.labels else ">"
            pieces.append(f"{_ascii(entry.text + entry.mark):{align}{width}}")
        return _GAP.join(pieces).rstrip()

    def paragraph(text: str) -> str:
        return textwrap.fill(_ascii(text), max(len(rule), 72))

    rule = "-" * (sum(widths) + len(_GAP) * (table.width - 1))
    lines = [paragraph(f"Table {table.number}. {table.caption}"), rule]
    for rows in [table.header, *table.panels]:
        lines += [*map(line, rows), rule]
    return "\n".join([*lines, *map(paragraph, table.notes)])


def _positioned(row: Row) -> list[tuple[int, Entry]]:
    return [(sum(e.span for e in row[:position]), entry) for position, entry in enumerate(row)]


def _ascii(text: str) -> str:
    for symbol, (_, plain) in _SYMBOLS.items():
        text = text.replace(symbol, plain)
    return text


def _tex(text: str) -> str:
    pieces = re.split(f"({'|'.join(_SYMBOLS)})", text)
    text = "".join(_SYMBOLS[p][0] if p in _SYMBOLS else escape.latex(p) for p in pieces)
    return re.sub(r"\b([nFJ])\b", r"$\1$", text)


def _tex_entry(entry: Entry) -> str:
    text = f"${entry.text}$" if entry.text.startswith("-") else _tex(entry.text)
    if entry.bold:
        text = rf"\textbf{{{text}}}"
    if entry.mark:
        text += rf"\rlap{{{_tex(entry.mark)}}}"
    return rf"\multicolumn{{{entry.span}}}{{c}}{{{text}}}" if entry.span > 1 else text


def _minus(text: str) -> str:
    """Give the negative numbers in a text a true minus sign."""
    return re.sub(r"(?<![\w-])-(?=[\d.]|inf)", "−", text)
