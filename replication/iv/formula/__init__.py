"""Text to terms: the formula language, the options that name columns, and their checks."""
