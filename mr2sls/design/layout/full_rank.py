"""Decide which categorical factors leave out a base level, so that no term repeats another.

A categorical factor spans the constant and its contrasts. So the term a:b spans four *pieces*: the
constant, the contrasts of a, those of b, and their products. The pieces that no earlier term
spanned are kept, and joined into as few *parts* as possible. This is the rule of patsy and
formulaic, whose own code takes minutes on ten factors.

Here each factor is one bit, and a set of factors is the integer that has those bits.
"""

from collections.abc import Container, Iterator
from itertools import product

from mr2sls.errors import InputError
from mr2sls.formula.expressions import Expression
from mr2sls.formula.model import Term, term_name
from mr2sls.formula.syntax import shortened

#: A part is some of a term's factors, each with whether it is *reduced*: it leaves a level out.
Part = tuple[tuple[Expression, bool], ...]

#: Each piece is at least one column, so this is far more than a design may have.
_MAX_PIECES = 2**14


def full_rank_parts(
    terms: tuple[Term, ...], categorical: Container[Expression]
) -> list[list[Part]]:
    """Return for each term the parts that it adds to the span of the terms before it."""
    bits: dict[Expression, int] = {}
    spanned: set[int] = set()
    parts = []
    for term in terms:
        bit_of = {factor: bits.setdefault(factor, 1 << len(bits)) for factor in term}
        crossed = [bit for factor, bit in bit_of.items() if factor in categorical]
        if max(2 ** len(crossed), len(spanned)) > _MAX_PIECES:
            raise _too_many_crossed(term)
        pieces = _pieces(sum(bit_of.values()), crossed)
        new = sorted((piece for piece in pieces if piece not in spanned), key=int.bit_count)
        spanned.update(new)
        parts.append(
            [
                _as_part(bit_of, piece, reduced=sum(crossed) & ~full)
                for piece, full in _joined(new, crossed)
            ]
        )
    return parts


def _pieces(term: int, crossed: list[int]) -> Iterator[int]:
    """Yield the term without each subset of its categorical factors."""
    for left_out in product(*((0, bit) for bit in crossed)):
        yield term - sum(left_out)


def _as_part(bit_of: dict[Expression, int], piece: int, reduced: int) -> Part:
    return tuple((factor, bool(bit & reduced)) for factor, bit in bit_of.items() if bit & piece)


def _too_many_crossed(term: Term) -> InputError:
    return InputError(
        f"Too many categorical variables are crossed, as in {shortened(term_name(term))!r}: the "
        f"design would have over {_MAX_PIECES:,} columns. Cross fewer of them, or make one column "
        "of the combinations that occur."
    )


def _joined(pieces: list[int], crossed: list[int]) -> list[tuple[int, int]]:
    """Join pieces into parts, and return each one's factors and those that keep all levels.

    A piece with a factor's contrasts and the same piece without that factor join into one part, in
    which the factor has all its levels.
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
