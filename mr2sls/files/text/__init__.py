"""Read tables that are laid out as text.

`delimited` reads CSV and its kin. `table_finder` finds the header and the body among titles and
notes, in a text file or in an Excel sheet.
"""
