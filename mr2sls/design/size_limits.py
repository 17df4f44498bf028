"""The limits on a design's size, and the error that says how to get within them."""

from mr2sls.errors import InputError
from mr2sls.formula.model import Model, Term, term_name

#: A design may have this many columns. Time grows with the cube of their number.
MAX_COLUMNS = 2500
#: A wide design may have this many dummy instruments besides, counting empty cells.
MAX_DUMMIES = 500_000
#: The basis times the columns may be this many numbers, which is 2 GB for each working copy.
MAX_BASIS_COEFS = 250_000_000


def too_many_columns(
    model: Model, term: Term, columns: int, total: int | None = None
) -> InputError:
    """Return the error for a design that is too large, with the remedy that suits its cause.

    `term` is the widest term or a factor of it, and gives that many `columns`. `total` is the width
    of the whole design, if that is known.
    """

    def among(terms: tuple[Term, ...]) -> bool:
        return any(set(term) <= set(other) for other in terms)

    if total and 10 * columns < total:  # no one term is the cause
        roles = {"covariates": model.covariates, "instruments": model.instruments}
        role = max(roles, key=lambda name: len(roles[name]))
        return InputError(
            f"The design has {total:,} columns, but the limit is {MAX_COLUMNS:,}. The {role} alone "
            f"are {len(roles[role]):,} terms. Use fewer terms. To get only the products of pairs, "
            "write (a + b + c)**2."
        )
    if among(model.instruments) and term not in model.covariates:
        remedy = (
            f"tsls, liml and ujive take {MAX_DUMMIES:,} dummy instruments in addition. These "
            "columns are instruments, so use fewer of them or merge their categories."
        )
    elif among(model.endogenous) and term not in model.covariates:
        remedy = "These columns are endogenous regressors, so merge their categories."
    else:
        remedy = "If it is a fixed effect, take it out of the formula and pass it as absorb."
    whole = f"The design has {total:,} columns. " if total else ""
    return InputError(
        f"{whole}{term_name(term)!r} alone gives {columns:,} columns, but a design may have at "
        f"most {MAX_COLUMNS:,} in all. {remedy}"
    )
