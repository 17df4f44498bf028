import io
import sys

import pytest

from mr2sls import progress, tsls, ujive
from tests.support import FORMULA

WORK = {
    "fixed effects": lambda data, **shown: tsls(FORMULA, data, absorb=["g", "h"], **shown),
    "jackknife": lambda data, **shown: tsls(FORMULA, data, "g", **shown).jackknife(),
    "leaving out": lambda data, **shown: ujive(FORMULA, data, cluster="g", **shown),
}


@pytest.mark.parametrize("label", WORK)
@pytest.mark.parametrize(
    ("is_terminal", "asked", "delay", "expected"),
    [
        (True, None, 0, True),
        (True, None, 60, False),
        (True, False, 0, False),
        (False, None, 0, False),
        (False, True, 0, True),
    ],
)
def test_slow_work_shows_a_bar_in_a_terminal(
    data, monkeypatch, label, is_terminal, asked, delay, expected
):
    screen = io.StringIO()
    screen.isatty = lambda: is_terminal
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr(progress, "DELAY", delay)
    monkeypatch.setattr("mr2sls.engine.effects.absorb._MOST_LEVELS_SOLVED_DIRECTLY", 0)
    WORK[label](data, progress=asked)
    assert (label in screen.getvalue()) == expected
