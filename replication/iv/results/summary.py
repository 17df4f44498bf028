"""A fit's summary, as text, HTML, LaTeX or a tidy data frame."""

import html
import math
import textwrap
from dataclasses import dataclass

import pandas as pd

from replication import escape

_NARROWEST = 72
_NUMBER_STYLE = "text-align:right;padding-left:1em;white-space:nowrap"


@dataclass(frozen=True, eq=False, repr=False)
class Summary:
    _title: str
    _table: pd.DataFrame
    _level: float
    _facts: dict[str, str]
    _remarks: tuple[str, ...]
    _homoskedastic: bool = False

    @property
    def _legend(self) -> str:
        kind = "assumes homoskedasticity" if self._homoskedastic else "conventional robust"
        return f"MR: multiple-LATEs-robust. C: {kind}. The interval uses MR."

    def to_frame(self) -> pd.DataFrame:
        """One row for each term, at full precision."""
        return self._table.rename_axis("term").reset_index()

    def to_latex(self) -> str:
        """A `tabular` that needs the booktabs package."""
        header, *body = ([escape.latex(cell) for cell in row] for row in self._cells())
        columns = len(header)

        def across(text: str) -> str:
            cell = r"{p{0.85\linewidth}}"
            content = rf"{{\footnotesize\raggedright {escape.latex(text)}}}"
            return rf"\multicolumn{{{columns}}}{cell}{content} \tabularnewline"

        def number(cell: str) -> str:
            return cell.replace("-", "$-$")

        facts = "; ".join(f"{name}: {value}" for name, value in self._facts.items()) + "."
        lines = [rf"\begin{{tabular}}{{l{'r' * (columns - 1)}}}", r"\toprule"]
        lines += [" & ".join(header) + r" \\", r"\midrule"]
        lines += [" & ".join([term, *map(number, cells)]) + r" \\" for term, *cells in body]
        lines += [r"\bottomrule", *map(across, (self._title, facts, *self._remarks, self._legend))]
        return "\n".join([*lines, r"\end{tabular}", ""])

    def __repr__(self) -> str:
        rows = [[escape.plain(cell) for cell in row] for row in self._cells()]
        first, *others = (max(map(len, column)) for column in zip(*rows, strict=True))
        header, *body = (
            "  ".join([term.ljust(first), *map(str.rjust, cells, others)]) for term, *cells in rows
        )
        rule, width = "-" * len(header), max(len(header), _NARROWEST)

        def wrapped(text: str) -> str:
            return textwrap.fill(
                escape.plain(text), width, subsequent_indent="  ", break_on_hyphens=False
            )

        label = max(map(len, self._facts))
        facts = [escape.plain(f"{name:<{label}}  {value}") for name, value in self._facts.items()]
        remarks = map(wrapped, (*self._remarks, self._legend))
        return "\n".join([wrapped(self._title), rule, header, rule, *body, rule, *facts, *remarks])

    def _repr_html_(self) -> str:
        def row(cells: list[str], tag: str = "td") -> str:
            first, *others = map(html.escape, cells)
            rest = "".join(f'<{tag} style="{_NUMBER_STYLE}">{cell}</{tag}>' for cell in others)
            return f'<tr><th style="text-align:left">{first}</th>{rest}</tr>'

        header, *body = self._cells()
        facts = "".join(row([name, value]) for name, value in self._facts.items())
        remarks = "<br>".join(map(html.escape, (*self._remarks, self._legend)))
        # The two classes stop a notebook from typesetting a name that has dollar signs.
        return (
            '<div class="tex2jax_ignore mathjax_ignore">'
            f"<p><code>{html.escape(self._title)}</code></p>"
            f"<table><thead>{row(header, 'th')}</thead><tbody>{''.join(map(row, body))}</tbody>"
            f"</table><table>{facts}</table><p><small>{remarks}</small></p></div>"
        )

    def _cells(self) -> list[list[str]]:
        percent = f"{100 * self._level:g}%"
        columns = {
            "Estimate": ("estimate", _significant),
            "MR s.e.": ("std_error", _significant),
            "C s.e.": ("conventional_std_error", _significant),
            "MR p": ("p_value", "{:.3f}".format),
            "C p": ("conventional_p_value", "{:.3f}".format),
            f"{percent} low": ("conf_lower", _significant),
            f"{percent} high": ("conf_upper", _significant),
        }
        return [["", *columns]] + [
            [str(term), *(show(row[name]) for name, show in columns.values())]
            for term, row in self._table.iterrows()
        ]


def _significant(value: float) -> str:
    """Four significant digits, without an exponent unless the number is extreme."""
    if not value or not math.isfinite(value):
        return f"{value:g}"
    if not 1e-4 <= abs(value) < 1e7:
        return f"{value:.3e}"
    return f"{value:.{max(3 - math.floor(math.log10(abs(value))), 0)}f}"
