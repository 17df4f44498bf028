"""Find the user's names among those in a file, whose letter case and spacing may differ."""

import unicodedata
from collections.abc import Collection, Iterable, Sequence

from mr2sls.errors import InputError, listing, unknown_column

#: A message shows this many characters of a name. With the wrong delimiter, it is a whole line.
_LONGEST_SHOWN = 200


def normalize_name(name: object) -> str:
    """Return a name as it is compared: trimmed, in Unicode NFC, and with single spaces."""
    return " ".join(unicodedata.normalize("NFC", str(name)).split())


def count_matches(wanted: Iterable[str], names: Iterable[str]) -> tuple[int, int]:
    """Count the wanted names among the normalized `names`: in any letter case, and exactly."""
    wanted, names = set(map(normalize_name, wanted)), set(names)
    folded = set(map(str.casefold, names))
    return sum(name.casefold() in folded for name in wanted), len(wanted & names)


def find_column(column: str, names: Sequence[str], wanted: Collection[str], where: str) -> int:
    """Return a column's position among `names`, by its exact name or else in another letter case.

    `wanted` holds all the columns that the model uses, and `where` names the file for a message.
    """
    found = [at for at, name in enumerate(names) if name == column]
    found = found or _in_another_case(column, names, wanted, where)
    if not found:
        raise unknown_column(column, [name[:_LONGEST_SHOWN] for name in names if name], where)
    if len(found) > 1:
        raise InputError(
            f"The name {names[found[0]]!r} heads both column {found[0] + 1} and column "
            f"{found[1] + 1} of {where}. Rename one of them."
        )
    return found[0]


def find_sheets(names: Collection[str], sheet: str) -> list[str]:
    """Return the names that --sheet can mean: exactly, or else in another letter case."""
    sheet = normalize_name(sheet)
    exact = [name for name in names if normalize_name(name) == sheet]
    return exact or [name for name in names if normalize_name(name).casefold() == sheet.casefold()]


def _in_another_case(
    column: str, names: Sequence[str], wanted: Collection[str], where: str
) -> list[int]:
    """Return the positions that have this name in another case, or refuse if that is ambiguous.

    A name that the model uses exactly is left out, so a model with d and D never reads one twice.
    """
    folded = column.casefold()
    found = [
        at for at, name in enumerate(names) if name.casefold() == folded and name not in wanted
    ]
    if len(spellings := {names[at] for at in found}) > 1:
        raise InputError(
            f"There is no column {column!r} in {where}, and each of {listing(sorted(spellings))} "
            "could be meant. Spell the name exactly as the file does."
        )
    rivals = {name for name in wanted if name.casefold() == folded} - set(names)
    if found and len(rivals) > 1:
        raise InputError(
            f"{listing(sorted(rivals))} could each mean the column {names[found[0]]!r} of "
            f"{where}. Spell the name exactly as the file does."
        )
    return found
