"""Split a SAS transport file into its members, and find where each member's rows end."""

import io
import re
from pathlib import Path

from mr2sls.errors import DamagedFileError, EstimationWarning, InputError, Warnings

_RECORD = 80
_HEADER = re.compile(rb"HEADER RECORD\*{7}(LIBRARY |LIBV8   |MEMBER  |MEMBV8  )HEADER RECORD!{7}")
#: What comes before the rows in version 5. Version 8 has another, which gives their number.
_ROWS_HEADER = re.compile(rb"HEADER RECORD\*{7}OBS {5}HEADER RECORD!{7}")
_NAME_LENGTHS = {b"MEMBER  ": 8, b"MEMBV8  ": 32}


def members(path: Path) -> list[tuple[str, io.BytesIO]]:
    """Return each member's name, and its bytes as a transport file of its own.

    A member states no row count, so pyreadstat would take the next member for more of its rows.
    """
    data = path.read_bytes()
    if data.startswith(b"**COMPRESSED**"):
        raise InputError(
            "This file was written by PROC CPORT, which only SAS reads. In SAS, save it as "
            ".sas7bdat or with the XPORT engine."
        )
    if len(data) % _RECORD:  # the only sign of a cut
        raise DamagedFileError("its last record is incomplete")
    headers = [found for found in _HEADER.finditer(data) if found.start() % _RECORD == 0]
    if not headers:
        raise DamagedFileError("it lacks the header")
    ends = [found.start() for found in headers[1:]] + [len(data)]
    library, found = b"", []
    for header, end in zip(headers, ends, strict=True):
        part = data[header.start() : end]
        if header[1] in _NAME_LENGTHS:
            name = part[2 * _RECORD + 8 :][: _NAME_LENGTHS[header[1]]]
            found.append((name.decode("latin-1").strip(" \0"), io.BytesIO(library + part)))
        else:
            library = part
    return found


def without_padding(member: bytes, rows: int, width: int) -> tuple[int, Warnings]:
    """Return how many of the `rows` that were read are data, and a warning if that is unsure.

    The last record should be filled up with blanks. Zero bytes there would read as rows of zeros.
    """
    last = member[-_RECORD:]
    zeros = min(len(last) - len(last.rstrip(b"\0")), _RECORD - 1)
    header = _ROWS_HEADER.search(member)
    left_over = len(member) - header.start() - _RECORD - rows * width if header else zeros
    if (doubtful := (zeros - left_over) // max(width, 1)) <= 0:
        return rows, ()
    # Zero bytes that are left over after the last whole row prove that the writer pads with zeros.
    message = (
        f"The last {doubtful} row(s) hold only zero bytes, so they may be padding and not data. "
        f"They were {'left out' if left_over else 'kept'}. Check the number of observations."
    )
    warning = EstimationWarning(message, code="padding_rows")
    return rows - doubtful if left_over else rows, (warning,)
