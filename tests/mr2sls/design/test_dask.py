"""What a fit on a cluster survives, and what it sends to the client."""

import os
import pickle
import signal

import numpy as np
import pandas as pd
import pytest

from mr2sls import efficient_gmm, liml, tsls
from mr2sls.design.sources import DaskSource
from tests.support import FORMULA, made_up, same_fit

dask = pytest.importorskip("dask")
dd = pytest.importorskip("dask.dataframe")
distributed = pytest.importorskip("distributed")


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs POSIX signals")
def test_a_worker_killed_in_each_pass_leaves_the_result_as_it_is(tmp_path, monkeypatch):
    data, current, total = made_up(2400), tmp_path / "stage", DaskSource.total
    test_process = os.getpid()

    def announced(source, function, stage):
        current.write_text(stage)
        return total(source, function, stage)

    def load(number):
        """The first worker to come to its sixth partition of a pass dies, with the sums it has."""
        stage = current.read_text()
        done = tmp_path / f"{stage}.{os.getpid()}"
        with done.open("a") as file:
            file.write(".")
        if done.stat().st_size == 6 and os.getpid() != test_process:
            try:
                with (tmp_path / f"{stage}.killed").open("x") as file:
                    file.write(str(os.getpid()))
            except FileExistsError:
                pass
            else:
                os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))
        return data.iloc[100 * number : 100 * (number + 1)]

    monkeypatch.setattr(DaskSource, "total", announced)
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with (
        distributed.LocalCluster(n_workers=2, processes=True, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        first = set(client.run(os.getpid).values())
        fit = tsls(FORMULA, dd.from_map(load, range(24), meta=data), "g", absorb="h")
        last = set(client.run(os.getpid).values())

    killed = {path.stem: int(path.read_text()) for path in tmp_path.glob("*.killed")}
    assert set(killed) == {"counting", "fitting", "variances"}
    assert killed["counting"] in first and not last & set(killed.values())
    for stage in killed:  # what the dead worker had done was done again
        assert sum(path.stat().st_size for path in tmp_path.glob(f"{stage}.[0-9]*")) > 24
    same_fit(fit, tsls(FORMULA, data, "g", absorb="h"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("estimator", "options"),
    [
        (tsls, {"cluster": ["g", "h"], "absorb": ["g", "lone"]}),
        (liml, {"time": "g", "bandwidth": 2}),
        (efficient_gmm, {"cluster": "g"}),
    ],
)
def test_what_reaches_the_client_does_not_grow_with_the_partitions(estimator, options):
    """Every partition repeats the same levels, missing values and cautions."""
    part = made_up(240).assign(day=np.resize(["2020-01-01", "2020-01-02"], 240))
    part.loc[::40, "y"] = np.nan
    formula = "y ~ center(x) + np.log(w - 0.6) + day + [d ~ z1 + z2 + C(year)]"

    def received(count):
        sizes = []

        def scheduler(graph, keys, **_):
            results = dask.get(graph, keys)
            sizes.append(len(pickle.dumps(results)))
            return results

        parts = [part.assign(lone=np.r_[k == 0, part.h[1:] + 2] + 0) for k in range(count)]
        with dask.config.set(scheduler=scheduler):
            fit = estimator(
                formula, dd.from_map(pd.DataFrame.copy, parts, meta=parts[0]), **options
            )
        assert fit.dropped_rows > 6 * count and any("holds dates" in w for w in fit.warnings)
        return np.array(sizes)

    few, many = received(3), received(24)
    assert len(few) == len(many) >= 4
    assert (many - few < 21 * 4).all()  # under four bytes for each further partition
