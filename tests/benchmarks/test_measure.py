"""A contender that outgrows its caps ends alone."""

import os
import subprocess
import sys
import time

import pytest

if sys.platform != "linux":
    pytest.skip("the benchmarks need Linux", allow_module_level=True)

from benchmarks.measure import isolated

CAP = 2**28


def test_memory_is_capped_in_the_process_and_in_those_that_it_starts(capsys):
    assert isolated(bytearray, 10, memory=CAP) == bytearray(10)
    assert isolated(bytearray, 2 * CAP, memory=CAP) is None
    assert "under a cap" in capsys.readouterr().out
    for size, status in ((10, 0), (2 * CAP, 1)):
        command = [sys.executable, "-c", f"bytearray({size})"]
        assert isolated(subprocess.call, command, memory=CAP) == status


def test_a_process_that_dies_or_overruns_gives_no_result(capsys):
    assert isolated(os._exit, 1) is None
    assert isolated(time.sleep, 600, seconds=0.2) is None
    assert "stopped after 0.2 s" in capsys.readouterr().out


def test_other_failures_are_not_taken_for_a_lack_of_memory():
    with pytest.raises(RuntimeError, match="ValueError"):
        isolated(int, "x")
    with pytest.raises(SystemExit, match="lacked data"):
        isolated(sys.exit, "lacked data")
