"""Read Parquet files and folders, which have types of their own, in `batches` of rows."""
