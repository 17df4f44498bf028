"""Each estimator spells out its options, and passes every one of them on."""

import inspect
import sys
from unittest.mock import Mock

import pytest

import mr2sls
from mr2sls.formula.options import parse_model

ESTIMATORS = ["tsls", "liml", "efficient_gmm", "ujive", "gmm", "propensity_iv", "bootstrap"]
OPTIONS = dict(list(inspect.signature(parse_model).parameters.items())[1:])


@pytest.mark.parametrize("name", ESTIMATORS)
def test_each_option_is_passed_on_or_else_refused(name, monkeypatch):
    estimator, parse = getattr(mr2sls, name), Mock(side_effect=LookupError)
    monkeypatch.setattr(sys.modules[estimator.__module__], "parse_model", parse)
    arguments = ["y ~ x", None, "x"][: 3 if name == "gmm" else 2]
    # The code itself, which is all that an editor reads, has the names.
    code = inspect.unwrap(estimator).__code__
    assert not code.co_flags & inspect.CO_VARKEYWORDS
    spelt = OPTIONS.keys() & code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
    given = {option: f"the {option}" for option in spelt}
    with pytest.raises(LookupError):
        estimator(*arguments, **given)
    assert parse.call_args.kwargs == given
    for option in OPTIONS.keys() - spelt:
        with pytest.raises(mr2sls.InputError, match=f"{name} cannot take {option}"):
            estimator(*arguments, **{option: 1})
        with pytest.raises(LookupError):
            estimator(*arguments, **{option: OPTIONS[option].default})
