"""What each variable of the analysis samples means."""

import csv
from functools import cache
from importlib import resources
from typing import NamedTuple


class Variable(NamedTuple):
    meaning: str
    values: str


@cache
def codebook(study: str) -> dict[str, Variable]:
    """Return a study's variables by name."""
    text = resources.files(__package__).joinpath("codebook.csv").read_text(encoding="utf-8")
    return {row[1]: Variable(*row[2:]) for row in csv.reader(text.splitlines()) if row[0] == study}
