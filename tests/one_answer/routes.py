"""The ways in which a table reaches an estimator. Each gives a frame, or saves one in `folder`."""

import io
import json
from contextlib import contextmanager, redirect_stderr, redirect_stdout

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
from hypothesis import strategies as st

from mr2sls import InputError
from replication.cli import main
from tests.support import link

#: Sizes at which a table of a hundred rows is read and summed as a large one is.
SMALL_PIECES = {
    "files.parquet.batches._BATCH_ROWS": 23,
    "files.decoding.BLOCK_BYTES": 700,
    "files.decoding._FIRST_BLOCK_BYTES": 300,
    "files.text.delimited._BYTES_A_COLUMN": 1,
    "files.text.table_finder._HEAD_ROWS": 14,
    "files.text.table_finder._TAIL_ROWS": 12,
    "files.stata._BYTES_AT_A_TIME": 500,
    "design.blocks.partition._BLOCK_NUMBERS": 60,
    "design.blocks.partition._MOST_BLOCK_NUMBERS": 60,
    "design.blocks.partition._FEWEST_ROWS": 20,
    "engine.effects.absorb._MOST_LEVELS_SOLVED_DIRECTLY": 0,
}
#: Limits at which any dummy instruments make a design wide.
WIDE = {"design.layout.widths.WIDE_ABOVE": 0, "design.layout.widths.UJIVE_WIDE_ABOVE": 0}


@contextmanager
def lowered(thresholds):
    with pytest.MonkeyPatch.context() as patch:
        for name, value in thresholds.items():
            patch.setattr(f"mr2sls.{name}", value)
        yield


def pandas(frame, folder, draw):
    return frame


def arrow_backed(frame, folder, draw):
    return pa.table(frame).to_pandas(types_mapper=pd.ArrowDtype, ignore_metadata=True)


def polars(frame, folder, draw):
    return pl.from_pandas(frame)


def dask_frame(frame, folder, draw):
    with dask.config.set({"dataframe.convert-string": False}):  # which makes text of any object
        return dd.from_pandas(frame, npartitions=3)


def parquet_file(frame, folder, draw):
    frame.to_parquet(folder / "a.parquet", row_group_size=40)
    return folder / "a.parquet"


def parquet_files(frame, folder, draw):
    """Each part has the types that its own values would be given, or is saved by another hand."""
    for number, rows in enumerate(np.array_split(np.arange(len(frame)), 3)):
        part = frame.iloc[rows]
        if draw(st.booleans()):
            part = pd.DataFrame({name: _retyped(column) for name, column in part.items()})
        table = pa.Table.from_pandas(part, preserve_index=False)
        pq.write_table(table.replace_schema_metadata(), folder / f"{number}.parquet")
    return folder


def _retyped(column):
    if column.name in ("g", "h", "dose") and column.dtype == "float64":
        return column.astype("float32")
    if column.dtype == "Int64" and column.max() < 2**53:
        return column.astype(float)
    return column.astype(object) if column.dtype == "category" else column


def parquet_keys(frame, folder, draw):
    key = draw(st.sampled_from(["g", "h", "day", "flag", "dose", "t"]))
    frame.to_parquet(folder / "table", partition_cols=[key], index=False)
    if draw(st.booleans()):  # one partition is kept elsewhere, and linked
        first = min((folder / "table").iterdir())
        link(first, first.rename(folder / "elsewhere"))
    return folder / "table"


def csv(frame, folder, draw):
    delimiter, decimal = draw(st.sampled_from([",.", ";,", ";.", "\t.", "\t,"]))
    encoding = draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]))
    frame.to_csv(folder / "a.csv", sep=delimiter, decimal=decimal, encoding=encoding, index=False)
    return folder / "a.csv"


def stata(frame, folder, draw):
    version = draw(st.sampled_from([118, 119, 13]))
    if version == 13:
        pyreadstat.write_dta(_plain(frame), str(folder / "a.dta"), version=version)
    else:
        long = draw(st.sampled_from([[], ["day"]]))
        plain = _plain(frame).astype(frame.select_dtypes("float32").dtypes.to_dict())
        plain.to_stata(folder / "a.dta", version=version, write_index=False, convert_strl=long)
    return folder / "a.dta"


def spss(frame, folder, draw):
    pyreadstat.write_sav(_plain(frame), str(folder / "a.sav"), row_compress=draw(st.booleans()))
    return folder / "a.sav"


def excel(frame, folder, draw):
    kept = frame.select_dtypes(["datetime", "boolean"])
    _plain(frame).assign(**kept).to_excel(folder / "a.xlsx", index=False)
    return folder / "a.xlsx"


def _plain(frame):
    """Doubles and text. Long ids and dates are text, as their owners would have to store them."""

    def plain(column):
        kind = pd.api.types.infer_dtype(column)
        if kind in ("boolean", "floating") or (kind == "integer" and column.max() < 2**53):
            exact = column.astype(str) if column.dtype == "float32" else column
            return exact.where(column.notna(), np.nan).astype(float)
        if column.dtype.kind == "M":
            column = column.dt.strftime("%Y-%m-%d")
        return pd.Series(["" if pd.isna(cell) else str(cell) for cell in column], dtype=object)

    return pd.DataFrame({name: plain(column) for name, column in frame.items()})


FRAMES = [pandas, arrow_backed, polars]
FILES = [parquet_file, parquet_files, parquet_keys, csv, stata, spss, excel]
ROUTES = [*FRAMES, dask_frame, *FILES]


def command(formula, path, **options):
    """`mr2sls fit`, called as the estimators are. It gives the JSON, or raises the error."""
    choices = {None: [], True: ["--small-sample"], False: ["--no-small-sample"]}
    flags = choices[options.pop("small_sample", None)]
    for name, value in options.items():
        values = value if isinstance(value, list) else [value] * bool(value)
        flags += [f"--{name}={each}" for each in values]
    with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as errors:
        status = main(["fit", str(path), formula, *flags, "--format", "json"])
    if status:
        raise InputError(errors.getvalue().strip())
    return json.loads(out.getvalue())
