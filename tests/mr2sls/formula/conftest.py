import pytest


@pytest.fixture(params=["pandas", "polars", "parquet", "dask"])
def held(request, tmp_path):
    """A frame as each kind of source. Parquet and Dask have four parts."""

    def convert(frame):
        if request.param == "polars":
            return pytest.importorskip("polars").from_pandas(frame)
        if request.param == "dask":
            return pytest.importorskip("dask.dataframe").from_pandas(frame, npartitions=4)
        if request.param == "parquet":
            size = len(frame) // 4
            for part in range(4):
                frame.iloc[part * size : (part + 1) * size].to_parquet(tmp_path / f"{part}.parquet")
            return tmp_path
        return frame

    return convert
