"""Retries, and giving up, against a server on the loopback address."""

import socket
from datetime import UTC, datetime, timedelta
from email.utils import format_datetime
from functools import cache
from urllib.parse import quote

import pytest

from replication.cli import run_all
from replication.data import catalogue, download
from replication.data.catalogue import Source
from replication.data.download import Downloader
from tests.replication.data.server import CONTENT, DRIP_SECONDS, serving


@pytest.fixture
def fetch(httpd, tmp_path):
    """Download one file after another, as a run does. `said` holds the messages."""

    def fetch(mirrors, target=tmp_path / "file"):
        return downloader().fetch(mirrors, target, lambda path: path.read_bytes() == CONTENT)

    fetch.said = []
    downloader = cache(lambda: Downloader(fetch.said.append))
    return fetch


@pytest.mark.parametrize(
    "fault", ["408", "429", "500", "502", "503", "504", "cut", "unmeasured", "hangup"]
)
def test_a_passing_fault_is_retried_a_few_times(server, fetch, tmp_path, fault):
    urls, requested = server
    assert not fetch(urls(fault)) and len(requested) == 4 and not list(tmp_path.iterdir())
    assert not fetch(urls(fault)) and len(requested) == 4
    assert fetch(urls(f"{fault},{fault},good")) and (tmp_path / "file").read_bytes() == CONTENT


@pytest.mark.parametrize("fault", ["403", "404", "page"])
def test_a_lasting_fault_is_not_retried(server, fetch, fault):
    assert not fetch(server[0](f"{fault},good")) and len(server[1]) == 1


@pytest.mark.slow
def test_a_stalled_transfer_is_retried_once(server, fetch, impatient):
    impatient(10)
    urls, requested = server
    assert fetch(urls("stall,good"))
    assert not fetch(urls("stall")) and requested.count("/stall") == 2
    assert fetch(urls("good"))


def test_a_busy_mirror_waits_for_the_others(server, fetch):
    assert fetch(server[0]("503,good", "404")) and server[1] == ["/503,good", "/404", "/503,good"]


def in_seconds(seconds):
    return format_datetime(datetime.now(UTC) + timedelta(seconds=seconds), usegmt=True)


@pytest.fixture
def paused(server, tmp_path, monkeypatch):
    """Whether a file came, and the pauses, recorded and not slept."""
    pauses = []
    monkeypatch.setattr(download.time, "sleep", pauses.append)

    def paused(script):
        return Downloader(print).fetch(server[0](script), tmp_path / "file", bool), pauses

    return paused


@pytest.mark.parametrize(
    ("header", "seconds"),
    [
        (lambda: "9", 9),
        (lambda: in_seconds(9), 9),
        (lambda: in_seconds(9).replace("GMT", "-0000"), 9),
        (lambda: in_seconds(-60), 0),
        (lambda: "-5", 0),
        (lambda: "soon", 0),
    ],
)
def test_retry_after_is_heeded(paused, header, seconds):
    assert paused(f"429={quote(header())},good") == (True, [pytest.approx(seconds, abs=2)])


@pytest.mark.parametrize("header", ["3600", "9" * 400, in_seconds(86_400)], ids=range(3))
def test_a_long_retry_after_is_neither_waited_for_nor_defied(paused, server, header):
    assert paused(f"503={quote(header)},good") == (False, []) and len(server[1]) == 1


def test_retry_after_covers_every_mirror_and_file_on_the_host(server, fetch):
    urls, requested = server
    assert not fetch(urls("429=60", "good?1")) and not fetch(urls("good?2"))
    assert requested == ["/429=60"]
    with serving() as other:
        assert fetch((*urls("good?3"), f"http://127.0.0.1:{other.server_port}/good"))


def test_pauses_are_bounded_together(paused):
    came, pauses = paused("429=10")
    assert not came and len(pauses) == 2


@pytest.mark.slow
def test_a_slow_download_may_outlast_the_patience(server, fetch, impatient):
    impatient(10)
    assert len(CONTENT) * DRIP_SECONDS > download.PATIENCE_SECONDS
    assert fetch(server[0]("slow")) and len(server[1]) == 1


@pytest.mark.slow
def test_dead_mirrors_leave_time_for_a_live_one_and_success_restores_it(server, fetch, impatient):
    impatient(10)
    urls, requested = server
    assert fetch(urls("silent?1", "silent?2", "good"))
    assert not fetch(urls("silent?3", "silent?4", "silent?5"))
    assert fetch(urls("good")) and len(requested) == 7


@pytest.fixture(params=["silent", "stall", "connect", "look-up", "proxy"])
def dead(request, httpd, server, monkeypatch):
    """An address behind each kind of firewall."""
    if request.param == "connect":
        monkeypatch.setattr(socket.socket, "connect", lambda *_: hang(httpd))
    elif request.param == "look-up":
        monkeypatch.setattr(socket, "getaddrinfo", lambda *_: hang(httpd))
    elif request.param == "proxy":
        return behind_proxy(httpd, monkeypatch)
    return server[0](request.param)[0]


def hang(httpd):
    httpd.finished.wait(20)
    raise ConnectionRefusedError


def behind_proxy(httpd, monkeypatch):
    monkeypatch.setenv("https_proxy", f"http://127.0.0.1:{httpd.server_port}")
    return f"https://localhost:{httpd.server_port}/"


def test_a_busy_proxy_is_retried(httpd, fetch, monkeypatch):
    httpd.as_proxy = "503"
    assert not fetch((behind_proxy(httpd, monkeypatch),)) and len(httpd.requested) == 4


@pytest.mark.slow
def test_behind_a_firewall_the_whole_run_gives_up_and_says_what_to_do(
    dead, impatient, tmp_path, monkeypatch, capsys
):
    impatient(40)
    for name, source in vars(catalogue).copy().items():
        if isinstance(source, Source):
            mirrors = tuple(f"{dead}?{name}{n}" for n in range(len(source.mirrors)))
            monkeypatch.setattr(catalogue, name, Source(source.name, mirrors, "0"))
    copies = {"1920-29": (catalogue.AK91, {"": ""}), "1930-39": (catalogue.AK80, {"": ""})}
    monkeypatch.setattr("replication.studies.angrist_krueger.COPIES", copies)
    monkeypatch.setenv("REPLICATION_OFFLINE", "0")
    monkeypatch.chdir(tmp_path)
    assert run_all(tmp_path, ["--data-dir", "my data"]) == 2
    out, err = capsys.readouterr()
    assert 1 <= err.count("Downloading") <= 4 and "the network does not answer" in err
    advice = out.partition("MISSING DATA: the downloads failed")[2]
    assert str(tmp_path / "my data") in advice and "--offline" not in out
    for source in (catalogue.NEW7080, *catalogue.COPIES):
        assert advice.count(f"  {source.name}, from {dead}") == 1


def test_a_refused_connection_is_explained_in_a_line_and_not_retried(fetch):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        assert not fetch((f"http://127.0.0.1:{closed.getsockname()[1]}/",))
    assert len(fetch.said) == 2 and "HTTPConnectionPool" not in fetch.said[1]


def test_a_folder_that_cannot_be_written_is_not_blamed_on_the_mirrors(server, fetch, tmp_path):
    (tmp_path / "plain").touch()
    assert not fetch(server[0]("good", "good?2"), tmp_path / "plain" / "below" / "file")
    assert "--data-dir" in fetch.said[-1] and not server[1]
