"""Table 3: learning one's HIV status, instrumented by incentives and distance (Thornton 2008)."""

from typing import Any

import pandas as pd

from mr2sls import TSLSResult
from replication.data import catalogue
from replication.data.store import DataStore
from replication.report import beyond
from replication.studies.centred_j import centred_hansen_pvalue
from replication.studies.study import Inputs, Results, Settings, quiet_tsls, read

EXHIBITS = {"table3": None}

OUTCOMES = {
    "bought_condoms": "anycond",
    "number_of_condoms": "numcond",
    "reported_buying": "bought",
    "reported_sex": "havesex_fo",
}
ENDOGENOUS = {"rho1": "got", "rho2": "got:hiv2004"}
LISTED_COVARIATES = "hiv2004 + male + age + I(age**2) + rumphi"
COVARIATES = f"{LISTED_COVARIATES} + simaverage"  # the paper's text leaves simaverage out
INSTRUMENTS = " + ".join(
    f"{instrument}{times}"
    for times in ("", ":male", ":hiv2004", ":male:hiv2004")
    for instrument in ("any", "tinc", "I(tinc**2)", "distvct", "I(distvct**2)")
)
BRACKET = f"[{' + '.join(ENDOGENOUS.values())} ~ {INSTRUMENTS}]"

VARIABLES = [*OUTCOMES.values(), "got", "hiv2004", "male", "age", "rumphi", "simaverage"]
VARIABLES += ["any", "tinc", "distvct", "villnum"]


def load(store: DataStore) -> Inputs:
    inputs, sources = Inputs(), (catalogue.THORNTON, catalogue.THORNTON_COPY)
    columns = [*VARIABLES, "test2004", "hadsex12", "followup_tested"]
    people = inputs.read_first(store, lambda path: read(path, columns), *sources)
    if people is None:
        inputs.missing.append(catalogue.THORNTON_COPY)
        return inputs
    people = people.astype(float)
    tested = (
        (people["test2004"] == 1)
        & (people["hiv2004"] != -1)
        & (people["followup_tested"] != 1)  # true where it is missing
    )
    had_sex = people["hadsex12"] == 1  # in the year before the baseline; the paper omits this rule
    inputs.samples["people"] = people.loc[tested & had_sex, VARIABLES].dropna()
    inputs.other_samples["all_tested"] = people.loc[tested, VARIABLES].dropna()
    return inputs


def estimate(samples: dict[str, pd.DataFrame], settings: Settings) -> Results:
    results, people, hansen = Results(), samples["people"], {}
    jackknifed: dict[tuple[str, str], beyond.Jackknifed] = {}
    for panel, outcome in OUTCOMES.items():
        formula = f"{outcome} ~ {COVARIATES} + {BRACKET}"
        plain = results.fit(("table3", panel, "unclustered"), formula, people)
        fit = results.fit(("table3", panel, "clustered"), formula, people, cluster="villnum")
        for row, term in ENDOGENOUS.items():
            results.record(
                "table3",
                panel,
                row,
                rho=fit.params[term],
                se_c_cluster=fit.conventional_std_errors[term],
                se_mr_cluster=fit.std_errors[term],
                se_c=plain.conventional_std_errors[term],
                se_mr=plain.std_errors[term],
            )
        jackknifed |= {(panel, row): found for row, found in _jackknife(fit).items()}
        j = fit.one_step_j
        results.record("table3", panel, "model", j_p=j.pval, j_df=j.df, cd=fit.cragg_donald)
        hansen[panel] = fit.hansen_j.pval, centred_hansen_pvalue(results.specifications[-1])
    results.record("table3", "all", "sample", n=fit.nobs, clusters=fit.n_clusters["villnum"])

    results.findings = {
        "table3_hansen": hansen,
        "table3_moments": len(fit.params) + j.df,
        beyond.JACKKNIFE.finding: jackknifed,
    }
    if "all_tested" in samples:
        results.findings |= _what_the_paper_omits(people, samples["all_tested"])
    return results


def _what_the_paper_omits(people: pd.DataFrame, all_tested: pd.DataFrame) -> dict[str, Any]:
    """For the report: refit without each step that the paper does not state."""
    condoms, rho2 = f"numcond ~ {COVARIATES} + {BRACKET}", ENDOGENOUS["rho2"]
    as_listed = quiet_tsls(f"anycond ~ {LISTED_COVARIATES} + {BRACKET}", people)
    unlisted = quiet_tsls(f"numcond ~ {LISTED_COVARIATES} + {BRACKET}", people, cluster="villnum")
    larger = quiet_tsls(condoms, all_tested, cluster="villnum")
    no_factor = quiet_tsls(condoms, people, cluster="villnum", small_sample=False)
    strength = no_factor.diagnostics().set_index(["statistic", "term"])["value"]
    return {
        "without_simaverage": [as_listed.params[term] for term in ENDOGENOUS.values()],
        "condoms_without_simaverage": unlisted.summary().to_frame().set_index("term").loc[rho2],
        "hiv_positive": int(people["hiv2004"].sum()),
        "without_the_rule": (larger.nobs, larger.params[rho2], larger.std_errors[rho2]),
        "without_the_factor": (no_factor.conventional_std_errors[rho2], no_factor.std_errors[rho2]),
        "effective_f": [strength["conditional_effective_f", term] for term in ENDOGENOUS.values()],
    }


def _jackknife(fit: TSLSResult) -> dict[str, beyond.Jackknifed]:
    """Beyond the paper: refit without each village, which tests MR without using its formula."""
    result = fit.jackknife()
    villages = (result.leave_out - fit.params).abs().idxmax()
    return {
        row: beyond.Jackknifed(
            estimate=fit.params[term],
            se_c=fit.conventional_std_errors[term],
            se_mr=fit.std_errors[term],
            se_jackknife=result.cov.loc[term, term] ** 0.5,
            se_adjusted=result.std_errors[term],
            df=result.df[term],
            p_value=result.pvalues[term],
            village=int(villages[term]),
            estimate_without_it=result.leave_out.loc[villages[term], term],
        )
        for row, term in ENDOGENOUS.items()
    }


if __name__ == "__main__":
    from replication.cli import run_study

    run_study("thornton")
