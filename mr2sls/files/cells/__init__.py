"""Decide what a file's cells mean: numbers, dates, text or missing. Start with `cell_types`."""
