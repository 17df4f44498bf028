"""Parquet and Dask give the fit that a frame in memory gives."""

from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from mr2sls import InputError, bootstrap, gmm, propensity_iv, tsls, ujive
from tests.support import FORMULA, close, made_up, same_fit

MODELS = [
    (FORMULA, {}),
    ("y ~ center(x) + I(scale(x)**2) + kind + [d ~ z1:kind + z2]", {"cluster": "g"}),
    ("y ~ x + C(year) + [d + d2 ~ z1 + z2 + z3]", {"cluster": ["g", "h"], "weights": "w"}),
    ("y ~ x + kind + [d ~ z1 + z2 + C(h % 3)]", {"absorb": ["g", "year"], "cluster": "name"}),
    ("y ~ I(year + 1900) + I((year + 1900)**2) + [d ~ z1 + z2 + I(z1 - z2)]", {}),
    ("y ~ np.where(x > 0, x, 0) + kind.isin(['a']) + poly(w, 2, raw=True) + [d ~ z1 + z2]", {}),
]


@pytest.fixture(scope="module")
def parts():
    """Clusters span them. Some are empty, wholly incomplete, or lack a category."""
    data = made_up(1200).sort_values("kind", ascending=False, ignore_index=True)
    data = data.assign(name="v" + data.g.astype(str), x=data.x + data.index / 300)
    data.loc[500:519, "y"] = np.nan
    data.loc[::50, "x"] = np.nan
    cuts = [0, 0, 300, 500, 520, 520, *range(600, 1201, 100)]
    return [data.iloc[start:stop] for start, stop in pairwise(cuts)]


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with (
        distributed.LocalCluster(n_workers=2, processes=True, **options) as cluster,
        distributed.Client(cluster) as connected,
    ):
        yield connected


def write(parts, folder):
    for number, part in enumerate(parts):
        part.to_parquet(folder / f"part{number:02}.parquet", index=False)
    return folder


@pytest.fixture(params=["file", "folder", "hive", "dask"])
def streamed(request, parts, tmp_path, monkeypatch):
    if request.param == "dask":
        request.getfixturevalue("client")
        import dask.dataframe as dd

        return dd.from_map(pd.DataFrame.copy, parts, meta=parts[0])
    if request.param == "folder":
        (tmp_path / "_SUCCESS").touch()
        (tmp_path / "README.txt").write_text("notes")
        return str(write(parts, tmp_path))
    if request.param == "hive":
        pq.write_to_dataset(pa.table(pd.concat(parts)), tmp_path, partition_cols=["kind", "year"])
        return tmp_path
    monkeypatch.setattr("mr2sls.files.parquet.batches._BATCH_ROWS", 170)
    pd.concat(parts).to_parquet(tmp_path / "DATA.PARQUET", row_group_size=400)
    return tmp_path / "DATA.PARQUET"


@pytest.mark.slow
@pytest.mark.parametrize(("formula", "options"), MODELS)
def test_the_routes_agree(parts, streamed, formula, options):
    fit, expected = (tsls(formula, data, **options) for data in (streamed, pd.concat(parts)))
    same_fit(fit, expected)
    assert (fit.dropped_rows, fit.n_clusters) == (expected.dropped_rows, expected.n_clusters)
    assert fit.dropped_instruments == expected.dropped_instruments


@pytest.mark.slow
def test_the_other_estimators_stream_too(parts, streamed):
    for fit in (
        lambda data: gmm(FORMULA, data, "x + z1 + I(3 * z2) + z3", cluster="g"),
        lambda data: propensity_iv("y ~ x + [t ~ z1 + z2]", data),
    ):
        close(fit(streamed).cov, fit(pd.concat(parts)).cov)


@pytest.mark.slow
def test_what_cannot_be_streamed_is_refused_by_name(streamed):
    for term in ("bs(x, df=4)", "poly(x, 2)", "I(x - x.mean())", "x.rank()", "x.isin(z1)"):
        with pytest.raises(InputError, match="may depend on other rows") as caught:
            tsls(f"y ~ {term}", streamed)
        assert term in str(caught.value)


@pytest.mark.slow
def test_estimators_that_need_the_rows_load_parquet_and_refuse_dask(parts, streamed):
    for fit in (partial(ujive, FORMULA), lambda data: bootstrap(FORMULA, data, replications=3).fit):
        if isinstance(streamed, str | Path):
            same_fit(fit(streamed), fit(pd.concat(parts)))
        else:
            with pytest.raises(InputError, match=r"Dask.*\.compute\(\)"):
                fit(streamed)


@pytest.mark.slow
def test_errors_come_back_from_the_partitions(streamed):
    with pytest.raises(InputError, match="'z1' are negative"):
        tsls(FORMULA, streamed, weights="z1")
    with pytest.raises(InputError, match="Did you mean 'kind'"):
        tsls("y ~ kinds", streamed)


def test_a_declared_order_of_categories_survives(parts, tmp_path):
    types = {"kind": pd.CategoricalDtype([*"czba"]), "year": "category"}
    parts = [part.astype(types) for part in parts]
    fit = tsls("y ~ kind + year", write(parts, tmp_path))
    expected = tsls("y ~ kind + year", pd.concat(parts).astype(types))
    same_fit(fit, expected)
    assert list(fit.params.index[1:4]) == ["kind[T.b]", "kind[T.a]", "year[T.31]"]


def test_only_the_needed_columns_are_read(parts, tmp_path, monkeypatch):
    asked, read = [], pq.ParquetFile.iter_batches

    def recording(file, *arguments, columns):
        asked.append(set(columns))
        return read(file, *arguments, columns=columns)

    monkeypatch.setattr(pq.ParquetFile, "iter_batches", recording)
    tsls("y ~ [d ~ z1]", write(parts[1:2], tmp_path))
    assert asked == [{"y", "d", "z1"}] * 3


def test_the_progress_bar(parts, tmp_path, capsys):
    tsls(FORMULA, write(parts, tmp_path), progress=True)
    assert "variances" in capsys.readouterr().err
    tsls(FORMULA, tmp_path, progress=False)
    assert not capsys.readouterr().err


def test_faulty_parquet(parts, tmp_path):
    def refused(path, message):
        with pytest.raises(InputError, match=message):
            tsls(FORMULA, path)

    refused(tmp_path, "holds no Parquet file")
    refused(tmp_path / "absent.parquet", "does not exist")
    refused(write([parts[1], parts[2].drop(columns="z2")], tmp_path), "no column 'z2'.*part01")
    refused(write([parts[1], parts[2].assign(x="text")], tmp_path), "'x' holds numbers in .*part00")
    refused(write([parts[1], parts[2].assign(z1=np.inf)], tmp_path), "row 2 of part01.parquet")
    (tmp_path / "part01.parquet").write_bytes((tmp_path / "part00.parquet").read_bytes()[:999])
    refused(tmp_path, "part01.parquet cannot be read")


def test_folder_keys_keep_their_type(data, tmp_path):
    data = data.assign(year=data.year.astype("category"), code=data.kind.map({"a": "1", "b": "01"}))
    data.to_parquet(tmp_path, partition_cols=["year", "code"])
    formula = "y ~ year + C(code) + [d ~ z1 + z2]"
    same_fit(tsls(formula, tmp_path), tsls(formula, data))


def test_ids_of_two_types_in_two_files_are_refused(parts, tmp_path):
    write([parts[1], parts[2].astype({"g": str})], tmp_path)
    with pytest.raises(InputError, match=r"'g' holds.*one type throughout"):
        tsls(FORMULA, tmp_path, "g")
