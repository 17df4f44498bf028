import os

import pytest

from replication.data import download
from tests.replication.data.server import serving


@pytest.fixture
def httpd(monkeypatch):
    """The server, with no proxy before it, and short pauses between tries."""
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(download, "PAUSES_SECONDS", [s / 100 for s in download.PAUSES_SECONDS])
    with serving() as httpd:
        yield httpd


@pytest.fixture
def impatient(monkeypatch):
    """Make the waits for an answer so many times shorter."""

    def shorten(times):
        for name in ("PATIENCE_SECONDS", "LEAST_SECONDS"):
            monkeypatch.setattr(download, name, getattr(download, name) / times)

    return shorten


@pytest.fixture
def server(httpd):
    """A function from paths to addresses, and the list of the paths that were asked for."""
    base = f"http://127.0.0.1:{httpd.server_port}"
    return lambda *paths: tuple(f"{base}/{path}" for path in paths), httpd.requested
