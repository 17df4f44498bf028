"""A user's file to columns. It knows nothing of the paper or of estimation.

`reading` picks the format's module, which opens the file as one `StoredTable` for each sheet or
data frame in it. `cell_types` then gives each column its type, by the same rules for every format.
Parquet has types of its own, and `parquet` streams it.
"""

from replication.files.options import ReadOptions
from replication.files.reading import DataFile, OpenFile, column_names, read_table

__all__ = ["DataFile", "OpenFile", "ReadOptions", "column_names", "read_table"]
