"""The paper's claim, where the truth is known. A share near 0.95 of 600 has an s.e. of 0.009."""

from benchmarks.coverage import DESIGNS, coverage


def test_mr_covers_and_c_does_not_when_the_lates_differ():
    result = coverage(DESIGNS["different LATEs"], 600)
    assert result["least F"] > 50
    assert 0.925 < result["MR covers"] < 0.975
    assert result["C covers"] < 0.88
    assert abs(result["mean MR"] / result["s.d."] - 1) < 0.1 < 1 - result["mean C"] / result["s.d."]


def test_the_two_agree_when_the_lates_are_equal():
    result = coverage(DESIGNS["equal LATEs"], 600)
    assert abs(result["mean MR"] / result["mean C"] - 1) < 0.005
    assert 0.925 < result["MR covers"] < 0.975 and 0.925 < result["C covers"] < 0.975
