"""Make the pass for `lates` and `weak_instrument_set`, and label and word what it gives."""

from collections.abc import Iterator
from dataclasses import fields, replace
from typing import Any, TypedDict

import numpy as np
import pandas as pd

from mr2sls.engine.identification import System
from mr2sls.errors import EstimationWarning, listing
from mr2sls.inference import dof_corrections
from mr2sls.inference.lates import steps
from mr2sls.inference.lates.components import Components, Instruments, components
from mr2sls.inference.lates.estimand_set import EstimandTest, estimand_test
from mr2sls.inference.lates.sums import make_pass
from mr2sls.results.estimates import Estimates, root_of_variances
from mr2sls.results.late_result import LATEResult
from mr2sls.results.remarks.fit_notes import notes_on_the_data
from mr2sls.results.remarks.fit_warnings import (
    FEW_EFFECTIVE_BELOW,
    MEANINGLESS_BELOW,
    WEAK_BELOW,
    negative_variance,
)

#: These warnings of the fit are about its own coefficients and tests, and not about the data.
_OF_THE_COEFFICIENTS = {
    "few_clusters",
    "meaningless_error",
    "negative_variance",
    "too_many_moments",
    "weak_instruments",
    "zero_variance",
}


class Averaged(TypedDict):
    """All that the pass gives. It holds no rows, and is pickled with the fit."""

    lates: dict[bool, LATEResult]  #: The key is `alone`.
    test: EstimandTest


def averaged(fit: Estimates, system: System) -> Averaged:
    """Make the pass for a 2SLS fit that has one endogenous regressor."""
    system = replace(system, qr=replace(system.qr, verify=True))
    own, found = Instruments.of(system), steps.steps(system)
    beside = Instruments(system, *found) if found else own
    sums = make_pass(system, fit.params.to_numpy(), beside.beside, own.alone)
    return Averaged(
        lates={
            alone: _to_result(fit, each, components(each, sums, alone), alone, each is not own)
            for alone, each in {False: beside, True: own}.items()
        },
        test=estimand_test(system, sums, fit.params.iloc[-1], fit.std_errors.iloc[-1]),
    )


def of_the_data(fit: Estimates) -> list[tuple[str, str]]:
    """Return the text and the code of the fit's warnings that hold for its LATEs too."""
    coded = zip(fit.warnings, fit.warning_codes, strict=True)
    return [(text, code) for text, code in coded if code not in _OF_THE_COEFFICIENTS]


def dummies_alone(terms: tuple[str, ...]) -> EstimationWarning:
    """Return the warning for taking each dummy of these categorical instruments alone."""
    return EstimationWarning(
        f"Alone, each dummy of {listing(terms, 3)} compares its level with all the others "
        "together. Its estimate then mixes their effects with weights of both signs, and can lie "
        "far outside them. Use lates(), which holds the other levels fixed.",
        code="dummies_alone",
    )


def _to_result(
    fit: Estimates, instruments: Instruments, found: Components, alone: bool, are_steps: bool
) -> LATEResult:
    system, names = instruments.system, pd.Index(instruments.names, name="term")
    f = pd.Series(found.first_stage_f, names, name="first_stage_f")
    columns = len(system.covariates) + 1 if alone else None
    printed = f / dof_corrections.printed_f_factor(system, columns)
    own = [(str(warning), warning.code) for warning in _warnings(system, found, printed, alone)]
    coded = of_the_data(fit) + own
    shared: dict[str, Any] = {
        field.name: getattr(fit, field.name) for field in fields(Estimates)
    } | {
        "method": "LATEs, each alone" if alone else "LATEs",
        "params": pd.Series(found.estimates, names, name="estimate"),
        "cov": pd.DataFrame(found.robust, names, names),
        "conventional_cov": pd.DataFrame(found.conventional, names, names),
        "notes": (*notes_on_the_data(system), *_notes(system, found, names, alone, are_steps)),
        "warnings": tuple(text for text, _ in coded),
        "warning_codes": tuple(code for _, code in coded),
        "effective_clusters": pd.Series(found.effective_clusters, names, name="effective_clusters"),
        "_measures": None,
        "_references": None,
    }
    errors = root_of_variances(pd.Series(found.weight_variances, names))
    tsls = {"estimate": fit.params.iloc[-1], "std_error": fit.std_errors.iloc[-1]}
    return LATEResult(
        **shared,
        tsls_weights=pd.Series(found.weights, names, name="tsls_weight"),
        tsls_weight_std_errors=errors.rename("tsls_weight_std_error"),
        first_stage_f=f,
        _printed_f=printed,
        _tsls=pd.Series(tsls, name=fit.params.index[-1]),
        _tsls_is_weak="weak_instruments" in fit.warning_codes,
    )


def _notes(
    system: System, found: Components, names: pd.Index, alone: bool, are_steps: bool
) -> Iterator[str]:
    """Yield the sentences that say what the rows are."""
    if are_steps:
        yield (
            "The instrument's levels are in the order of their first stage, and each row is the "
            "step from one level to the next."
        )
    elif len(names) > 1:
        yield f"Each row {'leaves out' if alone else 'controls for'} the other instruments."
        if not alone and (terms := steps.categorical_terms(system)):
            yield (
                f"The dummies of {listing(terms, 3)} compare each level with a base level, and "
                "their weights depend on which level that is."
            )
    if (undefined := np.isnan(found.estimates)).any():
        yield (
            f"The first stage of {listing(names[undefined], 3)} is zero, so there is no estimate. "
            "The other rows then need not average to 2SLS."
        )
    if (negative := (found.weights < 0) & ~undefined).any():
        yield (
            f"The weight of {listing(names[negative], 3)} is negative: the first stage has one "
            "sign alone, and the other sign beside the other instruments."
        )


def _warnings(
    system: System, found: Components, f: pd.Series, alone: bool
) -> Iterator[EstimationWarning]:
    names, word = f.index, system.design.model.group_word
    if alone and (terms := steps.categorical_terms(system)):
        yield dummies_alone(tuple(terms))
    if (weak := f < WEAK_BELOW).any():
        yield EstimationWarning(
            f"These rows are too weak to read, because their first-stage F is below {WEAK_BELOW}: "
            f"{listing(names[weak], 12)}. Do not trust their estimates, their intervals or tests "
            "that use them.",
            code="weak_instruments",
        )
    if (few := found.effective_clusters < FEW_EFFECTIVE_BELOW).any():
        least = found.effective_clusters.min()
        verdict = "mean nothing" if least < MEANINGLESS_BELOW else "be too small"
        yield EstimationWarning(
            f"The estimates of {listing(names[few], 3)} rest on under {FEW_EFFECTIVE_BELOW} "
            f"effective {word}, so their standard errors may {verdict}. See effective_clusters.",
            code="few_clusters",
        )
    if (negative := (found.robust.diagonal() < 0) | (found.weight_variances < 0)).any():
        yield negative_variance(names[negative])
