import gc
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings

from replication.data import catalogue
from replication.data.store import DataStore
from tests.support import ROOT, made_up

settings.register_profile("seeded", derandomize=True, max_examples=25, deadline=None, database=None)
settings.register_profile("long", max_examples=400, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_configure(config):
    if config.getoption("numprocesses", 0):  # idle BLAS threads would spin on the others' cores
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def pytest_collection_finish():
    gc.freeze()  # the garbage collector would search the imported libraries again and again


def pytest_itemcollected(item):
    if "real_data" in item.fixturenames:
        item.add_marker("slow")
    if "whole_run" in item.fixturenames:  # one process takes them all, and makes that run once
        item.add_marker(pytest.mark.xdist_group("whole_run"))


def failed_if_skipped(report):
    """In .ci/run, a test that lacks data, reference values or a program fails."""
    if report.skipped and os.environ.get("REPLICATION_REQUIRE_ALL"):
        reason = report.longrepr[-1]
        if not ("../shared" in reason and os.environ.get("REPLICATION_WITHOUT_SHARED")):
            report.outcome, report.longrepr = "failed", f"No test may be skipped here. {reason}"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return failed_if_skipped((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return failed_if_skipped((yield))


@pytest.fixture(autouse=True)
def no_network(monkeypatch):
    monkeypatch.setenv("REPLICATION_OFFLINE", "1")
    monkeypatch.setenv("MPLBACKEND", "agg")


@pytest.fixture
def tmp_path(tmp_path_factory):
    """pytest's own holds the test's name, whose words a message with a path would then have."""
    return tmp_path_factory.mktemp("t")


@pytest.fixture
def data():
    return made_up()


@pytest.fixture(scope="session")
def real_data(tmp_path_factory):
    """A folder with the four files that gave the stored output, and no others."""
    store, folder = DataStore.configured(ROOT, None, True, print), tmp_path_factory.mktemp("data")
    for source in catalogue.COPIES:
        if (file := store.first(source)) is None:
            pytest.skip(f"{source.name} is missing: `python -m tests.fetch_data` downloads it")
        shutil.copyfile(file.path, folder / source.name)
    return folder


@pytest.fixture(scope="session")
def whole_run(real_data, tmp_path_factory):
    """The default run's folder and its standard output. Users overwrite the checkout's own."""
    folder = tmp_path_factory.mktemp("run")
    options = ["--offline", "--data-dir", real_data, "--output", "out"]
    command = [sys.executable, ROOT / "run_all.py", *options]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return folder / "out", done.stdout


@pytest.fixture(scope="session")
def real_store(real_data):
    return DataStore((real_data,), True, print)


@pytest.fixture
def pdflatex():
    """Compile a file in its folder, and return the log."""
    if not shutil.which("pdflatex"):
        pytest.skip("pdflatex is not installed")

    def compile_file(path: Path):
        command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", path.name]
        done = subprocess.run(command, cwd=path.parent, capture_output=True, errors="replace")
        assert done.returncode == 0, done.stdout
        return done.stdout

    return compile_file
