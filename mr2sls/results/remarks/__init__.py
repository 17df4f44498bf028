"""Decide on, word and issue the notes and warnings that a result holds."""
