"""Give a study's analysis samples to a reader who wants to fit models of their own."""

import os
from importlib import import_module
from pathlib import Path

import pandas as pd

from mr2sls.commands import say
from mr2sls.errors import InputError, listing
from replication.data.store import DataStore
from replication.studies import NAMES
from replication.studies.study import Inputs

_CLONE = Path(__file__).resolve().parent.parent


def load_samples(
    study: str, data_dir: str | os.PathLike[str] | None = None, offline: bool = False
) -> dict[str, pd.DataFrame]:
    """Return the analysis samples of one of the paper's studies, as the replication fits them.

    It writes nothing, except that it downloads a missing data file. If only some of the samples
    can be had, it returns those, and says on standard error which file is missing. The page "Data
    availability" describes each variable.

    Args:
        study: ``"angrist_krueger"`` (Table 1), ``"angrist_evans"`` (Table 2), ``"thornton"``
            (Table 3) or ``"simulation"`` (Table 4, which draws from the sample of Table 2).
        data_dir: The folder that has the data files. By default, the function looks where
            ``run_all.py`` does. Without a clone of the repository, it looks in ``data_raw`` under
            the current folder.
        offline: Whether to download nothing.

    Returns:
        A dict of data frames. Its keys are the cohorts ``"1920-29"``, ``"1930-39"`` and
        ``"1940-49"`` for Table 1, ``"mothers"`` for Tables 2 and 4, and ``"people"`` for Table 3.

    Raises:
        InputError: If a file is unreadable, or if there are no data for the study.

    Example:
        >>> from replication import load_samples
        >>> len(load_samples("thornton")["people"])
        1008
    """
    if not isinstance(study, str) or study not in NAMES:
        raise InputError(f"There is no study {study!r}. The studies are {listing(NAMES)}.")
    root = _CLONE if (_CLONE / "run_all.py").exists() else Path.cwd()
    store = DataStore.configured(root, None if data_dir is None else Path(data_dir), offline, say)
    inputs = read_inputs(study, store)
    if inputs.missing:
        if not inputs.samples:
            raise InputError(how_to_get(inputs, store))
        say(f"Some samples are left out. {how_to_get(inputs, store)}")
    return inputs.samples


def read_inputs(study: str, store: DataStore) -> Inputs:
    """Read a study's files, and say what is unusual about them. An unreadable one is an error."""
    inputs: Inputs = import_module(f"replication.studies.{study}").load(store)
    if inputs.unreadable:
        raise InputError(" ".join(inputs.unreadable.values()))
    for file in inputs.files:
        if file.pinned is False:
            say(f"{file.path} is not the pinned file: its hash differs. It was used all the same.")
    for remark in inputs.remarks:
        say(remark)
    return inputs


def how_to_get(inputs: Inputs, store: DataStore) -> str:
    """Return sentences that name a study's missing files, their addresses and their folder."""
    return " ".join(
        f"There is no {source.name}. Put it in {store.folders[0]} (from {source.mirrors[0]})."
        for source in inputs.missing
    )
