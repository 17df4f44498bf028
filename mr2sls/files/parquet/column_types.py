"""Give a Parquet column one type, though each of the table's files may have its own."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mr2sls.errors import InputError
from mr2sls.files.cells import numerals
from mr2sls.files.column_use import ColumnUse

#: Large ids with gaps must not pass through floats, nor booleans become objects.
_WITH_GAPS = {
    pa.int64(): pd.Int64Dtype(),
    pa.uint64(): pd.UInt64Dtype(),
    pa.bool_(): pd.BooleanDtype(),
}


def from_arrow(column: Any) -> pd.Series:
    """Convert an Arrow column to pandas, keeping integers and booleans that have gaps."""
    return column.to_pandas(types_mapper=_WITH_GAPS.get if column.null_count else None)


class StoredColumn:
    """One column of a table in many files. Its types are reconciled, or else refused."""

    def __init__(
        self,
        name: str,
        use: ColumnUse,
        places: dict[Path, tuple[pa.Schema, str]],
        has_values: Callable[[Path, str], bool],
    ) -> None:
        """`places` gives each file's schema, and the column's name in that file."""
        self.name, self.use = name, use
        self.pandas_notes = _notes_by_file(places)
        #: The type in each file that stores the column. For the others, it is a folder's key.
        self.types = {
            file: schema.field(stored_name).type
            for file, (schema, stored_name) in places.items()
            if stored_name in schema.names
        }
        if len({(kind, self.is_categorical_in(file)) for file, kind in self.types.items()}) > 1:
            # A file in which the column is all missing had no type to go by.
            self.types = {f: kind for f, kind in self.types.items() if has_values(f, places[f][1])}
        self._require_one(lambda file: _family(self.types[file]))
        if use.ordered:
            self._require_one(lambda file: _order(self.types[file]))
        self.value_types = set(map(_value_type, self.types.values()))

    def is_categorical_in(self, file: Path) -> bool:
        """Return whether a file says that the column is categorical.

        Arrow forgets that for numbers, but pandas' notes in the file remember it.
        """
        noted = self.pandas_notes[file].get("pandas_type") == "categorical"
        return noted or pa.types.is_dictionary(self.types.get(file, pa.null()))

    def is_categorical(self) -> bool:
        """Return whether all files say so. Refuse numbers that only some call categories."""
        if self.use.value and "numbers" in map(_family, self.value_types):
            self._require_one(
                lambda file: "categories" if self.is_categorical_in(file) else "numbers"
            )
        return all(map(self.is_categorical_in, self.types or self.pandas_notes))

    def converted(self, cells: pa.Array, file: Path) -> pd.Series:
        """Return a batch of this file's cells in the type that all the files share."""
        if file not in self.types:
            cells = pa.nulls(len(cells), next(iter(self.value_types), cells.type))
        elif len(self.value_types) > 1:
            cells = self._reconciled(cells, file)
        series = from_arrow(cells)
        return series.astype("category") if self.is_categorical_in(file) else series

    def _reconciled(self, cells: pa.Array, file: Path) -> pa.Array:
        """Cast the cells to the shared type, or refuse ids that have lost digits."""
        kind = cells.type
        if pa.types.is_boolean(kind):
            return cells.cast(pa.int64())
        if pa.types.is_date(kind) or pa.types.is_timestamp(kind):
            return cells.cast(
                next(filter(pa.types.is_timestamp, self.value_types), kind), safe=False
            )
        if not pa.types.is_floating(kind):
            return cells
        exact = 2 ** (np.finfo(kind.to_pandas_dtype()).nmant + 1)
        if not self.use.value and (pc.max(pc.abs(cells.cast(pa.float64()))).as_py() or 0) >= exact:
            raise InputError(
                f"{self.name!r} has ids in {file} that are too long for the type {kind}, so they "
                "may not match the ids in other files. Store the column with one type throughout."
            )
        for whole in self.value_types & {pa.int64(), pa.uint64()}:
            with suppress(pa.ArrowInvalid):  # pandas stores integers as floats beside a gap
                return cells.cast(whole)
        return cells

    def _require_one(self, kind_in: Callable[[Path], str]) -> None:
        """Refuse the column unless `kind_in` describes it alike in every file."""
        kinds = {kind_in(file): file for file in reversed(self.types)}
        if len(kinds) > 1:
            (one, here), (other, there), *_ = sorted(kinds.items(), key=lambda pair: pair[1])
            raise InputError(
                f"{self.name!r} holds {one} in {here} and {other} in {there}. Store the column "
                "with one type throughout."
            )


def typed_keys(keys: dict[Path, str | None], column: StoredColumn) -> pd.Series:
    """Return the value that each file's folder gives the column, in a type that fits them all."""
    texts = pd.Series(keys, dtype=numerals.TEXT)
    notes = column.pandas_notes[texts.index[0]] if keys else {}
    noted_type, details = notes.get("pandas_type", ""), notes.get("metadata") or {}
    if column.use.ordered and details.get("ordered"):
        raise InputError(
            f"{column.name!r} has ordered categories, but folder names do not keep their order. "
            "List the values that you mean, as in x in ['a', 'b']."
        )
    if noted_type.startswith("datetime"):
        values = _keys_as_times(texts.dropna(), details.get("timezone"))
    else:
        values = _keys_as_values(texts, column.use, noted_text=noted_type == "unicode")
    values = values.reindex(texts.index)
    return values.astype("category") if noted_type == "categorical" else values


def _keys_as_times(texts: pd.Series, zone: str | None) -> pd.Series:
    times = pd.to_datetime(texts, format="ISO8601", utc=bool(zone))
    return times.dt.tz_convert(zone) if zone else times


def _keys_as_values(texts: pd.Series, use: ColumnUse, noted_text: bool) -> pd.Series:
    """Return the keys as booleans or numbers, unless they are meant as text or two would merge."""
    known = texts.dropna()
    if use.as_text or use.needs_leading_zeros(known) or (noted_text and not use.as_numbers):
        return known.astype(object)
    if len(known) and known.str.lower().isin(["true", "false"]).all():
        return (known.str.lower() == "true").astype("boolean")
    numbers = numerals.parse(known)
    if numbers is None or numbers.nunique() != known.nunique():  # as with 1 and 01
        return known.astype(object)
    return numbers.convert_dtypes() if texts.hasnans else numbers


def _notes_by_file(places: dict[Path, tuple[pa.Schema, str]]) -> dict[Path, dict[str, Any]]:
    """Return pandas' notes on the column in each file. A shared schema is parsed only once."""
    distinct = {(id(schema), name): (schema, name) for schema, name in places.values()}
    notes = {key: _pandas_notes(*place) for key, place in distinct.items()}
    return {file: notes[id(schema), name] for file, (schema, name) in places.items()}


def _pandas_notes(schema: pa.Schema, name: str) -> dict[str, Any]:
    """Return what pandas noted about a column, if pandas wrote the file."""
    columns = (schema.pandas_metadata or {}).get("columns", [])
    return next((column for column in columns if column.get("field_name") == name), {})


def _value_type(kind: pa.DataType) -> pa.DataType:
    """Return the type of the values, whether or not they are stored as a dictionary."""
    return kind.value_type if pa.types.is_dictionary(kind) else kind


def _family(stored: pa.DataType) -> str:
    """Name the family of a type, such as "numbers". Types of one family can be reconciled."""
    kind, types = _value_type(stored), pa.types
    if any(
        is_a(kind)
        for is_a in (types.is_boolean, types.is_integer, types.is_floating, types.is_decimal)
    ):
        return "numbers"
    if types.is_date(kind) or types.is_timestamp(kind):
        return f"times in the zone {kind.tz}" if getattr(kind, "tz", None) else "dates"
    return "text" if "string" in str(kind) else str(kind)


def _order(kind: pa.DataType) -> str:
    return "ordered categories" if getattr(kind, "ordered", False) else "values with no set order"
