"""Decide which categorical factors leave a level out, so that no term repeats those before it.

A categorical factor spans the constant and its contrasts, so a term spans one piece for each set
of its categorical factors. The pieces that no earlier term spanned are joined again where they
can be. This is patsy's and formulaic's rule, whose own code takes minutes on ten factors.
"""

from collections.abc import Container
from itertools import product

from replication.errors import InputError
from replication.iv.formula.expressions import Expression
from replication.iv.formula.model import Term, term_name
from replication.iv.formula.syntax import shortened

#: A term's factors, each with whether it leaves a level out.
Part = tuple[tuple[Expression, bool], ...]

#: Each piece is at least one column, so this is far more than a design may have.
_MAX_PIECES = 2**14


def full_rank_parts(
    terms: tuple[Term, ...], categorical: Container[Expression]
) -> list[list[Part]]:
    """For each term, the parts that it adds. A set of factors is held as bits."""
    bits: dict[Expression, int] = {}
    spanned: set[int] = set()
    parts = []
    for term in terms:
        own = [(f, bits.setdefault(f, 1 << len(bits)), f in categorical) for f in term]
        crossed = [bit for _, bit, kind in own if kind]
        if max(2 ** len(crossed), len(spanned)) > _MAX_PIECES:
            raise InputError(
                f"Too many categorical variables are crossed, as in {shortened(term_name(term))!r}"
                f": the design would have over {_MAX_PIECES:,} columns. Cross fewer of them, or "
                "make one column of the combinations that occur."
            )
        numeric = sum(bit for _, bit, kind in own if not kind)
        pieces = (numeric + sum(chosen) for chosen in product(*((bit, 0) for bit in crossed)))
        new = sorted((piece for piece in pieces if piece not in spanned), key=int.bit_count)
        spanned.update(new)
        parts.append(
            [
                tuple((f, kind and not bit & full) for f, bit, kind in own if bit & piece)
                for piece, full in _joined(new, crossed)
            ]
        )
    return parts


def _joined(pieces: list[int], crossed: list[int]) -> list[tuple[int, int]]:
    """Each part's factors, and those of them that keep all their levels.

    A part with a factor's contrasts and the same part without it are one with all its levels.
    """
    parts: dict[tuple[int, int], int] = {}
    for order, piece in enumerate(pieces):
        full = 0
        while partners := [b for b in crossed if b & piece & ~full and (piece - b, full) in parts]:
            _, bit = min((parts[piece - b, full], b) for b in partners)
            del parts[piece - bit, full]
            full |= bit
        parts[piece, full] = order
    return list(parts)
