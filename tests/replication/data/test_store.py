"""Look-up, and which file is downloaded."""

import hashlib
from dataclasses import replace

import pytest

from replication.data.catalogue import Source
from replication.data.store import DataStore
from tests.replication.data.server import CONTENT

SOURCE = Source("file.dta", sha256=hashlib.sha256(CONTENT).hexdigest())
BLOB = Source("file.dta", git_blob="ce013625030ba8dba906f756967f9e9ca394464a")  # git hash-object


@pytest.mark.parametrize("source", [SOURCE, BLOB])
def test_the_next_mirror_is_tried_until_one_is_right(server, tmp_path, source):
    (urls, requested), said = server, []
    source = replace(source, mirrors=urls("absent", "page", "cut", "503", "good", "spare"))
    store = DataStore((tmp_path / "new",), False, said.append)
    file = store.first(source)
    assert file.pinned and file.path.read_bytes() == CONTENT
    assert [path.name for path in file.path.parent.iterdir()] == ["file.dta"]
    assert sum("failed" in line for line in said) == 4
    assert store.first(source) == file and requested[-1] == "/good" and len(requested) == 5


def test_failed_downloads_leave_nothing(server, tmp_path):
    source = replace(SOURCE, mirrors=server[0]("page", "cut"))
    assert DataStore((tmp_path,), False, print).first(source) is None
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("flag", "variable", "offline"), [(True, "", True), (False, "1", True), (False, "0", False)]
)
def test_offline_asks_for_nothing(server, tmp_path, monkeypatch, flag, variable, offline):
    monkeypatch.setenv("REPLICATION_OFFLINE", variable)
    store = DataStore.configured(tmp_path, tmp_path, flag, print)
    file = store.first(replace(SOURCE, mirrors=server[0]("good")))
    assert (file is None) == (not server[1]) == offline


def test_a_copy_that_is_here_saves_downloading_the_original(server, tmp_path):
    (tmp_path / "file.dta").write_bytes(b"my own")
    original = replace(SOURCE, name="original.dta", mirrors=server[0]("good"))
    file = DataStore((tmp_path,), False, print).first(original, SOURCE)
    assert file.pinned is False and file.path.read_bytes() == b"my own" and not server[1]


def test_the_copy_is_downloaded_before_the_original(server, tmp_path):
    original = replace(SOURCE, name="original.dta", mirrors=server[0]("original"))
    copy = replace(SOURCE, mirrors=server[0]("absent"))
    assert DataStore((tmp_path,), False, print).first(original, copy).source == original
    assert server[1] == ["/absent", "/original"]


def test_the_order_of_the_folders(tmp_path, monkeypatch):
    monkeypatch.delenv("REPLICATION_DATA", raising=False)

    def found(data_dir=None):
        file = DataStore.configured(tmp_path / "project", data_dir, True, print).first(SOURCE)
        return file and file.path.parent.name

    for folder in ("shared/data", "project/data_raw", "chosen"):
        (tmp_path / folder).mkdir(parents=True)
    assert found() is None
    (tmp_path / "shared/data/file.dta").touch()
    assert found() == "data"
    (tmp_path / "project/data_raw/FILE.DTA").touch()
    assert found() == "data_raw"
    monkeypatch.setenv("REPLICATION_DATA", str(tmp_path / "chosen"))
    assert found() is None
    assert found(tmp_path / "shared/data") == "data"
