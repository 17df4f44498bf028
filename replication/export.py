"""Write the analysis samples as Stata files, with a codebook and each model's variables."""

import re
from collections.abc import Iterable, Iterator
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from mr2sls.commands import say
from mr2sls.errors import InputError
from replication.atomic import Writer, write_all
from replication.data.codebook import Variable, codebook
from replication.data.store import DataStore
from replication.samples import how_to_get, read_inputs
from replication.studies.columns import columns
from replication.studies.study import Settings, Specification

#: Stata cuts a longer label.
_LONGEST_LABEL = 80


class Model(NamedTuple):
    """A line of specifications.csv. Each list of variables is separated by spaces."""

    exhibit: str
    panel: str
    row: str
    file: str
    outcome: str
    covariates: str
    endogenous: str
    instruments: str
    cluster: str


class StataFile:
    """One sample, to which each model adds its dummies and products."""

    def __init__(self, study: str, sample: str, data: pd.DataFrame) -> None:
        self.name = f"{study}_{sample.replace('-', '_')}.dta"
        self._given = codebook(study)
        self._variables = {name: self._given[name] for name in data}
        self._columns = {name: _compact(data[name]) for name in data}

    def add(self, specification: Specification) -> Model:
        """Add the columns of a model, and return their names."""
        outcome, covariates, *others = columns(specification.formula, specification.data)
        roles = [covariates.drop(columns="Intercept"), *others]
        lists = (" ".join(self._add_column(role[term]) for term in role) for role in roles)
        cluster = specification.cluster or ""
        return Model._make([*specification.place, self.name, outcome.name, *lists, cluster])

    def _add_column(self, values: pd.Series) -> str:
        names, parts = zip(*map(self._factor, str(values.name).split(":")), strict=True)
        name = "_".join(names)
        if name not in self._columns:
            self._columns[name] = _compact(values)
            meaning = " * ".join(part.meaning for part in parts)
            formula = " * ".join(part.values for part in parts)
            label = meaning if len(meaning) <= _LONGEST_LABEL else formula
            self._variables[name] = Variable(label, formula)
        return name

    def _factor(self, text: str) -> tuple[str, Variable]:
        """Return a name for a factor as formulaic writes it, its meaning and its formula."""
        if square := re.fullmatch(r"I\((\w+) \*\* 2\)", text):
            meaning = self._given[square[1]].meaning
            return f"{square[1]}_sq", Variable(f"({meaning})^2", f"{square[1]}^2")
        if dummy := re.match(r"C\((\w+)\)\[(?:T\.)?(.+?)(?:\.0)?\]|I\((\w+) == (\d+)\)", text):
            variable, level = filter(None, dummy.groups())
            suffix = level if level.isdigit() else "_" + re.sub(r"\W+", "_", level.lower())
            meaning = f"{self._given[variable].meaning} is {level}"
            return variable + suffix, Variable(meaning, f"({variable} == {level})")
        return text, Variable(self._given[text].meaning, text)

    def codebook(self) -> Iterator[dict[str, object]]:
        """Yield a line for each variable. Its range and mean let a reader check their import."""
        for name, variable in self._variables.items():
            line: dict[str, object] = {"file": self.name, "variable": name, **variable._asdict()}
            if (values := self._columns[name]).dtype != "category":
                line |= {"minimum": values.min(), "maximum": values.max(), "mean": values.mean()}
            yield line

    def write(self, path: Path) -> None:
        labels = {name: variable.meaning for name, variable in self._variables.items()}
        frame = pd.DataFrame(self._columns)
        frame.to_stata(path, write_index=False, variable_labels=labels, version=118)


def export(
    studies: Iterable[str], store: DataStore, settings: Settings, folder: Path
) -> tuple[list[str], bool]:
    """Write the files. Return their names, and whether all the studies' samples are among them."""
    files, models, is_whole = [], [], True
    # The simulation draws from the sample of Table 2, and its model is among those of the text.
    for study in dict.fromkeys(name.replace("simulation", "angrist_evans") for name in studies):
        say(f"{study}: exporting")
        inputs = read_inputs(study, store)
        if inputs.missing:
            is_whole = False
            say(f"{study}: {how_to_get(inputs, store)}")
        if not inputs.samples:
            continue
        script = import_module(f"replication.studies.{study}")
        fitted = script.estimate(inputs.samples, settings).specifications
        for sample, data in inputs.samples.items():
            files.append(file := StataFile(study, sample, data))
            models += [file.add(each) for each in fitted if each.data is data]
    if not files:
        raise InputError("There are no microdata, so nothing was exported.")
    writers: dict[str, Writer] = {file.name: file.write for file in files}
    lines = [line for file in files for line in file.codebook()]
    for name, table in {"codebook.csv": lines, "specifications.csv": models}.items():
        writers[name] = partial(pd.DataFrame(table).to_csv, index=False, float_format="%.8g")
    write_all(folder, writers, "--export")
    return list(writers), is_whole


def _compact(values: pd.Series) -> pd.Series:
    """Return whole numbers in the fewest bytes, and leave all others their double precision."""
    if values.dtype == "category":
        return values.cat.remove_unused_categories()
    is_whole = (values % 1 == 0).all()
    return pd.to_numeric(values.astype(int), downcast="integer") if is_whole else values
