"""Collect the warnings that depend on the data's values, when the data come in several parts."""

from dataclasses import dataclass

from mr2sls.errors import EstimationWarning, Warnings


@dataclass(frozen=True)
class DataWarnings:
    """The warnings from some of the rows. Adding two gives the warnings for the rows of both.

    Most warnings hold if any part of the data gives them. One that says "no row has this text"
    holds only if no part has the text, so a part that has it lists that warning as `refuted`.
    """

    issued: Warnings = ()
    refuted: frozenset[EstimationWarning] = frozenset()

    def __add__(self, other: "DataWarnings") -> "DataWarnings":
        issued = tuple(dict.fromkeys(self.issued + other.issued))
        return DataWarnings(issued, self.refuted | other.refuted)

    def final(self) -> Warnings:
        """Return the warnings that hold, once all the parts have been added."""
        return tuple(
            warning for warning in dict.fromkeys(self.issued) if warning not in self.refuted
        )
