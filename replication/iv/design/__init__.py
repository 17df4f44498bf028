"""Terms and a source of data to the sample, as blocks of rows."""
