"""Suggest this package's spelling for syntax that was borrowed from Stata or R.

A hint is only ever added to an error message. It never changes how a formula is read.
"""

import ast
import re

import numpy as np

from mr2sls.errors import quote_name
from mr2sls.formula.syntax import QUOTED, constant_value, function_name

# Each table maps the pattern of a mistake to its hint.
_NAME = r"[^\W\d]\w*"
_START = r"(?<![\w.])"
#: Stata's prefixes. Columns can have such names, so one is an error only if no column has it.
PREFIXES = {
    rf"{_START}i(?:b?n|b)?\.({_NAME})": r"Stata's \g<0> is C(\1) here.",
    rf"{_START}i?b(\d+)\.({_NAME})": r"Stata's \g<0> is C(\2, contr.treatment(\1)) here.",
    rf"{_START}i(\d+)\.({_NAME})": r"Stata's \g<0> is I(\2 == \1) here.",
    rf"{_START}c\.({_NAME})": r"Stata's \g<0> is just \1 here.",
    rf"{_START}(?i:(?:[LFDS]\d*){{1,3}})(?:\([\d/ ]+\))?\.{_NAME}": (
        r"Make a lag, lead or difference such as \g<0> a column of the data first."
    ),
}
_IN_CODE = {
    rf"{_START}(?:as\.)?factor\(([\w.]+)": r"R's factor() is C(\1) here.",
    rf"{_START}relevel\(": "Choose a base level as in C(x, contr.treatment(2)).",
    rf"{_START}(?:ifelse|if_else|cond)\(": "Write np.where(condition, a, b).",
    rf"{_START}ln\(": "The natural logarithm is log().",
    rf"{_START}(?:is\.na|missing|mi)\((\w+)": r"Write \1.isna() or \1.notna().",
    r"[<=]\s*\.(?!\d)": "Test for a missing value with x.isna() or x.notna().",
    rf"{_START}c\(({_NAME})\)": r"Dummies are C(\1), with a capital.",
    rf"{_START}(?:inlist\(|c\((?!{_NAME}\)))|%in%": "Write a choice among values as x in [1, 2].",
    rf"{_START}inrange\(": "Write a range of values as 1 <= x <= 5.",
    rf"{_START}as\.(?:numeric|integer)\([^()]*[<=>]": (
        "A condition already counts as 0 or 1: write I(x > 0)."
    ),
    r"&&|\|\|": "Write & and | once, not as && and ||.",
    r"~=": "Write != for 'not equal'.",
    r"!(?!=)": "Negate a condition with ~ or not.",
}
_IN_CONDITIONS = {r"(?<![=!<>~])=(?!=)": "Equality is ==.", r"^if\b": "Leave out the word 'if'."}
_IN_TERMS = {
    rf"{_START}c\.({_NAME})##?c\.\1\b": r"A square is I(\1**2), and a cube is I(\1**3).",
    "#": "Stata's a#b is a:b here, and a##b is a*b.",
    r"(?<![\w.)])\.(?![\w.])": (
        "A dot does not stand for the other columns, so name each one and join them with +."
    ),
    rf"{_START}{_NAME}[*?](?=\s*(?:$|[-+~\])]))": (
        r"A wildcard such as \g<0> is not expanded, so name each column and join them with +."
    ),
    rf"{_START}(?=[\w.-]*[^\W\d])\w[\w.]*(?:-\w[\w.]*)+": (
        r"If \g<0> is one column, write it in backticks: `\g<0>`."
    ),
}


def syntax_hints(text: str, *, terms: bool = False, condition: bool = False) -> str:
    """Return a sentence for each foreign spelling in the text. Each starts with a space.

    Set `terms` if the text is a side of a formula, and `condition` if it is the subset.
    """
    patterns = (_IN_TERMS if terms else {}) | PREFIXES | _IN_CODE
    patterns |= _IN_CONDITIONS if condition else {}
    bare = QUOTED.sub("_", text[:2000])
    found = ((re.search(pattern, bare), remedy) for pattern, remedy in patterns.items())
    return "".join(f" {match.expand(remedy)}" for match, remedy in found if match)


def unknown_function_hint(call: ast.Call) -> str:
    """Return what to do about a function that does not exist. EViews writes a lag as x(-1)."""
    name = function_name(call)
    if len(call.args) == 1 and constant_value(call.args[0]) is not None:
        return f"If it is a lag or a lead of {name!r}, make it a column of the data first."
    if callable(getattr(np, name, None)):
        return f"NumPy's function of that name is written np.{name}()."
    return "Make it a column of the data first."


def quoted_name_hint(code: str) -> str:
    """Return how to name a column, if the code has text in quotes and so may have meant one."""
    if not (quoted := QUOTED.search(code)):
        return ""
    meant = code.replace(quoted[0], quote_name(quoted[0][1:-1]))
    return f"Quotes make text. For the column {quoted[0][1:-1]!r}, write {meant}."
