"""Threads change neither a result nor the process's settings, and hold few parts at once."""

import csv
import subprocess
import sys
import threading
from itertools import count

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from mr2sls import efficient_gmm, liml, thread_pool, tsls
from mr2sls.design.adding import add_up
from mr2sls.thread_pool import map_and_combine, with_one_blas_thread
from tests.support import FORMULA, made_up, same_fit


def add_up_in_threads(function, items):
    return map_and_combine(function, items, add_up)


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


@pytest.fixture
def three_threads():
    with threadpool_limits(3, "blas"):
        if blas_threads() != {3}:
            pytest.skip("this BLAS does not let its threads be set")
        yield


def test_parts_run_together_and_add_up_in_order(three_threads):
    together, taken, done = threading.Barrier(3, timeout=60), [], []

    def items():
        for number in range(30):
            taken.append(number)
            assert len(taken) - len(done) <= 4
            yield number

    def part(number):
        together.wait()
        inner = add_up_in_threads(lambda _: [threading.get_ident()], range(2))
        assert inner == [threading.get_ident()] * 2 and np.geterr()["over"] == "ignore"
        done.append(number)
        return [number]

    with np.errstate(over="ignore"):
        assert add_up_in_threads(part, items()) == list(range(30))


def test_blas_has_its_threads_back_after_an_error(three_threads):
    assert add_up_in_threads(lambda _: [blas_threads()], range(2)) == [{1}, {1}]
    with pytest.raises(ZeroDivisionError):
        add_up_in_threads(lambda number: 1 / (number - 5), range(20))
    assert blas_threads() == {3}
    assert threading.get_ident() not in add_up_in_threads(lambda _: [threading.get_ident()], [0, 1])


def test_threads_are_kept_over_several_sums(three_threads):
    def work():
        for _ in range(2):
            used = add_up_in_threads(lambda _: [threading.get_ident()], range(2))
            assert threading.get_ident() not in used and blas_threads() == {1}
        return thread_pool.available_threads()

    assert with_one_blas_thread(work) == 3 and blas_threads() == {3}


def test_blas_has_its_threads_back_wherever_ctrl_c_strikes(three_threads):
    def interrupt(frame, event, _):
        if next(steps) == strike:
            raise KeyboardInterrupt
        return interrupt

    with_one_blas_thread(int)
    tracer = sys.gettrace()
    for strike in count():
        steps = count()
        try:
            sys.settrace(interrupt)
            with_one_blas_thread(int)
            sys.settrace(tracer)
            break
        except KeyboardInterrupt:
            sys.settrace(tracer)
            assert blas_threads() == {3} and thread_pool.available_threads() == 3, strike
    assert strike > 20


def test_a_long_cell_leaves_the_csv_modules_limit_alone(data, tmp_path):
    limit = csv.field_size_limit()
    data.assign(note=["a" * (limit + 1)] + [""] * 239).to_csv(path := tmp_path / "a.csv")
    assert tsls(FORMULA, path).nobs == 240 and csv.field_size_limit() == limit == 2**17


@pytest.mark.parametrize("kind", ["csv", "parquet"])
def test_a_limit_of_one_thread_holds_while_files_are_read(data, tmp_path, monkeypatch, kind):
    getattr(data, f"to_{kind}")(path := tmp_path / f"a.{kind}")
    monkeypatch.setattr(thread_pool, "_map_in_pool", lambda *_, **__: pytest.fail("a pool"))
    with threadpool_limits(1, "blas"):
        assert tsls(FORMULA, path).nobs == 240


def test_a_limit_of_one_thread_starts_none():
    with threadpool_limits(1, "blas"):
        used = add_up_in_threads(lambda _: [threading.get_ident()], range(4))
    assert set(used) == {threading.get_ident()}


@pytest.mark.slow
@pytest.mark.parametrize("parquet", [False, True])
@pytest.mark.parametrize(
    ("estimator", "options"),
    [
        (tsls, {"absorb": ["g", "h"], "weights": "w"}),
        (liml, {"cluster": ["g", "h"]}),
        (efficient_gmm, {"cluster": "g"}),
    ],
)
def test_a_fit_is_the_same_in_any_number_of_threads(
    three_threads, monkeypatch, tmp_path, estimator, options, parquet
):
    data = made_up(1500)
    whole = estimator(FORMULA, data, **options)
    for name in ("_BLOCK_NUMBERS", "_MOST_BLOCK_NUMBERS", "_FEWEST_ROWS"):
        monkeypatch.setattr(f"mr2sls.design.blocks.partition.{name}", 100)
    monkeypatch.setattr("mr2sls.engine.effects.absorb._MOST_LEVELS_SOLVED_DIRECTLY", 0)
    if parquet:
        monkeypatch.setattr("mr2sls.files.parquet.batches._BATCH_ROWS", 250)
        data.to_parquet(data := tmp_path / "data.parquet")
    several = estimator(FORMULA, data, **options)
    with threadpool_limits(1, "blas"):
        one = estimator(FORMULA, data, **options)
    same_fit(several, whole)
    assert several.params.equals(one.params) and several.cov.equals(one.cov)


LATE_FIT = """
import sys, threading, pandas, threadpoolctl, mr2sls

def fit():
    threading.main_thread().join()
    threadpoolctl.threadpool_limits(2, "blas")
    for data in (pandas.read_parquet(sys.argv[1]), sys.argv[1]):
        print(mr2sls.tsls("y ~ x", data).nobs)

threading.Thread(target=fit).start()
"""


@pytest.mark.slow
def test_a_large_fit_in_a_thread_that_outlives_the_main_one(tmp_path):
    made_up(300_000).to_parquet(tmp_path / "a.parquet")
    command = [sys.executable, "-c", LATE_FIT, tmp_path / "a.parquet"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.stdout.split() == ["300000"] * 2, done.stderr


LIMIT_IN_A_WORKER = """
import threadpoolctl
from concurrent.futures import ThreadPoolExecutor
from mr2sls.thread_pool import with_one_blas_thread

def limited():
    with threadpoolctl.threadpool_limits(3, "blas"):
        pools = threadpoolctl.threadpool_info()
        print(*{pool["num_threads"] for pool in pools if pool["user_api"] == "blas"})

with_one_blas_thread(int)
ThreadPoolExecutor(1).submit(limited).result()
"""


@pytest.mark.slow
def test_another_thread_can_limit_blas_afterwards(three_threads):
    done = subprocess.run([sys.executable, "-c", LIMIT_IN_A_WORKER], capture_output=True, text=True)
    assert done.stdout.split() == ["3"], done.stderr


def test_threads_where_no_blas_is_seen(monkeypatch):
    monkeypatch.setattr(thread_pool, "_blas_threads", list)
    monkeypatch.setattr(thread_pool.os, "sched_getaffinity", lambda _: range(6), raising=False)
    monkeypatch.delenv("VECLIB_MAXIMUM_THREADS", raising=False)
    for setting, expected in (("", 6), ("2", 2), ("4,2", 4)):
        monkeypatch.setenv("OMP_NUM_THREADS", setting)
        assert thread_pool.available_threads() == expected
        assert with_one_blas_thread(thread_pool.available_threads) == expected
