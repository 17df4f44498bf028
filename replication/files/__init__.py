"""A user's file to columns. It knows nothing of the paper or of estimation.

`reading` picks the format's module, which opens the file as one `Table` for each sheet or data
frame in it. `cell_types` then gives each column its type, by the same rules for every format.
"""

from replication.files.options import ReadOptions
from replication.files.reading import column_names, read_table

__all__ = ["ReadOptions", "column_names", "read_table"]
