"""In .ci/run, no test may be skipped."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.support import ROOT

SKIPPING = """
import pytest
from tests import references

references.FOLDER = references.FOLDER / "absent"

@pytest.mark.parametrize("rows", references.listed("jackknife", "run"))
def test_values(rows):
    assert len(rows)
"""


@pytest.mark.slow
def test_absent_reference_values_fail_if_all_tests_are_required(tmp_path):
    shutil.copy(ROOT / "tests" / "conftest.py", tmp_path)
    (tmp_path / "test_a.py").write_text(SKIPPING)
    variables = {"REPLICATION_REQUIRE_ALL": "1", "REPLICATION_WITHOUT_SHARED": ""}
    environment = os.environ | variables | {"PYTHONPATH": str(ROOT)}
    command = [sys.executable, "-m", "pytest", "-q"]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 1 and "../shared/jackknife/values.csv is absent" in done.stdout
