"""What the jackknife's result shows, and what it says when a deletion loses something."""

import pickle

import numpy as np
import pytest
from scipy import stats

from mr2sls import EstimationWarning, InputError, tsls
from tests.support import FORMULA, close


def test_tests_and_intervals_use_students_t(data):
    fit = tsls(FORMULA, data, "year")
    result = fit.jackknife()
    t = stats.t(result.df, 0, result.std_errors)
    close(result.pvalues, 2 * t.sf(fit.params.abs()))
    close(result.conf_int(0.9)["upper"], fit.params + t.ppf(0.95))
    frame = result.summary(0.9).to_frame().set_index("term")
    close(frame["conf_lower"], fit.params + t.ppf(0.05))
    close(frame["mr_std_error"], fit.std_errors)
    assert "Jackknife s.e." in str(result) and "each cluster" in result.summary().to_latex()


def test_the_summary_keeps_only_the_warnings_that_the_jackknife_does_not_cure(data):
    fit = tsls("y ~ x + [d ~ w]", data, "year")
    assert {"few_clusters", "weak_instruments"} <= set(fit.warning_codes)
    assert "weak" in str(fit.jackknife()) and "few clusters" not in str(fit.jackknife())


def test_a_cluster_that_alone_identifies_the_estimate_is_named(data):
    data = data.assign(state=data.g.map("s{}".format), z=data.z1 * (data.g == 7))
    with pytest.warns(EstimationWarning, match="Without state s7, .* identify .*'d'") as caught:
        result = tsls("y ~ x + [d ~ z]", data, "state").jackknife()
    assert caught[-1].filename == __file__ and result.warning_codes == ("lost_identification",)
    assert np.isnan([result.std_errors["d"], result.pvalues["d"], result.df["d"]]).all()
    assert list(result.leave_out.index[result.leave_out["d"].isna()]) == ["s7"]
    assert "No estimate without state s7" in [text.get_text() for text in result.plot("d").texts]


def test_losing_a_covariate_or_a_spare_instrument_is_a_note(data):
    result = tsls("y ~ I(g == 3) + [d ~ z1 + I(z2 * (g == 5))]", data, "g").jackknife()
    covariate, instrument = result.notes
    assert "g 3" in covariate and "I(g == 3)" in covariate and "g 5" in instrument
    assert list(result.std_errors.isna()) == [False, True, False] and not result.warnings


def test_losing_an_absorbed_level_is_not_mentioned(data):
    assert not tsls(FORMULA, data, "year", absorb=["g", "year"]).jackknife().notes


@pytest.mark.parametrize(
    ("cluster", "name"),
    [(None, "row r17"), ("g", "g 5"), (["h", "g"], "g 5"), ("g^t", "g^t (5, 1)")],
)
def test_the_plot_names_an_outlier(data, cluster, name):
    data.loc[17, ["y", "z1", "g", "t"]] = 300, 4, 5, 1
    fit = tsls(FORMULA, data.rename("r{}".format), cluster)
    names = [text.get_text() for text in fit.jackknife().plot("d").texts]
    assert len(names) == 3 and name in names[:2]
    with pytest.raises(InputError, match="This model has 'Intercept'"):
        fit.jackknife().plot("e")


def test_it_needs_the_unchanged_rows_in_memory_but_its_result_does_not(data, tmp_path):
    data.to_parquet(tmp_path / "a.parquet")
    with pytest.raises(InputError, match="Load them into pandas"):
        tsls(FORMULA, tmp_path / "a.parquet").jackknife()
    fit = tsls(FORMULA, data, "g")
    assert str(pickle.loads(pickle.dumps(fit.jackknife()))) == str(fit.jackknife())
    with pytest.raises(InputError, match="Fit the model again"):
        pickle.loads(pickle.dumps(fit)).jackknife()
    y = next(
        c["y"] for c in vars(fit)["_rows"].system.design.partition.numbers.values() if "y" in c
    )
    y.flags.writeable = True
    y[0] += 1
    with pytest.raises(InputError, match="have changed"):
        fit.jackknife()
