"""One type for a column of a Parquet table, whose files and folders may each have their own."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from replication.errors import InputError
from replication.files import numerals
from replication.files.options import ColumnUse

#: Large ids with gaps must not pass through floats, nor booleans become objects.
_WITH_GAPS = {
    pa.int64(): pd.Int64Dtype(),
    pa.uint64(): pd.UInt64Dtype(),
    pa.bool_(): pd.BooleanDtype(),
}


def from_arrow(column: Any) -> pd.Series:
    return column.to_pandas(types_mapper=_WITH_GAPS.get if column.null_count else None)


class StoredColumn:
    """A column's types in the files of one table. They are reconciled, or else refused."""

    def __init__(
        self,
        name: str,
        use: ColumnUse,
        places: dict[Path, tuple[pa.Schema, str]],
        has_values: Callable[[Path, str], bool],
    ) -> None:
        """`places` gives each file's schema, and the column's name in it."""
        self.name, self.use = name, use
        once = {(id(schema), own): (schema, own) for schema, own in places.values()}
        notes = {key: _described(*place) for key, place in once.items()}
        self.described = {file: notes[id(schema), own] for file, (schema, own) in places.items()}
        self.types = {
            file: schema.field(own).type
            for file, (schema, own) in places.items()
            if own in schema.names
        }
        if len({(kind, self.is_declared(file)) for file, kind in self.types.items()}) > 1:
            # A file in which the column is all missing had no type to go by.
            self.types = {f: kind for f, kind in self.types.items() if has_values(f, places[f][1])}
        self._require_one(lambda file: _family(self.types[file]))
        if use.ordered:
            self._require_one(lambda file: _order(self.types[file]))
        self.distinct = set(map(_of_values, self.types.values()))

    def is_declared(self, file: Path) -> bool:
        """Arrow forgets that numbers were categorical, but pandas' own metadata remembers."""
        stored = self.types.get(file, pa.null())
        return self.described[file].get("pandas_type") == "categorical" or pa.types.is_dictionary(
            stored
        )

    def is_categorical(self) -> bool:
        """Whether all files say so. Numbers that only some call categories would be in doubt."""
        if self.use.value and "numbers" in map(_family, self.distinct):
            self._require_one(lambda file: "categories" if self.is_declared(file) else "numbers")
        return all(map(self.is_declared, self.types or self.described))

    def converted(self, cells: pa.Array, file: Path) -> pd.Series:
        if file not in self.types:
            cells = pa.nulls(len(cells), next(iter(self.distinct), cells.type))
        elif len(self.distinct) > 1:
            cells = self._reconciled(cells, file)
        series = from_arrow(cells)
        return series.astype("category") if self.is_declared(file) else series

    def _reconciled(self, cells: pa.Array, file: Path) -> pa.Array:
        kind = cells.type
        if pa.types.is_boolean(kind):
            return cells.cast(pa.int64())
        if pa.types.is_date(kind) or pa.types.is_timestamp(kind):
            return cells.cast(next(filter(pa.types.is_timestamp, self.distinct), kind), safe=False)
        if not pa.types.is_floating(kind):
            return cells
        exact = 2 ** (np.finfo(kind.to_pandas_dtype()).nmant + 1)
        if not self.use.value and (pc.max(pc.abs(cells.cast(pa.float64()))).as_py() or 0) >= exact:
            raise InputError(
                f"{self.name!r} has ids in {file} that are too long for its type there, {kind}, so "
                "they may not match those of other files. Store it with one type throughout."
            )
        for whole in self.distinct & {pa.int64(), pa.uint64()}:
            with suppress(pa.ArrowInvalid):  # pandas stores integers as floats beside a gap
                return cells.cast(whole)
        return cells

    def _require_one(self, kind_in: Callable[[Path], str]) -> None:
        kinds = {kind_in(file): file for file in reversed(self.types)}
        if len(kinds) > 1:
            (one, here), (other, there), *_ = sorted(kinds.items(), key=lambda pair: pair[1])
            raise InputError(
                f"{self.name!r} holds {one} in {here} and {other} in {there}. Store it with one "
                "type throughout."
            )


def typed_keys(keys: dict[Path, str | None], column: StoredColumn) -> pd.Series:
    """The value that each file's folder gives the column, as the type that all the values share.

    They stay text if the model treats them so, or if as numbers two would merge, as 1 and 01 would.
    """
    texts = pd.Series(keys, dtype=numerals.TEXT)
    known, described = texts.dropna(), column.described[texts.index[0]] if keys else {}
    declared, use = described.get("pandas_type", ""), column.use
    numbers, values = numerals.parse(known), known.astype(object)
    if declared.startswith("datetime"):
        zone = (described.get("metadata") or {}).get("timezone")
        values = pd.to_datetime(known, format="ISO8601", utc=bool(zone))
        values = values.dt.tz_convert(zone) if zone else values
    elif use.as_text or use.keeps_zeros_of(known) or (declared == "unicode" and not use.as_numbers):
        pass
    elif len(known) and known.str.lower().isin(["true", "false"]).all():
        values = (known.str.lower() == "true").astype("boolean")
    elif numbers is not None and numbers.nunique() == known.nunique():
        values = numbers.convert_dtypes() if texts.hasnans else numbers
    if use.ordered and (described.get("metadata") or {}).get("ordered"):
        raise InputError(
            f"{column.name!r} has an order of its own, which the names of folders do not keep. "
            "List the values that are meant, as in x in ['a', 'b']."
        )
    values = values.reindex(texts.index)
    return values.astype("category") if declared == "categorical" else values


def _described(schema: pa.Schema, name: str) -> dict[str, Any]:
    """What pandas noted of a column, if it wrote the file."""
    columns = (schema.pandas_metadata or {}).get("columns", [])
    return next((column for column in columns if column.get("field_name") == name), {})


def _of_values(kind: pa.DataType) -> pa.DataType:
    return kind.value_type if pa.types.is_dictionary(kind) else kind


def _family(stored: pa.DataType) -> str:
    """TypeInfo of one family can be reconciled."""
    kind, types = _of_values(stored), pa.types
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
