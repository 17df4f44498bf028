"""Print a table as text, HTML or LaTeX, in all of which the user's names stay plain text."""

import html
import math
import re
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

from mr2sls import escape

Row = list[str]

_NARROWEST, _NARROWEST_EMS = 72, 16
_VALUE = r"-?(?:[\d.]+(?:e[-+]\d+)?|inf)"
_NUMBER = re.compile(rf"[(\[]?{_VALUE}[)\]]?")
_INTERVAL = rf"[(\[]{_VALUE}, {_VALUE}[)\]]"
_SET = re.compile(rf"{_INTERVAL}(?: and {_INTERVAL})*")
_NUMBER_STYLE = "text-align:right;padding-left:1em;white-space:nowrap"


class Starred(str):
    """An estimate with any stars for its significance. Other stars are the user's own text."""


@dataclass(frozen=True)
class Grid:
    """A table whose cells are already formatted as text."""

    title: str
    header: list[Row]
    panels: list[list[Row]]  #: Groups of rows, which are separated by rules.
    facts: dict[str, str]  #: Labelled values beneath the table.
    remarks: tuple[str, ...]  #: Sentences beneath those.

    def widths(self, length: Callable[[str], int] = len) -> list[int]:
        """Return the length of the longest cell in each column."""
        rows = (row for panel in (self.header, *self.panels) for row in panel)
        return [max(map(length, column)) for column in zip(*rows, strict=True)]


class Printable(ABC):
    """A table that can print itself in each format, once a subclass gives its `_grid`."""

    @abstractmethod
    def _grid(self) -> Grid: ...

    def to_latex(self) -> str:
        r"""Write the table in LaTeX.

        Returns:
            A ``tabular`` environment, which needs the booktabs package. A summary is about 15 cm
            wide. Names in a script other than Latin need XeLaTeX or LuaLaTeX.

        Example:
            >>> from linearmodels.datasets import card
            >>> from mr2sls import tsls
            >>> fit = tsls("lwage ~ exper + black + [educ ~ nearc2 + nearc4]", card.load())
            >>> print(fit.summary().to_latex().splitlines()[1])
            \toprule
        """
        grid = self._grid()
        columns = len(grid.header[0])
        has_stars = any(isinstance(c, Starred) for p in grid.panels for row in p for c in row)
        # Notes that are wider than the table would stretch its last column.
        width = max(0.42 * sum(grid.widths(_width_in_latex)) + 1.2 * (columns - 1), _NARROWEST_EMS)

        def cell(text: str) -> str:
            if isinstance(text, Starred) and (stars := text.count("*")):
                # The stars take no width, so the digits stay in line with those below.
                return rf"{cell(text.rstrip('*'))}\rlap{{$^{{{'*' * stars}}}$}}"
            if _SET.fullmatch(text):
                return _set_in_latex(text)
            return escape.latex(text).replace("-", "$-$" if _NUMBER.fullmatch(text) else "-")

        def line(row: Row) -> str:
            return " & ".join([escape.latex(row[0]), *map(cell, row[1:])]) + r" \\"

        def across(text: str) -> str:
            paragraph = f"{{p{{{width:.0f}em}}}}"
            content = rf"{{\footnotesize\raggedright {escape.latex(text)}}}"
            return rf"\multicolumn{{{columns}}}{paragraph}{content} \tabularnewline"

        facts = "; ".join(f"{name}: {value}" for name, value in grid.facts.items())
        column = r"r@{\hspace{2em}}" if has_stars else "r"
        lines = [
            rf"\begin{{tabular}}{{l{column * (columns - 1)}}}",
            r"\toprule",
            *map(line, grid.header),
        ]
        for panel in grid.panels:
            lines += [r"\midrule", *map(line, panel)]
        notes = filter(None, (grid.title, facts and f"{facts}.", *grid.remarks))
        return "\n".join([*lines, r"\bottomrule", *map(across, notes), r"\end{tabular}", ""])

    def to_html(self) -> str:
        """Write the table in HTML.

        Returns:
            One ``div`` element, which needs no style sheet.

        Example:
            >>> from linearmodels.datasets import card
            >>> from mr2sls import tsls
            >>> fit = tsls("lwage ~ exper + black + [educ ~ nearc2 + nearc4]", card.load())
            >>> fit.summary().to_html()[:4]
            '<div'
        """

        def row(cells: Row, tag: str = "td") -> str:
            first, *others = map(html.escape, cells)
            rest = "".join(f'<{tag} style="{_NUMBER_STYLE}">{cell}</{tag}>' for cell in others)
            return f'<tr><th style="text-align:left">{first}</th>{rest}</tr>'

        grid = self._grid()
        title = grid.title and f"<p><code>{html.escape(grid.title)}</code></p>"
        header = "".join(row(cells, "th") for cells in grid.header)
        panels = ("".join(map(row, panel)) for panel in grid.panels)
        body = "".join(f'<tbody style="border-top:1px solid">{rows}</tbody>' for rows in panels)
        facts = "".join(row([name, value]) for name, value in grid.facts.items())
        remarks = "<br>".join(map(html.escape, grid.remarks))
        # The two classes stop a notebook from typesetting a name that has dollar signs.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore">{title}'
            f'<table style="border-collapse:collapse"><thead>{header}</thead>{body}</table>'
            f"{facts and f'<table>{facts}</table>'}<p><small>{remarks}</small></p></div>"
        )

    def _repr_html_(self) -> str:
        return self.to_html()

    def __repr__(self) -> str:
        grid = self._grid()
        panels = [[list(map(escape.plain, row)) for row in p] for p in (grid.header, *grid.panels)]
        first, *others = grid.widths()
        rule = "-" * (first + sum(others) + 2 * len(others))

        def wrapped(text: str) -> str:
            width = max(len(rule), _NARROWEST)
            return textwrap.fill(
                escape.plain(text), width, subsequent_indent="  ", break_on_hyphens=False
            )

        def line(row: Row) -> str:
            return "  ".join([row[0].ljust(first), *map(str.rjust, row[1:], others)]).rstrip()

        lines = [wrapped(grid.title), rule] if grid.title else [rule]
        for panel in panels:
            lines += [*map(line, panel), rule]
        label = max(map(len, grid.facts), default=0)
        lines += [escape.plain(f"{name:<{label}}  {value}") for name, value in grid.facts.items()]
        return "\n".join([*lines, *map(wrapped, grid.remarks)])


def _width_in_latex(text: str) -> int:
    return max(map(len, text.split(" and ") if _SET.fullmatch(text) else [text]))


def _set_in_latex(text: str) -> str:
    """Typeset a confidence set with a line for each piece, so that its column stays narrow."""
    source = escape.latex(text).replace("-", "$-$").replace("inf", r"$\infty$")
    if " and " not in source:
        return source
    return r"\begin{tabular}[t]{@{}r@{}}" + source.replace(" and ", r"\\and ") + r"\end{tabular}"


def significant(value: float) -> str:
    """Format a number to four significant digits, with an exponent only if it is extreme."""
    if not value or not math.isfinite(value):
        return f"{value:g}"
    if not 1e-4 <= abs(value) < 1e7:
        return f"{value:.3e}"
    return f"{value:.{max(3 - math.floor(math.log10(abs(value))), 0)}f}"


def intervals(
    pieces: list[tuple[float, float]], number: Callable[[float], str] = significant
) -> str:
    """Write the intervals of a confidence set, with a round bracket at an infinite end."""
    return " and ".join(
        ("(-inf" if math.isinf(lower) else f"[{number(lower)}")
        + (", inf)" if math.isinf(upper) else f", {number(upper)}]")
        for lower, upper in pieces
    )
