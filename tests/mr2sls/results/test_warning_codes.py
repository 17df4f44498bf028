import json
import pickle
import warnings

import numpy as np
import pytest

from mr2sls import EstimationWarning, bootstrap, tsls
from replication.cli import main
from tests.support import FORMULA


@pytest.mark.parametrize(
    ("formula", "options", "codes"),
    [
        (FORMULA, {}, []),
        ("y ~ x + [d ~ w]", {}, ["weak_instruments"]),
        ("y ~ x + [d ~ z1]", {"cluster": "year"}, ["few_clusters"]),
        ("y ~ x*x + z1/z2 - z3", {}, ["nothing_removed", "no_power", "no_ratio"]),
        ("y ~ np.log(x)", {}, ["undefined_term"]),
        ("y ~ x", {"subset": "kind != 'A'"}, ["spelling_differs"]),
        ("y ~ x", {"subset": "kind != 'z'"}, ["text_not_found"]),
        ("y ~ x", {"subset": "g != '1'"}, ["text_as_numbers"]),
        (
            "y ~ x",
            {"time": "g", "bandwidth": 30},
            ["few_clusters", "large_bandwidth", "meaningless_error"],
        ),
    ],
)
def test_a_result_and_its_warnings_have_the_same_codes(data, formula, options, codes):
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit = tsls(formula, data, **options)
    issued = [(str(warning.message), warning.message.code) for warning in caught]
    assert issued == list(zip(fit.warnings, codes, strict=True))
    assert all(type(text) is str for text in fit.warnings)
    assert fit.warning_codes == pickle.loads(pickle.dumps(fit)).warning_codes == tuple(codes)


def test_the_bootstrap_adds_its_own(data):
    result = bootstrap("y ~ rare", data.assign(rare=np.arange(240) < 2), replications=40)
    assert result.failed and result.fit.warning_codes == ("meaningless_error", "failed_draws")


def test_json_has_the_codes_of_warnings_about_the_file(data, tmp_path, capsys):
    (path := tmp_path / "a.csv").write_text(data[["y", "x"]].to_csv(index=False) + "Total,1\n")
    assert main(["fit", str(path), "y ~ x", "--format", "json"]) == 0
    assert json.loads(capsys.readouterr().out)["warning_codes"] == ["rows_left_out"]


def test_a_warning_is_still_made_as_any_other_and_keeps_its_code_in_a_pickle():
    assert (str(EstimationWarning("text")), EstimationWarning().code) == ("text", "")
    assert pickle.loads(pickle.dumps(EstimationWarning("a", code="no_power"))).code == "no_power"
