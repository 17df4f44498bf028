"""What a column of cells is: numbers, booleans or text, and which cells are missing.

It is decided here alone, from all the column's cells and from what the model does with it. Other
columns matter only for a mark such as that of 1,234, and only if the model uses their numbers.
"""

import string
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from replication.errors import InputError
from replication.files import numerals
from replication.files.missing_codes import without_codes
from replication.files.numerals import AMBIGUOUS, NUMBER_LIKE
from replication.files.options import ColumnUse, ColumnUses, ReadOptions
from replication.files.table import StoredTable, TypeInfo

_MISSING_WORDS = ["NA", "N/A", "n/a", "#N/A", "#NULL!", "<NA>", "NaN", "nan", "NULL", "null"]
MISSING = frozenset(["", ".", *(f".{c}" for c in string.ascii_lowercase), *_MISSING_WORDS])
_BOOLEANS = ["true", "false"]
_PLAIN_TEXT = pd.Series([""]).dtype  # pandas' own choice, which differs between its versions


def with_types(
    stored: dict[str, pd.Series], uses: ColumnUses, options: ReadOptions, table: StoredTable
) -> dict[str, pd.Series]:
    """The columns with their proper types. What the user should know joins the table's cautions."""
    file = _File(table, options)
    for name, cells in stored.items():
        if cells.dtype != "category" and not pd.api.types.is_numeric_dtype(cells):
            file.texts[name] = _Column(cells.rename(name), uses[name], file)
    columns = {}
    for name, cells in stored.items():
        if cells.dtype == "category":
            columns[name] = cells.cat.remove_categories(cells.cat.categories.intersection(file.na))
        else:
            values = file.texts[name].values() if name in file.texts else cells
            columns[name] = without_codes(values, options, table.usual_decimal)
    return columns


@dataclass
class _File:
    """What the columns that are being read have in common."""

    table: StoredTable
    options: ReadOptions
    texts: dict[str, "_Column"] = field(default_factory=dict)

    @property
    def na(self) -> list[str]:
        return [text.strip() for text in self.options.na]

    @cached_property
    def proven_mark(self) -> str | None:
        """The decimal mark of the model's columns of numbers, unless they show both or neither."""
        own = (column.proven_mark() for column in self.texts.values())
        marks = self.table.proven_marks | set(filter(None, own))
        return marks.pop() if len(marks) == 1 else None

    @property
    def likely_mark(self) -> str | None:
        return self.proven_mark or self.table.usual_decimal


class _Column:
    """Each distinct cell is judged once, under the number of the first row that has it."""

    def __init__(self, cells: pd.Series, use: ColumnUse, file: _File) -> None:
        self.name, self.index, self.use, self.file = cells.name, cells.index, use, file
        self.types, self.cautions = file.table.types, file.table.cautions
        self.codes, distinct = _distinct(cells, self.types)
        self.cells = distinct["text"]
        present = distinct[~self.cells.isin([*MISSING, *file.na])]
        self.text, self.counts = present["text"], present["count"]
        self.native = present["native"]  #: stored as a number, so that no decimal mark applies
        self.written = self.text[~self.native]
        self.stored_as_text = self.types is TypeInfo.BY_COLUMN or (
            self.types is TypeInfo.BY_CELL and all(isinstance(cell, str) for cell in cells)
        )

    def values(self) -> pd.Series:
        return pd.Series(self._distinct_values().array.take(self.codes), self.index, copy=False)

    def proven_mark(self) -> str | None:
        mark = numerals.proven_mark(self.written) if self.use.as_numbers else None
        return mark if mark and self._mostly(NUMBER_LIKE) else None

    def _distinct_values(self) -> pd.Series:
        if not self.use.as_numbers and self._holds_codes():
            return self._as_text()
        if self._is_boolean():
            return self._restored(self.text.str.lower() == "true", "bool", "boolean")
        numbers = self._numbers() if self.use.as_numbers else self._ids()
        if numbers is None:
            return self._as_text()
        if self.use.as_numbers and len(numbers):
            self._report_reading(numbers)
        # With a gap, integers become doubles, unless that would merge long ids.
        long = numbers.dtype.kind in "iu" and (numbers.abs() >= 2**53).any()
        with_gaps = numbers.convert_dtypes().dtype if long else "float64"
        return self._restored(numbers, numbers.dtype, with_gaps)

    def _holds_codes(self) -> bool:
        """Whether labels are to stay as they are written, even if all are numbers."""
        if self.use.as_text and self._text_would_mislead():
            return False
        if self.stored_as_text or self.use.keeps_zeros_of(self.written):
            return True
        if self.types is TypeInfo.NONE:
            return self.use.as_text
        written = self.written[~self.written.isin(["True", "False"])]
        return not written.empty if self.use.as_text else written.str.match("0[0-9]").any()

    def _text_would_mislead(self) -> bool:
        """Whether the cells are plain numbers that, as text, would compare otherwise.

        As text, 1.0 would just differ from '1', and 2 would follow '10'. As numbers, the estimator
        says that they are compared with text.
        """
        if self.use.text or numerals.parse(self.text) is None:
            return False
        if self.text.str.contains("^-?0[0-9]|[^-.0-9]").any():  # only a code is spelt so
            return False
        if self.use.ordered:
            return len({*self.text.str.len(), *map(len, self.use.compared)}) > 1
        return not self.text.isin(self.use.compared).any()

    def _is_boolean(self) -> bool:
        lower = self.text.iloc[:100].str.lower()  # there are fewer spellings than that
        return not lower.empty and lower.isin(_BOOLEANS).all()

    def _numbers(self) -> pd.Series | None:
        """The cells as numbers, or None for a column of real text."""
        numbers = numerals.parse(self.text)
        if numbers is not None and (numbers.dtype.kind in "iu" or self._decimal == "."):
            return numbers
        if not self._mostly(NUMBER_LIKE):
            boolean = self.text.str.lower().isin(_BOOLEANS)
            if self.counts[boolean].sum() > self.counts.sum() / 2:
                raise self._stray(~boolean, "TRUE and FALSE")
            return None
        plain = self.text.where(self.native, numerals.standardise(self.written, self._decimal))
        if plain.hasnans:
            raise self._stray(plain.isna(), "numbers")
        return numerals.parse(plain)

    @cached_property
    def _decimal(self) -> str:
        """The stated mark, else the column's own, the other columns' or the delimiter's."""
        if stated := self.file.options.decimal:
            return stated
        own = numerals.own_mark(self.written)
        ambiguous = self.written[self.written.str.fullmatch(AMBIGUOUS)]
        if not own and ambiguous.empty:
            return "."
        certain = own or self.file.proven_mark or self.file.table.delimiter == ","
        decimal = own or self.file.likely_mark
        if not decimal or not (certain or self.use.as_numbers):
            raise self._ambiguous(ambiguous)
        if len(grouped := numerals.unproven_thousands(self.written, decimal)):
            raise self._ambiguous(grouped)
        if not certain:
            self.cautions.append(
                f"Column {self.name!r} has {ambiguous.iloc[0]!r}, which was read as a decimal, as "
                f"is usual with this delimiter. {_marks(decimal)}"
            )
        return decimal

    def _ids(self) -> pd.Series | None:
        """The labels as numbers, if each is one and no two become the same."""
        first = self.text.iloc[:100]  # as a word among them saves the work on the rest
        if not first.str.fullmatch(NUMBER_LIKE).all() or self._choices():
            return None
        try:
            numbers = self._numbers()
        except InputError:
            return None
        if numbers is None or numbers.nunique() != self.text.nunique():
            return None
        exact = numbers.dtype.kind in "iu" or (numbers.abs() < 2**53).all()
        return numbers if exact else None

    def _choices(self) -> str | None:
        if self.file.options.decimal or not self.text.str.contains(",", regex=False).any():
            return None
        return numerals.list_of_choices(self.text, decimal_commas=self.file.likely_mark == ",")

    def _report_reading(self, numbers: pd.Series) -> None:
        name, written = self.name, self.written
        remedy = f"write C({name if str(name).isidentifier() else f'`{name}`'})"
        zeros = written[written.str.match("0[0-9]+$")] if self.types is TypeInfo.BY_CELL else []
        if choices := self._choices():
            self.cautions.append(
                f"Column {name!r} has {choices!r}, which was read as the decimal "
                f"{choices.replace(',', '.')}. If it lists choices, {remedy}; if it is a decimal, "
                "pass --decimal ','."
            )
        elif self.stored_as_text or len(zeros):
            row = (written[written.isin(zeros)] if len(zeros) else written).index[0]
            self.cautions.append(
                f"Column {name!r} stores text, which was read as numbers: {written[row]!r} as "
                f"{numbers[row]}. If it holds codes, {remedy}."
            )

    def _mostly(self, pattern: str) -> bool:
        """Whether half of the cells match, or half of the distinct ones: a word may recur often."""
        found = self.text.str.fullmatch(pattern) | self.native
        return 2 * self.counts[found].sum() >= self.counts.sum() or 2 * found.sum() > len(found)

    def _ambiguous(self, cells: pd.Series) -> InputError:
        row, value = cells.index[0], cells.iloc[0]
        return InputError(
            f"Column {self.name!r} has {value!r} in row {row}, which is ambiguous. "
            f"{_marks(value[-4])}"
        )

    def _stray(self, strays: pd.Series, kind: str) -> InputError:
        row, others = strays.idxmax(), self.counts[strays].sum() - 1
        more = f" (and {others:,} more such cells)" if others else ""
        value = self.text[row][:60]
        return InputError(
            f"Column {self.name!r} should hold plain {kind}, but row {row} has {value!r}"
            f"{more}. Correct it, pass --na {value!r} if it means missing, or use C() in the "
            "formula if the column holds categories."
        )

    def _as_text(self) -> pd.Series:
        text = self.cells
        keep = ~text.isin([*MISSING, *self.file.na]) | self._words_to_keep()
        if not pc.all(pc.string_is_ascii(pa.array(text)), min_count=0).as_py():
            text = text.str.normalize("NFC").str.replace("\u00a0", " ")
        return text.astype(_PLAIN_TEXT).where(keep, np.nan)

    def _words_to_keep(self) -> pd.Series | bool:
        """The words for missing that are values here. NA may be Namibia or North America."""
        # A format with types has a missing value of its own, and needs no word for it.
        has_missing, na = self.types is TypeInfo.BY_COLUMN, self.file.na
        doubtful = self.cells.isin({*(_MISSING_WORDS if has_missing else ["NA"])} - {*na})
        if not doubtful.any() or "" in na:
            return doubtful
        name, row = self.name, doubtful.idxmax()
        if has_missing and not (len(self.text) and self._mostly(NUMBER_LIKE)):
            self.cautions.append(
                f"Column {name!r} stores the text {self.cells[row]!r}, which was kept as a value. "
                f"Pass --na {self.cells[row]!r} if it means missing, or --na '' if it does not."
            )
            return doubtful
        if not has_missing and len(self.text) and self._mostly("[A-Z]{2,5}"):
            raise InputError(
                f"Column {name!r} holds codes, and 'NA' in row {row} may be one of them. Pass "
                "--na NA if it means missing, or --na '' to keep it as a code."
            )
        return False

    def _restored(self, values: pd.Series, full: object, with_gaps: object) -> pd.Series:
        """Put the missing cells back."""
        complete = len(values) == len(self.cells)
        return values.astype(full if complete else with_gaps).reindex(self.cells.index)


def _distinct(cells: pd.Series, types: TypeInfo) -> tuple[np.ndarray, pd.DataFrame]:
    """Each row's place among the distinct cells, and those cells' text, count and kind."""
    codes, padded = pd.factorize(cells.astype(numerals.TEXT), use_na_sentinel=False)
    merged, text = pd.factorize(pd.Series(padded).fillna("").str.strip())
    codes, native = merged[codes], np.zeros(len(text), bool)
    if types is TypeInfo.BY_CELL:  # a spreadsheet's own numbers sit among its text
        codes, keys = pd.factorize(2 * codes + cells.map(type).isin([int, float]).to_numpy())
        text, native = text[keys // 2], keys % 2 == 1
    first = np.searchsorted(np.maximum.accumulate(codes), np.arange(len(text)))
    found = {"text": text.array, "count": np.bincount(codes), "native": native}
    return codes, pd.DataFrame(found, cells.index[first])


def _marks(mark: str) -> str:
    return (
        f"Pass --decimal '{mark}' if {mark!r} is the decimal mark, or --decimal "
        f"'{numerals.OTHER_MARK[mark]}' if it separates thousands."
    )
