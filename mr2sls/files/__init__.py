"""Read a user's data file into columns. This folder knows nothing of the paper or of estimation.

`reading.OpenFile` is the entry point. It looks up the file's extension in `formats`, and that
format's module opens the file as one `StoredTable` for each sheet or data frame. The wanted columns
are loaded as they are stored, and `cells` then gives each its type, by the same rules for
every format.

Parquet takes another route, because it has types of its own and is read in batches: see `parquet`.
"""

from mr2sls.files.options import ReadOptions
from mr2sls.files.reading import DataFile, OpenFile, column_names, read_table

__all__ = ["DataFile", "OpenFile", "ReadOptions", "column_names", "read_table"]
