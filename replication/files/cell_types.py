"""What a column of cells is: numbers, booleans or text, and which cells are missing."""

import string
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from replication.errors import InputError
from replication.files import numerals
from replication.files.options import ReadOptions, Use
from replication.files.table import Table, Types

_MISSING_WORDS = ["NA", "N/A", "n/a", "#N/A", "#NULL!", "<NA>", "NaN", "nan", "NULL", "null"]
MISSING = frozenset(["", ".", *(f".{c}" for c in string.ascii_lowercase), *_MISSING_WORDS])
_BOOLEANS = ["true", "false"]
# Digits with only signs, marks and units around them, such as 12%, $5 or (3.1).
_NUMBER_LIKE = (
    "[-+−–－(<>'$€£¥ ]*[.,]?[0-9０-９][0-9０-９.．,'’ \u00a0\u2009\u202f]*"
    "([eEdD][-+−]?[0-9]+)?[-)%$€£¥* ]*|[-+]?(?i:inf)"
)
_PLAIN_TEXT = pd.Series([""]).dtype  # pandas' own choice, which differs between its versions


def typed(cells: pd.Series, use: Use, options: ReadOptions, table: Table) -> pd.Series:
    """The column with its proper type. What the user should know joins the table's cautions."""
    na = [text.strip() for text in options.na]
    if isinstance(cells.dtype, pd.CategoricalDtype):
        return cells.cat.remove_categories(cells.cat.categories.intersection(na))
    if pd.api.types.is_numeric_dtype(cells):
        return _without_codes(cells, na)

    # Each distinct cell is judged once, under the number of the first row that has it.
    codes, distinct = _distinct(cells, table.types)
    present = distinct[~distinct["text"].isin([*MISSING, *na])]
    stored_as_text = table.types is Types.BY_COLUMN or (
        table.types is Types.BY_CELL and all(isinstance(cell, str) for cell in cells)
    )
    column = _Column(
        distinct["text"].rename(cells.name),
        present["text"].rename(cells.name),
        present["count"],
        present["native"],
        stored_as_text,
        na,
        options.decimal,
        table,
    )
    return pd.Series(column.values(use).array.take(codes), cells.index, copy=False)


def _distinct(cells: pd.Series, types: Types) -> tuple[np.ndarray, pd.DataFrame]:
    """Each row's place among the distinct cells, and those cells' text, count and kind."""
    codes, padded = pd.factorize(cells.astype(numerals.TEXT), use_na_sentinel=False)
    merged, text = pd.factorize(pd.Series(padded).fillna("").str.strip())
    codes, native = merged[codes], np.zeros(len(text), bool)
    if types is Types.BY_CELL:  # a spreadsheet's own numbers sit among its text
        codes, keys = pd.factorize(2 * codes + cells.map(type).isin([int, float]).to_numpy())
        text, native = text[keys // 2], keys % 2 == 1
    first = np.searchsorted(np.maximum.accumulate(codes), np.arange(len(text)))
    found = {"text": text.array, "count": np.bincount(codes), "native": native}
    return codes, pd.DataFrame(found, cells.index[first])


@dataclass(frozen=True)
class _Column:
    cells: pd.Series  #: all the distinct ones
    text: pd.Series  #: those that are not missing
    counts: pd.Series
    native: pd.Series  #: stored as a number, so that no decimal mark applies
    stored_as_text: bool
    na: list[str]
    stated_decimal: str | None
    table: Table

    def values(self, use: Use) -> pd.Series:
        """The value of each of `cells`."""
        if use is not Use.VALUE and self._holds_codes(use):
            return self._as_text()
        if self._is_boolean():
            return self._restored(self.text.str.lower() == "true", "bool", "boolean")
        numbers = self._numbers() if use is Use.VALUE else self._ids()
        if numbers is None:
            return self._as_text()
        if use is Use.VALUE and len(numbers):
            self._report_reading(numbers)
        # With a gap, integers become doubles, unless that would merge long ids.
        long = numbers.dtype.kind == "i" and (numbers.abs() >= 2**53).any()
        numbers = self._restored(numbers, numbers.dtype, "Int64" if long else "float64")
        return _without_codes(numbers, self.na)

    def _holds_codes(self, use: Use) -> bool:
        """Whether labels are to stay as they are written, even if all are numbers."""
        if self.stored_as_text:
            return True
        if self.table.types is Types.NONE:
            return use is Use.TEXT
        written = self.text[~self.native & ~self.text.isin(["True", "False"])]
        return not written.empty if use is Use.TEXT else written.str.match("0[0-9]").any()

    def _is_boolean(self) -> bool:
        lower = self.text.iloc[:100].str.lower()  # there are fewer spellings than that
        return not lower.empty and lower.isin(_BOOLEANS).all()

    def _numbers(self) -> pd.Series | None:
        """The cells as numbers, or None for a column of real text."""
        text, stated, usual = self.text, self.stated_decimal, self.table.decimal
        numbers = numerals.parse(text)
        if numbers is not None and (numbers.dtype.kind == "i" or (stated or usual) == "."):
            return numbers
        if not self._mostly(_NUMBER_LIKE):
            boolean = text.str.lower().isin(_BOOLEANS)
            if self.counts[boolean].sum() > self.counts.sum() / 2:
                raise self._stray(~boolean, "TRUE and FALSE")
            return None
        plain = text.where(self.native, numerals.standardise(text[~self.native], stated, usual))
        if plain.hasnans:
            raise self._stray(plain.isna(), "numbers")
        return numerals.parse(plain)

    def _ids(self) -> pd.Series | None:
        """The labels as numbers, if each is one and no two become the same."""
        if not self.text.iloc[:100].str.fullmatch(f"(?:{_NUMBER_LIKE})").all() or self._choices():
            return None
        try:
            numbers = self._numbers()
        except InputError:
            return None
        if numbers is None or numbers.nunique() != self.text.nunique():
            return None
        exact = numbers.dtype.kind == "i" or (numbers.abs() < 2**53).all()
        return numbers if exact else None

    def _choices(self) -> str | None:
        if self.stated_decimal:
            return None
        return numerals.list_of_choices(self.text, self.table.decimal_commas)

    def _report_reading(self, numbers: pd.Series) -> None:
        name, written = self.text.name, self.text[~self.native]
        remedy = f"write C({name if str(name).isidentifier() else f'`{name}`'})"
        zeros = written[written.str.match("0[0-9]+$")] if self.table.types is Types.BY_CELL else []
        if choices := self._choices():
            self.table.cautions.append(
                f"Column {name!r} has {choices!r}, which was read as the decimal "
                f"{choices.replace(',', '.')}. If it lists choices, {remedy}; if it is a decimal, "
                "pass --decimal ','."
            )
        elif self.stored_as_text or len(zeros):
            row = (written[written.isin(zeros)] if len(zeros) else written).index[0]
            self.table.cautions.append(
                f"Column {name!r} stores text, which was read as numbers: {written[row]!r} as "
                f"{numbers[row]}. If it holds codes, {remedy}."
            )

    def _mostly(self, pattern: str) -> bool:
        """Whether half of the cells match, or half of the distinct ones: a word may recur often."""
        found = self.text.str.fullmatch(f"(?:{pattern})") | self.native
        return 2 * self.counts[found].sum() >= self.counts.sum() or 2 * found.sum() > len(found)

    def _stray(self, strays: pd.Series, kind: str) -> InputError:
        row, others = strays.idxmax(), self.counts[strays].sum() - 1
        more = f" (and {others:,} more such cells)" if others else ""
        value = self.text[row][:60]
        return InputError(
            f"Column {self.text.name!r} should hold plain {kind}, but row {row} has {value!r}"
            f"{more}. Correct it, pass --na {value!r} if it means missing, or use C() in the "
            "formula if the column holds categories."
        )

    def _as_text(self) -> pd.Series:
        text = self.cells
        keep = ~text.isin([*MISSING, *self.na]) | self._words_to_keep()
        if not pc.all(pc.string_is_ascii(pa.array(text)), min_count=0).as_py():
            text = text.str.normalize("NFC").str.replace("\u00a0", " ")
        return text.astype(_PLAIN_TEXT).where(keep, np.nan)

    def _words_to_keep(self) -> pd.Series | bool:
        """The words for missing that are values here. NA may be Namibia or North America."""
        # A format with types has a missing value of its own, and needs no word for it.
        has_missing = self.table.types is Types.BY_COLUMN
        doubtful = self.cells.isin({*(_MISSING_WORDS if has_missing else ["NA"])} - {*self.na})
        if not doubtful.any() or "" in self.na:
            return doubtful
        name, row = self.cells.name, doubtful.idxmax()
        if has_missing and not (len(self.text) and self._mostly(_NUMBER_LIKE)):
            self.table.cautions.append(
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

    def _restored(self, values: pd.Series, full: object, with_gaps: str) -> pd.Series:
        """Put the missing cells back."""
        complete = len(values) == len(self.cells)
        return values.astype(full if complete else with_gaps).reindex(self.cells.index)


def _without_codes(numbers: pd.Series, na: list[str]) -> pd.Series:
    """Blank the numbers that --na names, so that -99 also covers -99.0."""
    if not na or pd.api.types.is_bool_dtype(numbers):
        return numbers
    codes = pd.to_numeric(pd.Series([code.replace(",", ".") for code in na]), errors="coerce")
    if numbers.dtype == np.float32:  # which holds 99.9 as another number than a double does
        codes = codes.astype(np.float32)
    coded = numbers.isin(codes.dropna())
    if not coded.any():
        return numbers
    long = numbers.dtype.kind in "iu" and numbers.abs().max() >= 2**53
    return (numbers.convert_dtypes() if long else numbers).mask(coded)
