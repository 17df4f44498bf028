"""UJIVE's result, which has a confidence set for weak instruments."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from replication.iv.inference.confidence_sets import Intervals, ScoreTest, score_set
from replication.iv.results.estimates import Estimates, checked_level
from replication.iv.results.printing import significant


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class UJIVEResult(Estimates):
    """The endogenous regressor's coefficient alone. MR is robust to many instruments too."""

    n_instruments: int
    _test: ScoreTest

    def weak_instrument_set(self, level: float = 0.95) -> Intervals:
        """The confidence set that stays valid when the instruments are weak and LATEs differ.

        It is a list of (lower, upper) pairs: an interval, two rays, or the whole line.
        """
        return score_set(self._test, checked_level(level))

    def _facts_at(self, level: float) -> dict[str, str]:
        return self._facts() | self._own_facts(level)

    def _column_facts(self) -> dict[str, str]:
        return super()._column_facts() | self._own_facts(0.95)

    def _own_facts(self, level: float) -> dict[str, str]:
        return {
            "Instruments": f"{self.n_instruments:,}",
            f"{100 * level:g}% weak-instrument set": self._set_as_text(level),
        }

    def _set_as_text(self, level: float) -> str:
        return " and ".join(
            ("(-inf" if np.isinf(lower) else f"[{significant(lower)}")
            + (", inf)" if np.isinf(upper) else f", {significant(upper)}]")
            for lower, upper in self.weak_instrument_set(level)
        )

    @property
    def __maketables_stat_labels__(self) -> dict[str, str]:
        return {"n_instruments": "Instruments", "weak_instrument_set": "95% weak-instrument set"}

    def __maketables_stat__(self, key: str) -> Any:
        own = {"n_instruments": self.n_instruments, "weak_instrument_set": self._set_as_text(0.95)}
        return own[key] if key in own else super().__maketables_stat__(key)
