"""Decide whether a file's column holds numbers, booleans or text, and which cells are missing.

The decision rests on all the column's cells, and on what the model does with it. Other columns
matter only for a mark such as that of 1,234, and only if the model uses them as numbers.
"""

from collections.abc import Set
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mr2sls.errors import EstimationWarning, InputError, WarningCode, Warnings, quote_name
from mr2sls.files.cells import numerals
from mr2sls.files.cells.missing_codes import MISSING, MISSING_WORDS, without_codes
from mr2sls.files.cells.numerals import AMBIGUOUS, LONG_INTEGER, NUMBER_LIKE
from mr2sls.files.column_use import ColumnUse, ColumnUses
from mr2sls.files.options import ReadOptions, as_typed
from mr2sls.files.stored_table import StoredTable, TypeInfo

_BOOLEANS = ["true", "false"]
_PLAIN_TEXT = pd.Series([""]).dtype  # pandas' own choice, which differs between its versions


def with_types(
    stored: dict[str, pd.Series],
    uses: ColumnUses,
    options: ReadOptions,
    table: StoredTable,
    decimal_marks: Set[str],
) -> tuple[pd.DataFrame, Warnings]:
    """Return the stored columns with their proper types, and the warnings about those.

    `decimal_marks` are those of the columns that the format's reader has already converted.
    """
    texts = {
        name: _TextColumn(cells.rename(name), uses[name], options, table)
        for name, cells in stored.items()
        if cells.dtype != "category" and not pd.api.types.is_numeric_dtype(cells)
    }
    file_mark = _FileMark(decimal_marks, list(texts.values()))
    columns = {}
    for name, cells in stored.items():
        if cells.dtype == "category":
            coded_missing = cells.cat.categories.intersection(options.missing_codes)
            columns[name] = cells.cat.remove_categories(coded_missing)
        else:
            values = texts[name].convert(file_mark) if name in texts else cells
            columns[name] = without_codes(values, options, table.usual_decimal)
    found = tuple(warning for column in texts.values() for warning in column.warnings)
    return pd.DataFrame(columns, copy=False), found


class _FileMark:
    """The decimal mark that the model's numeric columns prove. It is found only when needed."""

    def __init__(self, known: Set[str], columns: list["_TextColumn"]) -> None:
        self._known, self._columns = known, columns

    @cached_property
    def proven(self) -> str | None:
        """The mark, or None if the columns show both marks or neither."""
        marks = {*self._known, *(column.proven_mark() for column in self._columns)} - {None}
        return marks.pop() if len(marks) == 1 else None


class _TextColumn:
    """A column that the file holds as text, or as a mix of text and numbers.

    Each distinct cell is examined once. It is indexed by the first row that has it, so that a
    message can name that row.
    """

    def __init__(
        self, cells: pd.Series, use: ColumnUse, options: ReadOptions, table: StoredTable
    ) -> None:
        self.name, self.index = cells.name, cells.index
        self.use, self.options, self.table = use, options, table
        self.warnings: list[EstimationWarning] = []
        self.codes, distinct = _distinct_cells(cells, table.type_info)
        self.all_cells = distinct["text"]
        self.is_missing = self.all_cells.isin([*MISSING, *options.missing_codes])
        present = distinct[~self.is_missing]
        #: The distinct cells that are not missing, and how many rows have each.
        self.cells, self.counts = present["text"], present["count"]
        #: Which of them a spreadsheet stores as numbers, so that no decimal mark applies.
        self.is_stored_number = present["is_stored_number"]
        self.text_cells = self.cells[~self.is_stored_number]
        #: Whether the file says that the whole column is text.
        self.declared_text = table.type_info is TypeInfo.BY_COLUMN or (
            table.type_info is TypeInfo.BY_CELL and all(isinstance(cell, str) for cell in cells)
        )

    def convert(self, file_mark: _FileMark) -> pd.Series:
        """Return the column as numbers, booleans or text, and record any `warnings`."""
        values = self._convert_distinct(file_mark)
        return pd.Series(values.array.take(self.codes), self.index, copy=False)

    def proven_mark(self) -> str | None:
        """Return the decimal mark that these cells prove, if the model uses them as numbers."""
        mark = numerals.proven_mark(self.text_cells) if self.use.as_numbers else None
        return mark if mark and self._mostly(NUMBER_LIKE) else None

    def _convert_distinct(self, file_mark: _FileMark) -> pd.Series:
        """Return the value of each distinct cell, in the column's type."""
        if not self.use.as_numbers and self._holds_codes():
            return self._as_text()
        if self._is_boolean():
            return self._with_missing(self.cells.str.lower() == "true", "bool", "boolean")
        numbers = self._as_numbers(file_mark) if self.use.as_numbers else self._as_ids(file_mark)
        if numbers is None:
            return self._as_text()
        if self.use.as_numbers and len(numbers):
            self._warn_if_not_meant_as_numbers(numbers, file_mark)
        # With a missing cell, integers become doubles, unless that would merge long ids.
        long = numbers.dtype.kind in "iu" and (numbers.abs() >= LONG_INTEGER).any()
        nullable = numbers.convert_dtypes().dtype if long else "float64"
        return self._with_missing(numbers, numbers.dtype, nullable)

    def _holds_codes(self) -> bool:
        """Return whether the cells must stay as they are spelt, even if all are numbers."""
        if self.use.as_text and self._text_would_mislead():
            return False
        if self.declared_text or self.use.needs_leading_zeros(self.text_cells):
            return True
        if self.table.type_info is TypeInfo.NONE:
            return self.use.as_text
        texts = self.text_cells[~self.text_cells.isin(["True", "False"])]
        return not texts.empty if self.use.as_text else texts.str.match("0[0-9]").any()

    def _text_would_mislead(self) -> bool:
        """Return whether the cells are plain numbers that would compare otherwise as text.

        As text, 1.0 would silently differ from '1', and 2 would follow '10'. As numbers, they
        cause a warning or an error when the formula compares them with text.
        """
        if self.use.text or numerals.parse(self.cells) is None:
            return False
        if self.cells.str.contains("^-?0[0-9]|[^-.0-9]").any():  # only a code is spelt so
            return False
        if self.use.ordered:
            return len({*self.cells.str.len(), *map(len, self.use.compared)}) > 1
        return not self.cells.isin(self.use.compared).any()

    def _is_boolean(self) -> bool:
        lower = self.cells.iloc[:100].str.lower()  # there are fewer spellings than that
        return not lower.empty and lower.isin(_BOOLEANS).all()

    def _as_numbers(self, file_mark: _FileMark) -> pd.Series | None:
        """Return the cells as numbers, or None if they are mostly words. Refuse a stray word."""
        numbers = numerals.parse(self.cells)
        if numbers is not None and numbers.dtype.kind in "iu":
            return numbers
        if numbers is None and not self._mostly(NUMBER_LIKE):
            boolean = self.cells.str.lower().isin(_BOOLEANS)
            if self.counts[boolean].sum() > self.counts.sum() / 2:
                raise self._stray_cell_error(~boolean, "TRUE and FALSE")
            return None
        decimal = self._decimal_mark(file_mark)
        if numbers is not None and decimal == ".":
            return numbers
        standardised = numerals.standardise(self.text_cells, decimal)
        plain = self.cells.where(self.is_stored_number, standardised)
        if plain.hasnans:
            raise self._stray_cell_error(plain.isna(), "numbers")
        return numerals.parse(plain)

    def _decimal_mark(self, file_mark: _FileMark) -> str:
        """Return the stated mark, or else this column's, the other columns' or the delimiter's."""
        if self.options.decimal:
            return self.options.decimal
        decimal = numerals.majority_mark(self.text_cells)
        if not decimal:
            ambiguous = self.text_cells[self.text_cells.str.fullmatch(AMBIGUOUS)]
            if ambiguous.empty:
                return "."
            decimal = file_mark.proven or self._mark_from_delimiter(ambiguous)
        if len(grouped := numerals.unproven_thousands(self.text_cells, decimal)):
            raise self._ambiguous_cell_error(grouped)
        return decimal

    def _mark_from_delimiter(self, ambiguous: pd.Series) -> str:
        """Return the mark that is usual with the delimiter. Only a comma makes it certain."""
        if self.table.delimiter == ",":
            return "."
        decimal = self.table.usual_decimal
        if not decimal or not self.use.as_numbers:
            raise self._ambiguous_cell_error(ambiguous)
        self._warn(
            "decimal_mark_assumed",
            f"Column {self.name!r} has {ambiguous.iloc[0]!r}, which was read as a decimal because "
            f"that is usual with this delimiter. {_how_to_state(decimal)}",
        )
        return decimal

    def _as_ids(self, file_mark: _FileMark) -> pd.Series | None:
        """Return labels as numbers, or None if one is not a number or two would become equal."""
        first = self.cells.iloc[:100]  # a word among these saves the work on the rest
        if not first.str.fullmatch(NUMBER_LIKE).all() or self._list_of_choices(file_mark):
            return None
        try:
            numbers = self._as_numbers(file_mark)
        except InputError:
            return None
        if numbers is None or numbers.nunique() != self.cells.nunique():
            return None
        exact = numbers.dtype.kind in "iu" or (numbers.abs() < LONG_INTEGER).all()
        return numbers if exact else None

    def _list_of_choices(self, file_mark: _FileMark) -> str | None:
        """Return a cell such as 1,2, if the column looks like answers to "tick all that apply"."""
        if self.options.decimal or not self.cells.str.contains(",", regex=False).any():
            return None
        likely_mark = file_mark.proven or self.table.usual_decimal
        return numerals.list_of_choices(self.cells, decimal_commas=likely_mark == ",")

    def _warn_if_not_meant_as_numbers(self, numbers: pd.Series, file_mark: _FileMark) -> None:
        """Warn if cells that were read as numbers may be lists of choices, or codes."""
        name, suspect = self.name, self.text_cells
        remedy = f"write C({quote_name(str(name))})"
        if choices := self._list_of_choices(file_mark):
            self._warn(
                "list_of_choices",
                f"Column {name!r} has {choices!r}, which was read as the decimal "
                f"{choices.replace(',', '.')}. If it is a list of choices, {remedy}. If it is a "
                'decimal, pass --decimal ",".',
            )
            return
        by_cell = self.table.type_info is TypeInfo.BY_CELL
        if by_cell and (has_leading_zero := suspect.str.match("0[0-9]+$")).any():
            suspect = suspect[has_leading_zero]
        elif not self.declared_text:
            return
        row = suspect.index[0]
        self._warn(
            "text_as_numbers",
            f"Column {name!r} stores text, which was read as numbers: {suspect[row]!r} as "
            f"{numbers[row]}. If it holds codes, {remedy}.",
        )

    def _as_text(self) -> pd.Series:
        text = self.all_cells
        keep = ~self.is_missing | self._missing_words_to_keep()
        if not pc.all(pc.string_is_ascii(pa.array(text)), min_count=0).as_py():
            text = text.str.normalize("NFC").str.replace("\u00a0", " ")
        return text.astype(_PLAIN_TEXT).where(keep, np.nan)

    def _missing_words_to_keep(self) -> pd.Series | bool:
        """Mark the words for missing that are values here. NA may be Namibia or North America."""
        # A format with types has a missing value of its own, and needs no word for it.
        has_types = self.table.type_info is TypeInfo.BY_COLUMN
        words = {*(MISSING_WORDS if has_types else ["NA"])} - {*self.options.missing_codes}
        doubtful = self.all_cells.isin(words)
        if not doubtful.any() or "" in self.options.missing_codes:
            return doubtful
        row = doubtful.idxmax()
        word = self.all_cells[row]
        if has_types and not (len(self.cells) and self._mostly(NUMBER_LIKE)):
            self._warn(
                "missing_word_kept",
                f"Column {self.name!r} stores the text {word!r}, which was kept as a value. "
                f'Pass {as_typed("--na", word)} if it means missing, or --na "" if it does not.',
            )
            return doubtful
        if not has_types and len(self.cells) and self._mostly("[A-Z]{2,5}"):
            raise InputError(
                f"Column {self.name!r} holds codes, and 'NA' in row {row} may be one of them. Pass "
                '--na NA if it means missing, or --na "" to keep it as a code.'
            )
        return False

    def _with_missing(self, values: pd.Series, dtype: object, nullable: object) -> pd.Series:
        """Put the missing cells back among the values, which then need the `nullable` type."""
        complete = len(values) == len(self.all_cells)
        return values.astype(dtype if complete else nullable).reindex(self.all_cells.index)

    def _mostly(self, pattern: str) -> bool:
        """Return whether half of the rows match, or most distinct cells, as a word may recur."""
        found = self.cells.str.fullmatch(pattern) | self.is_stored_number
        return 2 * self.counts[found].sum() >= self.counts.sum() or 2 * found.sum() > len(found)

    def _warn(self, code: WarningCode, message: str) -> None:
        self.warnings.append(EstimationWarning(message, code=code))

    def _ambiguous_cell_error(self, cells: pd.Series) -> InputError:
        row, value = cells.index[0], cells.iloc[0]
        return InputError(
            f"Column {self.name!r} has {value!r} in row {row}, which is ambiguous. "
            f"{_how_to_state(value[-4])}"
        )

    def _stray_cell_error(self, strays: pd.Series, expected: str) -> InputError:
        row, others = strays.idxmax(), self.counts[strays].sum() - 1
        more = f" (and {others:,} more such cells)" if others else ""
        value = self.cells[row][:60]
        return InputError(
            f"Column {self.name!r} should hold plain {expected}, but row {row} has {value!r}"
            f"{more}. Correct it, pass {as_typed('--na', value)} if it means missing, or use C() "
            "in the formula if the column holds categories."
        )


def _distinct_cells(cells: pd.Series, type_info: TypeInfo) -> tuple[np.ndarray, pd.DataFrame]:
    """Return each row's position among the distinct cells, and a frame that describes those."""
    codes, padded = pd.factorize(cells.astype(numerals.TEXT), use_na_sentinel=False)
    merged, text = pd.factorize(pd.Series(padded).fillna("").str.strip())
    codes, is_number = merged[codes], np.zeros(len(text), bool)
    if type_info is TypeInfo.BY_CELL:  # the number 1 and the text "1" are different cells
        codes, keys = pd.factorize(2 * codes + cells.map(type).isin([int, float]).to_numpy())
        text, is_number = text[keys // 2], keys % 2 == 1
    first_rows = np.searchsorted(np.maximum.accumulate(codes), np.arange(len(text)))
    described = {"text": text.array, "count": np.bincount(codes), "is_stored_number": is_number}
    return codes, pd.DataFrame(described, cells.index[first_rows])


def _how_to_state(mark: str) -> str:
    return (
        f'Pass --decimal "{mark}" if {mark!r} is the decimal mark, or --decimal '
        f'"{numerals.OTHER_MARK[mark]}" if it separates thousands.'
    )
