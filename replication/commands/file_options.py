"""The flags that say how to read a file, and their use. `--help` imports this, so it is light."""

import argparse
from collections.abc import Callable
from dataclasses import fields
from typing import TYPE_CHECKING, Any

from replication.errors import InputError

if TYPE_CHECKING:
    from replication.iv.formula.model import Model


def describe_reading(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("reading the file, where it is ambiguous").add_argument
    add("--encoding", metavar="NAME", help="such as utf-8 or cp1252")
    add("--delimiter", metavar="CHAR", help="one character, or tab, or space")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: . or ,")
    add("--header-row", type=at_least(1), metavar="N", help="the row that has the column names")
    add("--skip-rows", type=at_least(0), metavar="N", help="rows of descriptions under the header")
    add("--sheet", metavar="NAME", help="the Excel sheet, R data frame or SAS transport member")
    add("--na", action="append", metavar="TEXT", help="a further text for missing; repeatable")


def read_data(arguments: argparse.Namespace, model: "Model") -> Any:
    """A data frame, or for Parquet the path, which any estimator but UJIVE streams."""
    from replication.commands.columns import read_columns
    from replication.files import ReadOptions
    from replication.files.parquet import ParquetTable
    from replication.files.parquet_folder import is_parquet

    options = {field.name: getattr(arguments, field.name) for field in fields(ReadOptions)}
    options["na"] = tuple(options["na"] or ())
    if not is_parquet(arguments.file):
        return read_columns(arguments.file, model, ReadOptions(**options))
    if given := [name for name, value in options.items() if value not in (None, ())]:
        raise InputError(f"--{given[0].replace('_', '-')} does not apply to Parquet. Leave it out.")
    if arguments.estimator == "ujive":
        return ParquetTable(arguments.file, model.variables).whole()
    return arguments.file


def at_least(least: int) -> Callable[[str], int]:
    def whole_number(text: str) -> int:
        if not text.isdecimal() or int(text) < least:
            raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from {least} up")
        return int(text)

    return whole_number
