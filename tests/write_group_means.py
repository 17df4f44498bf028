"""Recompute the group means of 1920-39 from microdata: `python -m tests.write_group_means`."""

import sys

from replication.data.store import DataStore
from replication.studies import angrist_krueger, group_means
from tests.support import ROOT

if __name__ == "__main__":
    samples = angrist_krueger.load(DataStore.configured(ROOT, None, True, print)).samples
    if not samples.keys() >= angrist_krueger.COPIES.keys():
        sys.exit("AK91.rda and ak80.rda are needed: `python -m tests.fetch_data` downloads them.")
    group_means.rewrite([samples[cohort] for cohort in angrist_krueger.COPIES])
