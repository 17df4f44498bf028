"""The flags that say how to read a file. `--help` imports this, so it is light."""

import argparse
from collections.abc import Callable


def describe_reading(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("how to read the file, if that is ambiguous").add_argument
    add("--encoding", metavar="NAME", help="the text encoding, such as utf-8 or cp1252")
    add(
        "--delimiter",
        metavar="CHAR",
        help="what separates the cells: one character, or the word tab or space",
    )
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: . or ,")
    add("--header-row", type=at_least(1), metavar="N", help="the row that has the column names")
    add(
        "--skip-rows",
        type=at_least(0),
        metavar="N",
        help="skip N rows of descriptions under the header",
    )
    add("--sheet", metavar="NAME", help="the Excel sheet, R data frame or SAS transport member")
    add(
        "--na",
        action="append",
        metavar="TEXT",
        help="also read TEXT as a missing value; you can repeat this flag",
    )


def at_least(least: int) -> Callable[[str], int]:
    def whole_number(text: str) -> int:
        if not text.isdecimal() or int(text) < least:
            raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of at least {least}")
        return int(text)

    return whole_number
