"""Keep users' text as text in a terminal, in LaTeX and in CSV. (HTML has `html.escape`.)"""

_LATEX = {character: "\\" + character for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    # At the start of a table row, the \\ before it would take these as its own arguments.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
}


def plain(text: object) -> str:
    """One line, with no control characters."""
    return "".join(character if character.isprintable() else " " for character in str(text))


def latex(text: object) -> str:
    """Text that LaTeX prints and does not run."""
    return "".join(_LATEX.get(character, character) for character in plain(text))


def latex_in(encoding: str | None, source: str) -> str:
    """LaTeX source, with each character that the encoding lacks given by its code point."""
    lacking = {c for c in set(source) if not c.encode(encoding or "utf-8", "ignore")}
    return source.translate({ord(c): rf'\symbol{{"{ord(c):04X}}}' for c in lacking})


def csv_cell(text: str) -> str:
    """Text that a spreadsheet will not take for a formula."""
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text
