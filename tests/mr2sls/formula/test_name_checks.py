"""Text that is doubtful only because of what the data hold, from every source."""

import re

import pytest

from mr2sls import InputError, gmm, tsls
from replication.cli import main
from tests.support import FORMULA, close, same_fit, warnings_of


@pytest.fixture
def named(data):
    return data.assign(**{"log-wage": data.w, "x-w": data.d2, "w-1": data.d2})


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("z1:z3", "z1 + z2 + ... + z3"),
        ("z3 + z1-z3", "z1 without z3"),
        ("w + x-w", "`x-w`"),
        ("w-1", "`w-1`"),
        ("np.exp(x-w)", "`x-w`"),
    ],
)
def test_a_range_or_a_hyphen_is_warned_of(named, held, terms, message):
    assert message in warnings_of(f"y ~ {terms}", held(named))


@pytest.mark.parametrize(
    "terms", ["z1:z2", "z1 + z3 + z1:z3", "I(z1-z3)", "`x-w`", "I(x - w)", "x-1", "i.g"]
)
def test_other_names_are_quiet(named, terms):
    assert warnings_of(f"y ~ {terms}", named.assign(**{"i.g": named.g})) == ""


@pytest.mark.parametrize(
    ("terms", "spelling"),
    [
        ("log-wage", "`log-wage`"),
        ("np.log(log-wage)", "`log-wage`"),
        ("i.year", "C(year)"),
        ("ib31.year", "C(year, contr.treatment(31))"),
        ("i31.year", "I(year == 31)"),
        ("c.x", "just x"),
        ("L2.x", "lag"),
    ],
)
def test_a_name_that_is_no_column_gets_the_spelling(named, held, terms, spelling):
    with pytest.raises(InputError, match=re.escape(spelling)):
        tsls(f"y ~ {terms}", held(named))


@pytest.mark.parametrize(
    ("terms", "message"),
    [("z1:z3", "not a range"), ("log-wage", "`log-wage`"), ("x + I(g == 'CA')", "with text")],
)
def test_the_command_knows_the_files_other_columns(named, tmp_path, capsys, terms, message):
    named.to_csv(tmp_path / "a.csv", index=False)
    main(["fit", str(tmp_path / "a.csv"), f"y ~ {terms}"])
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    ("columns", "message"),
    [("x*x + z1 + z2 + z3", "I(x**2)"), ("x + z1 + z2 + z3 - w", "removed nothing")],
)
def test_weight_columns_are_checked_too(data, columns, message):
    assert message in gmm(FORMULA, data, columns).warnings[0]


def test_text_that_no_part_of_the_data_has_is_warned_of(data, held):
    data.loc[200, "kind"] = "rare"
    given = held(data)
    assert warnings_of("y ~ x", given, subset="kind != 'rare'") == ""
    assert "no row has" in warnings_of("y ~ x", given, subset="kind != 'rear'")
    with pytest.raises(InputError, match=r"No rows are left.*the data have 'a'"):
        tsls("y ~ x", given, subset="kind == 'A'")


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        *[(text, "'g^t'") for text in ("g#t", "g:t", "g * t", "i.g##i.t", "C(g):C(t)")],
        *[(text, "['g', 't']") for text in ("g t", "g + t", "g, t")],
        ("h g#t", "['h', 'g^t']"),
        ("i.g", "'g'"),
    ],
)
@pytest.mark.parametrize("option", ["absorb", "cluster"])
def test_other_programs_ways_to_combine_labels_get_ours(data, option, written, meant):
    with pytest.raises(InputError, match=f"pass {re.escape(meant)}"):
        tsls(FORMULA, data, **{option: written})


@pytest.mark.parametrize("name", ["class", "True", "g", "a", "a b", "n"])
def test_a_name_in_backticks_changes_nothing_around_it(data, name):
    named = data.assign(**{name: data.w, "a b c": data.z3})
    fit = tsls(f"y ~ I(np.log(`{name}`) * `a b c` * (kind == 'a')) + `{name}`", named)
    close(fit.params, tsls("y ~ I(np.log(w) * z3 * (kind == 'a')) + w", data).params)
    assert list(fit.params.index[1:]) == [f"I(np.log(`{name}`) * `a b c` * (kind == 'a'))", name]


def test_a_crossed_name_with_a_space_is_not_taken_for_a_list(data):
    renamed = data.assign(**{"x w": data.kind})
    same_fit(tsls("y ~ x", renamed, "g^x w"), tsls("y ~ x", data, "g^kind"))


@pytest.mark.parametrize(
    ("formula", "remedy"),
    [
        ("y ~ x + x(-1)", "lag or a lead of 'x'"),
        ("y ~ np.log(x(1))", "lag or a lead of 'x'"),
        ('y ~ C("study arm")', r"write C\(`study arm`\)"),
        ("y ~ np.log('w')", r"write np.log\(w\)"),
        ('y ~ x + "study arm"', "write `study arm`"),
        ("y ~ np.log(2)", "Remove it"),
        ("y.diff(2).shift(-1) ~ x", "order of the rows"),
        ("y ~ x^3", r"I\(x\*\*3\)"),
        ("y ~ np.log(w)**2", r"I\(np.log\(w\)\*\*2\)"),
        ("y ~ c(g)", r"C\(g\), with a capital"),
        ("y ~ tanh(x)", r"np.tanh\(\)"),
        ("y ~ offset(x)", "no function 'offset'. Make it a column"),
        ("y ~ x + [d + d:t ~ z1 + d:t]", "an instrument. The term 'd:t' uses it"),
        ("y ~ d:t + [d ~ z1]", "a covariate. The term 'd:t' uses it"),
        ("y ~ d + [d ~ z1]", "a covariate. Remove it from one"),
    ],
)
def test_a_remedy_gives_the_model_that_was_meant(data, formula, remedy):
    with pytest.raises(InputError, match=remedy):
        tsls(formula, data.assign(**{"study arm": data.g % 3}))


@pytest.mark.parametrize("text", ["1/variance", "1-variance", "variance^2", "sqrt(variance)"])
def test_a_calculation_is_not_corrected_to_its_variable(data, text):
    data = data.assign(variance=data.w, per_hour=data.w)
    with pytest.raises(InputError, match="Compute it as a column"):
        tsls("y ~ x", data, weights=text)
    for typed, meant in (("varianse", "variance"), ("per/hour", "per_hour")):
        with pytest.raises(InputError, match=f"Did you mean '{meant}'"):
            tsls("y ~ x", data, weights=typed)
