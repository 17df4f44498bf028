"""The command `mr2sls fit`, and the exit codes and messages that every command shares."""

import sys

OK, DISAGREES, UNUSABLE = 0, 1, 2


def say(message: str) -> None:
    """Progress, warnings and errors go to standard error, and results to standard output."""
    print(message, file=sys.stderr, flush=True)
