"""The flags of `mr2sls fit`. `--help` imports this, so it is light."""

import argparse
from functools import partial
from pathlib import Path
from typing import Any

from replication.commands.file_options import at_least, describe_reading

#: The function that each --estimator names.
ESTIMATORS = {"tsls": "tsls", "liml": "liml", "gmm": "efficient_gmm", "ujive": "ujive"}
#: The flags that only one estimator takes.
OWN_FLAGS = {"fuller": "liml", "iterate": "gmm"}
FORMATS = ["text", "json", "csv", "latex"]


def describe_fit(parser: argparse.ArgumentParser) -> None:
    parser.description = "Fit an IV model, with MR and conventional standard errors side by side."
    parser.epilog = 'Example: mr2sls fit card.dta "lwage ~ exper + [educ ~ nearc2 + nearc4]"'
    add = parser.add_argument
    add(
        "file",
        type=Path,
        metavar="FILE",
        help="Stata, delimited text, Excel, SPSS, SAS, R, MATLAB or Parquet; or a Parquet folder",
    )
    add(
        "formula",
        type=_text,
        metavar="FORMULA",
        help='"y ~ covariates + [endogenous ~ instruments]"; it is run as Python code',
    )
    add("--estimator", choices=ESTIMATORS, default="tsls", help="default: tsls")
    add("--fuller", type=float, metavar="A", help="with liml: Fuller's constant, such as 1")
    add("--iterate", action="store_true", default=None, help="with gmm: iterate until it settles")
    add("--diagnostics", action="store_true", help="add the statistics that ivreg2 prints")
    add("--jackknife", action="store_true", help="with tsls: add the jackknife's standard errors")
    add("--format", choices=FORMATS, default="text", help="default: text")

    add = parser.add_argument_group("the sample and the effects").add_argument
    variable = partial(add, type=_text, metavar="V")
    variable("--subset", action="append", metavar="CONDITION", help='such as "age > 25"')
    variable("--weights", help="sampling weights, as Stata's pweight")
    variable("--frequency", action=_Once, help="frequency weights, as Stata's fweight")
    variable("--absorb", action="append", help='absorb the effect V, or "A^B"; repeatable')
    add("--keep-singletons", action="store_true", help="keep rows alone in an absorbed level")

    add = parser.add_argument_group("the errors").add_argument
    variable = partial(add, type=_text, metavar="V")
    variable("--cluster", action="append", help='cluster by V, or "A^B"; twice for two-way')
    variable("--time", action=_Once, help="the periods, for Newey-West or Driscoll-Kraay errors")
    add("--bandwidth", type=at_least(1), metavar="N", help="with --time: the lags plus one")
    add("--homoskedastic", action="store_true", help="assume so in C and the tests, but not in MR")
    add(
        "--small-sample",
        action=argparse.BooleanOptionalAction,
        help="force Stata's factor on or off (default: on only with clusters)",
    )
    describe_reading(parser)

    # Abbreviations that release 1.0.0 accepted, and that later flags would make ambiguous.
    hidden = partial(parser.add_argument, default=argparse.SUPPRESS, help=argparse.SUPPRESS)
    hidden("--f", dest="format", choices=FORMATS)
    hidden("--e", dest="encoding")


class _Once(argparse.Action):
    """Like --cluster, such a flag might be taken to add up, so a second one is not just used."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: Any = None) -> None:
        if getattr(namespace, self.dest) not in (None, values):
            parser.error(f"{option_string} takes one variable, and was given two")
        setattr(namespace, self.dest, values)


def _text(argument: str) -> str:
    """In an ASCII locale, Python leaves the bytes of an accented name undecoded."""
    return argument.encode("utf-8", "surrogateescape").decode("utf-8", "replace")
