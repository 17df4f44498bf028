"""The result of UJIVE, which has a confidence set for weak instruments."""

from dataclasses import dataclass
from typing import Any

from mr2sls.errors import EstimationWarning
from mr2sls.inference.confidence_sets import Intervals, ScoreTest, score_set
from mr2sls.results.display.printing import intervals
from mr2sls.results.estimates import Estimates, Fact, checked_level
from mr2sls.results.remarks.fit_warnings import MANY_INSTRUMENTS
from mr2sls.results.remarks.issuing import issue


def on_the_set(n_instruments: int) -> tuple[str, ...]:
    """Return what must be said wherever the weak-instrument set is shown, if anything."""
    if n_instruments >= MANY_INSTRUMENTS:
        return ()
    return (
        f"With under {MANY_INSTRUMENTS} instruments, UJIVE's weak-instrument set can be too "
        "narrow. Report the weak_instrument_set() of tsls() instead.",
    )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class UJIVEResult(Estimates):
    """The result of ``ujive``, the unbiased jackknife IV estimator.

    It has everything that ``Estimates`` has, but only for the endogenous regressor. Its
    multiple-LATEs-robust (MR) standard error allows for many instruments, and for local average
    treatment effects (LATEs) that differ between them.

    In the maketables package, ``model_stats`` may also list ``"n_instruments"`` and
    ``"weak_instrument_set"``.

    Attributes:
        n_instruments: The number of linearly independent excluded instruments that were used.
    """

    n_instruments: int
    _test: ScoreTest

    def weak_instrument_set(self, level: float = 0.95) -> Intervals:
        """Compute a confidence set that stays valid when the instruments are weak.

        The set also stays valid when the instruments identify different local average treatment
        effects (LATEs). It needs many instruments, and warns if they are fewer than ten. Use
        ``TSLSResult.weak_instrument_set`` then.

        Args:
            level: The confidence level, between 0 and 1.

        Returns:
            A list of ``(lower, upper)`` pairs, whose ends may be infinite. The set is one bounded
            interval, two unbounded intervals, or the whole real line.

        Example:
            >>> from linearmodels.datasets import card
            >>> from mr2sls import ujive
            >>> fit = ujive("lwage ~ exper + black + [educ ~ nearc2 + nearc4]", card.load())
            >>> [(round(lower, 3), round(upper, 3)) for lower, upper in fit.weak_instrument_set()]
            [(0.224, 0.44)]
        """
        accepted = score_set(self._test, checked_level(level))
        issue(
            EstimationWarning(text, code="few_instruments")
            for text in on_the_set(self.n_instruments)
        )
        return accepted

    def _column_warnings(self) -> tuple[str, ...]:
        return (*self.warnings, *on_the_set(self.n_instruments))

    def _facts_at(self, level: float) -> dict[str, str]:
        return super()._facts_at(level) | self._ujive_facts(level)

    def _column_facts(self) -> dict[Fact, str]:
        return super()._column_facts() | self._ujive_facts(0.95)

    def _ujive_facts(self, level: float) -> dict[str, str]:
        """Return the lines that UJIVE adds to a summary, and to its column in `compare`."""
        return {
            "Instruments": f"{self.n_instruments:,}",
            f"{100 * level:g}% weak-instrument set": self._set_as_text(level),
        }

    def _set_as_text(self, level: float) -> str:
        return intervals(score_set(self._test, level))

    # These are the plug-in attributes of maketables, a package that typesets regression tables.

    @property
    def __maketables_stat_labels__(self) -> dict[str, str]:
        return {"n_instruments": "Instruments", "weak_instrument_set": "95% weak-instrument set"}

    def __maketables_stat__(self, key: str) -> Any:
        stats = {
            "n_instruments": self.n_instruments,
            "weak_instrument_set": self._set_as_text(0.95),
        }
        return stats[key] if key in stats else super().__maketables_stat__(key)
