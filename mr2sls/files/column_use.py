"""What a model does with a column, which decides whether its digits are numbers or codes."""

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd


@dataclass(frozen=True)
class ColumnUse:
    """The ways in which a model uses one column. `a | b` combines the uses of two terms.

    With none of them, the column is a *label*: it only tells categories or ids apart.
    """

    value: bool = False  #: It enters the model as it is, or through arithmetic.
    text: bool = False  #: It is handled as text, as by `.str`.
    converted: bool = False  #: It is converted to text, by `.astype(str)`.
    compared: frozenset[str] = frozenset()  #: The texts that it is compared with.
    ordered: bool = False  #: It is compared with text by < or >.
    numbered: bool = False  #: One of its levels is named by a number, as in contr.treatment(1).

    def __or__(self, other: "ColumnUse") -> "ColumnUse":
        return ColumnUse(**{name: use | getattr(other, name) for name, use in vars(self).items()})

    @property
    def as_numbers(self) -> bool:
        """Whether the model needs the cells as numbers."""
        return self.value or (self.numbered and not self.as_text)

    @property
    def as_text(self) -> bool:
        """Whether the model needs the cells as they are spelt."""
        return not self.value and (self.text or bool(self.compared))

    def needs_leading_zeros(self, cells: pd.Series) -> bool:
        """Return whether these cells must stay text, as `.astype(str)` cannot restore a zero."""
        return self.converted and not self.value and bool(cells.str.match("0[0-9]").any())


VALUE, LABEL = ColumnUse(value=True), ColumnUse()
ColumnUses = Mapping[str, ColumnUse]
