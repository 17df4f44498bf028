"""Keep users' text as text in a terminal, in LaTeX and in CSV. (HTML has `html.escape`.)"""

import re
import unicodedata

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
    '"': r"\texttt{\char34}",  # the usual font has a closing quote in its place
}
#: pdflatex stops at these signs, unless they are written as mathematics.
_SIGNS = {
    **{"≥": r"\geq", "≤": r"\leq", "⩾": r"\geq", "⩽": r"\leq", "≧": r"\geq", "≦": r"\leq"},
    **{"≠": r"\neq", "≈": r"\approx", "≃": r"\simeq", "∼": r"\sim", "≡": r"\equiv"},
    **{"≪": r"\ll", "≫": r"\gg", "∈": r"\in", "∉": r"\notin", "∩": r"\cap", "∪": r"\cup"},
    **{"−": "-", "∗": "*", "⋅": r"\cdot", "∙": r"\cdot", "∓": r"\mp", "∕": "/", "∝": r"\propto"},
    **{"∞": r"\infty", "√": r"\surd", "∑": r"\Sigma", "∆": r"\Delta", "∂": r"\partial"},
    **{"↔": r"\leftrightarrow", "⇒": r"\Rightarrow", "⇔": r"\Leftrightarrow", "ℓ": r"\ell"},
    **{"′": "'", "″": "''", "✓": r"\surd", "✔": r"\surd", "✗": r"\times", "✕": r"\times"},
    **{"ϵ": r"\epsilon", "ε": r"\varepsilon", "ϕ": r"\phi", "ς": r"\varsigma", "ο": "o"},
    **{"λ": r"\lambda", "Λ": r"\Lambda"},  # which Unicode spells without the b
    **dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧ", (rf"\mathrm{{{c}}}" for c in "ABEZHIKMNOPTX"), strict=True)),
}
#: Three Greek letters or more are a word, which is left to a font that has the script. The group
#: matches a character that LaTeX would join with the next, as it makes a dash of --.
_TOKEN = re.compile(r"[\u0370-\u03ff]{3,}|([-',])(?=\1)|.")


def plain(text: object) -> str:
    """One line, with no control characters."""
    return "".join(character if character.isprintable() else " " for character in str(text))


def latex(text: object) -> str:
    """Text that LaTeX prints and does not run."""
    line = unicodedata.normalize("NFC", plain(text))
    return _TOKEN.sub(lambda found: _in_latex(found[0]) + "{}" * bool(found[1]), line)


def _in_latex(token: str) -> str:
    if token.isascii() or len(token) > 1:
        return _LATEX.get(token, token)
    if token in _SIGNS:
        return f"${_SIGNS[token]}$"
    if greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(token, "")):
        name = greek[2].lower() if greek[1] == "SMALL" else greek[2].title()
        return f"$\\{name}$" if "Α" <= token <= "ω" else token
    form = unicodedata.decomposition(token).partition(" ")[0]
    if form in ("<sub>", "<super>") and token > "ÿ":  # LaTeX has ² and the others of Latin-1
        return rf"\text{form[1:-1]}script{{{latex(unicodedata.normalize('NFKC', token))}}}"
    return token


def latex_in(encoding: str | None, source: str) -> str:
    """LaTeX source, with each character that the encoding lacks given by its code point."""
    lacking = {c for c in set(source) if not c.encode(encoding or "utf-8", "ignore")}
    return source.translate({ord(c): rf'\symbol{{"{ord(c):04X}}}' for c in lacking})


def csv_cell(text: str) -> str:
    """Text that a spreadsheet will not take for a formula."""
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text
