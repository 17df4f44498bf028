"""The flags of `mr2sls fit`. `--help` imports this, so it is light."""

import argparse
from functools import partial
from pathlib import Path
from typing import Any

from mr2sls.commands.file_options import at_least, describe_reading

#: The function that each --estimator names.
ESTIMATORS = {"tsls": "tsls", "liml": "liml", "gmm": "efficient_gmm", "ujive": "ujive"}
#: The flags that only one estimator takes.
OWN_FLAGS = {"fuller": "liml", "iterate": "gmm"}
#: The flags that call the method of that name on a result of tsls.
METHOD_FLAGS = ["jackknife", "lates", "weak_instrument_set"]
OUTPUT_FORMATS = ["text", "json", "csv", "latex"]


def describe_fit(parser: argparse.ArgumentParser) -> None:
    parser.description = (
        "Fit an IV model, and show multiple-LATEs-robust (MR) and conventional standard errors "
        "side by side. A LATE is a local average treatment effect."
    )
    parser.epilog = 'Example: mr2sls fit card.dta "lwage ~ exper + [educ ~ nearc2 + nearc4]"'
    add = parser.add_argument
    add(
        "file",
        type=Path,
        metavar="FILE",
        help="a Stata, delimited text, Excel, SPSS, SAS, R, MATLAB or Parquet file, or a folder "
        "of Parquet files",
    )
    add(
        "formula",
        type=_text,
        metavar="FORMULA",
        help='"y ~ covariates + [endogenous ~ instruments]"; it is run as Python code',
    )
    add("--estimator", choices=ESTIMATORS, default="tsls", help="default: tsls")
    add("--fuller", type=float, metavar="A", help="with liml: Fuller's constant, such as 1")
    add(
        "--iterate",
        action="store_true",
        default=None,
        help="with gmm: iterate until the estimates converge",
    )
    add(
        "--diagnostics",
        action="store_true",
        help="add the diagnostic statistics that Stata's ivreg2 prints",
    )
    add("--jackknife", action="store_true", help="with tsls: add jackknife standard errors")
    add(
        "--lates",
        action="store_true",
        help="with tsls: add each instrument's own estimate, and its weight in 2SLS",
    )
    add(
        "--weak-instrument-set",
        action="store_true",
        help="with tsls: add a 95%% confidence set that allows for weak instruments and differing "
        "LATEs; the method is our own and has no proof, but covered 88 to 99%% in simulations",
    )
    add("--format", choices=OUTPUT_FORMATS, default="text", help="default: text")

    add = parser.add_argument_group("sample, weights and fixed effects").add_argument
    variable = partial(add, type=_text, metavar="V")
    variable(
        "--subset",
        action="append",
        metavar="CONDITION",
        help='use only the rows that meet a condition, such as "age > 25"',
    )
    variable("--weights", help="the column of sampling weights, like Stata's pweight")
    variable(
        "--frequency", action=_Once, help="the column of frequency weights, like Stata's fweight"
    )
    variable(
        "--absorb",
        action="append",
        help='absorb fixed effects for V, or for each combination of A and B with "A^B"; you can '
        "repeat this flag",
    )
    add(
        "--keep-singletons",
        action="store_true",
        help="keep rows that are alone in their level of an absorbed fixed effect",
    )

    add = parser.add_argument_group("standard errors").add_argument
    variable = partial(add, type=_text, metavar="V")
    variable(
        "--cluster",
        action="append",
        help='cluster by V, or by each combination of A and B with "A^B"; use this flag twice '
        "for two-way clustering",
    )
    variable(
        "--time",
        action=_Once,
        help="the column of time periods, for Newey-West or Driscoll-Kraay standard errors",
    )
    add(
        "--bandwidth",
        type=at_least(1),
        metavar="N",
        help="with --time: the number of lags plus one",
    )
    add(
        "--homoskedastic",
        action="store_true",
        help="assume homoskedasticity in the conventional standard errors and the tests; this "
        "does not affect MR",
    )
    add(
        "--small-sample",
        action=argparse.BooleanOptionalAction,
        help="turn Stata's small-sample factor on or off (default: on only with clusters)",
    )
    describe_reading(parser)

    # Abbreviations that earlier releases accepted, and that later flags would make ambiguous.
    hidden = partial(parser.add_argument, default=argparse.SUPPRESS, help=argparse.SUPPRESS)
    hidden("--f", dest="format", choices=OUTPUT_FORMATS)
    hidden("--e", dest="encoding")
    hidden("--w", "--we", dest="weights", type=_text)


class _Once(argparse.Action):
    """Like --cluster, such a flag might be taken to add up, so a second one is not just used."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: Any = None) -> None:
        if getattr(namespace, self.dest) not in (None, values):
            parser.error(f"{option_string} takes one variable, but you gave two. Pass only one.")
        setattr(namespace, self.dest, values)


def _text(argument: str) -> str:
    """In an ASCII locale, Python leaves the bytes of an accented name undecoded."""
    return argument.encode("utf-8", "surrogateescape").decode("utf-8", "replace")
