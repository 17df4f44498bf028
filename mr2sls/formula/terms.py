"""Expand one side of a formula into terms, and warn where the text may mean something else.

formulaic parses the text into a tree. The tree is expanded here, because formulaic's own expansion
has no bound on its size and does not report what it left out.
"""

import ast
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import chain
from typing import Any, NamedTuple

from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.types import ASTNode

from mr2sls.errors import EstimationWarning, InputError, Warnings, listing, quote_name
from mr2sls.formula import limits
from mr2sls.formula.expressions import Expression
from mr2sls.formula.factors import parse_expression
from mr2sls.formula.model import IfNumeric, Term
from mr2sls.formula.syntax import QUOTED, mask_nested, regroup_logic, shortened
from mr2sls.formula.syntax_hints import quoted_name_hint, syntax_hints

FORM = "Write it as 'y ~ covariates + [endogenous ~ instruments]'."

#: Terms by their set of factors, each with those factors in the order first written.
Terms = dict[frozenset[str], tuple[str, ...]]


@dataclass(frozen=True)
class Side:
    """One side of a formula, such as the instruments, after its products have been expanded."""

    terms: tuple[Term, ...]  #: They are in the order written, with any intercept first.
    implied: frozenset[frozenset[Expression]]  #: The terms that came with a product, as a with a*b.
    # `Model` has these three fields too.
    warnings: Warnings
    warnings_if_numeric: tuple[IfNumeric, ...]
    not_removed: frozenset[str]


def malformed(text: str, reason: str) -> InputError:
    """Return the error for text that cannot be parsed, with a hint if it looks like Stata or R."""
    remedy = syntax_hints(text, terms=True) or f" {FORM}"
    return InputError(
        f"The formula is malformed at {shortened(text)!r}: {shortened(reason)}.{remedy}"
    )


@lru_cache(maxsize=64)  # for the same small fit in a loop
def parse_side(text: str, role: str, *, intercept: bool) -> Side:
    """Expand one side of a formula. `role` is what messages call it, such as "instruments"."""
    text = text.strip()
    for power in re.finditer(r"([\w.]+)\s*(\*\*|\^)\s*(-?[\w.]*)", mask_nested(text)):
        # x**2 is x:x, which is x, and would silently leave the square out.
        base, exponent = (text[slice(*power.span(group))] for group in (1, 3))
        if base[0] != "(" or "+" not in base:
            raise malformed(text, f"{power[2]} is not a power here; write I({base}**{exponent})")
    names = _Backticks()
    safe = _chains_in_braces(names.hide(text)) or ("1" if intercept else "0")
    parser = DefaultFormulaParser(include_intercept=intercept, feature_flags=set())
    try:
        return _Expansion(text, role, names).side(parser.get_ast(safe))
    except (FormulaicError, SyntaxError, AttributeError, KeyError) as error:
        raise malformed(text, names.restore(str(error)).split("\n")[0].rstrip(".")) from error
    except (RecursionError, MemoryError):  # how Python's parser refuses the code in a factor
        raise limits.too_deep(text) from None


def _chains_in_braces(text: str) -> str:
    """Mark code such as np.log(x).fillna(0) as one factor, which formulaic would cut in two."""
    if ")." not in text:
        return text
    masked = mask_nested(text)

    def marked(found: re.Match[str]) -> str:
        start, piece = found.start(), text[slice(*found.span())]
        if any(masked[start + at.end() - 1] == "." for at in re.finditer(r"\)\.", piece)):
            return f"{{{piece}}}"
        is_group = piece[0] + piece[-1] == "()"
        return f"({_chains_in_braces(piece[1:-1])})" if is_group else piece

    return re.sub(r"[\w.]+", marked, masked)


class _Backticks(list[str]):
    """The names in backticks, which are hidden from formulaic behind placeholders.

    formulaic fails on a name such as `class`, and restores `g` wherever that letter is, as in
    np.lo`g`.
    """

    def hide(self, text: str) -> str:
        """Replace each name in backticks by a placeholder."""
        return QUOTED.sub(self._placeholder, text)

    def restore(self, code: str) -> str:
        """Put the names back in place of their placeholders."""
        return re.sub(r"__name(\d+)__", lambda found: f"`{self[int(found[1])]}`", code)

    def _placeholder(self, quoted: re.Match[str]) -> str:
        if not quoted[0].startswith("`"):
            return quoted[0]
        if (name := quoted[0][1:-1]) in ("0", "1"):  # a term of that name would be the intercept
            return f"Q({name!r})"
        self.append(name)
        before, after = quoted.string[: quoted.start()][-1:], quoted.string[quoted.end() :][:1]
        return f"{' ' * before.isalnum()}__name{len(self) - 1}__{' ' * after.isalnum()}"


class _Token(NamedTuple):
    """A factor as formulaic's parser found it."""

    kind: str  #: It is "name", "python" or "value".
    text: str  #: The factor as the names of coefficients spell it.
    typed: str  #: Python code as the user typed it.


@dataclass
class _Sum:
    """A sum of terms, which is the value of a part of the formula."""

    terms: Terms
    degrees: Counter[str]  #: The highest power that each factor would have in arithmetic.

    def add(self, other: "_Sum") -> "_Sum":
        """Add the other's terms in place, as copying would take quadratic time in a long sum."""
        for key, term in other.terms.items():
            self.terms.setdefault(key, term)
        for factor, degree in other.degrees.items():
            self.degrees[factor] = max(self.degrees[factor], degree)
        return self


@dataclass
class _Expansion:
    """The state while one side's tree is expanded. Factors are held by their text."""

    text: str
    role: str
    names: _Backticks
    products: int = 0  #: The work done so far, which is limited.
    tokens: dict[str, _Token] = field(default_factory=dict)
    implied: set[frozenset[str]] = field(default_factory=set)
    warnings: list[EstimationWarning] = field(default_factory=list)
    not_removed: set[str] = field(default_factory=set)
    #: For each factor in a sum that was raised to a power, it has all the factors of that sum.
    raised: dict[str, tuple[str, ...]] = field(default_factory=dict)
    ratios: list[tuple[str, str]] = field(default_factory=list)  #: The a and b of each a/b.

    def side(self, root: Any) -> Side:
        """Expand formulaic's tree, and parse the code of each factor that remains."""
        whole = self._evaluate(root) if root is not None else _Sum({}, Counter())
        factors = {key: self._factor(key) for key in dict.fromkeys(chain(*whole.terms.values()))}
        terms = [tuple(factors[key] for key in term) for term in whole.terms.values()]
        implied = (frozenset(map(factors.__getitem__, t)) for t in self.implied & set(whole.terms))
        return Side(
            tuple(sorted(terms, key=bool)),
            frozenset(implied),
            tuple(self.warnings),
            (*self._power_warnings(factors, whole.degrees), *self._ratio_warnings(factors)),
            frozenset(self.not_removed),
        )

    def _evaluate(self, root: Any) -> _Sum:
        """Evaluate the tree without recursion, as a sum of thousands of terms is that deep."""
        pending, values = [(root, False)], list[_Sum]()
        while pending:
            node, ready = pending.pop()
            if not isinstance(node, ASTNode):
                values.append(self._leaf(node))
            elif not ready:
                pending += [(node, True), *((arg, False) for arg in reversed(list(node.args)))]
            else:
                operands = [values.pop() for _ in node.args][::-1]
                values.append(self._apply(node.operator.symbol, operands))
                if len(values[-1].terms) > limits.MAX_TERMS:
                    raise limits.too_many_terms(self.text, self.role)
        return values[0]

    def _leaf(self, parsed: Any) -> _Sum:
        """Return the sum that holds just this factor, or just the intercept."""
        if parsed.token == "1":
            return _Sum({frozenset(): ()}, Counter())
        kind, key, typed = parsed.kind.value, self.names.restore(parsed.token), ""
        if kind == "python":
            typed = parsed.source[parsed.source_start : parsed.source_end + 1].removeprefix("{")
        elif re.fullmatch("`[^`]*`", key):
            key = key[1:-1]
        token = _Token(kind, key, self.names.restore(typed))
        if kind == "python" and (regrouped := regroup_logic(token.typed)):
            key = ast.unparse(regrouped)  # formulaic names a & b == 0 and (a & b) == 0 alike
        self.tokens.setdefault(key, token)
        return _Sum({frozenset([key]): (key,)}, Counter([key]))

    def _apply(self, symbol: str, operands: list[_Sum]) -> _Sum:
        """Apply one operator of the formula. The left operand may be changed, and is used up."""
        if not operands:
            raise SyntaxError("a dot is not a term")
        left, right = operands if len(operands) == 2 else (_Sum({}, Counter()), operands[0])
        if symbol in ("+", "~"):
            return left.add(right)
        if symbol == "-":
            return self._remove(left, right)
        if symbol in ("**", "^"):
            return self._power(left, right)
        if symbol == "in":  # b %in% a is a/b
            left, right = right, left
        if symbol == ":":
            terms = self._product(left.terms, right.terms)
        elif symbol == "*":
            terms = _union(left.terms, right.terms, self._product(left.terms, right.terms))
            self.implied.update(left.terms, right.terms)
        else:
            terms = self._nest(left, right, may_mean_ratio=symbol == "/")
        left.degrees.update(right.degrees)
        return _Sum(terms, left.degrees)

    def _remove(self, left: _Sum, right: _Sum) -> _Sum:
        """Expand a - b, and warn of any term of b that was not there. An intercept need not be."""
        absent = [term for key, term in right.terms.items() if left.terms.pop(key, None) is None]
        if names := [":".join(term) for term in absent if term]:
            last = ":".join(next(reversed(left.terms.values()), ())) or "a"
            message = (
                f"The minus sign before {listing(names)} removed nothing. It only removes a term "
                f"from the {self.role} to its left, and never across the bracket. The model was "
                "fitted without that part. For a range of variables, name each one with +. For a "
                f"difference, write I({last} - {names[0]}). For a name with a hyphen, use "
                f"backticks: `{last}-{names[0]}`."
            )
            self.warnings.append(EstimationWarning(message, code="nothing_removed"))
            self.not_removed.update(names)
        return left

    def _nest(self, outer: _Sum, inner: _Sum, may_mean_ratio: bool) -> Terms:
        """Expand a/b, which is a + a:b. With several terms in a, b is crossed with all of them."""
        self.products += sum(map(len, outer.terms))
        common = tuple(dict.fromkeys(chain(*outer.terms.values())))
        self.implied.update(outer.terms)
        if may_mean_ratio and common and inner.degrees:
            self.ratios.append((common[-1], next(iter(inner.degrees))))
        return _union(outer.terms, self._product({frozenset(common): common}, inner.terms))

    def _product(self, left: Terms, right: Terms) -> Terms:
        """Expand a:b, which crosses each term on the left with each on the right."""
        terms: Terms = {}
        for ours, first in left.items():
            # A term of hundreds of factors costs as much as many short ones.
            self.products += len(right) * (1 + len(ours) // 16)
            if self.products > limits.MAX_PRODUCTS or len(terms) > limits.MAX_TERMS:
                raise limits.too_many_terms(self.text, self.role)
            for theirs, second in right.items():
                if (key := ours | theirs) not in terms:
                    terms[key] = tuple(dict.fromkeys(first + second))
        return terms

    def _power(self, base: _Sum, exponent: _Sum) -> _Sum:
        """Expand (a + b)**n, which gives the products of up to n of the terms."""
        digits = "+".join(":".join(term) or "1" for term in exponent.terms.values())
        if not re.fullmatch(r"[1-9]\d{0,99}", digits):
            raise SyntaxError("the power of a sum of terms must be a whole number of at least 1")
        terms = base.terms
        for _ in range(min(int(digits), len(base.terms)) - 1):  # higher powers add no term
            terms = self._product(terms, base.terms)
        self.implied.update(base.terms)
        self.raised |= dict.fromkeys(base.degrees, tuple(base.degrees))
        return _Sum(terms, Counter({key: n * int(digits) for key, n in base.degrees.items()}))

    def _factor(self, key: str) -> Expression:
        token = self.tokens[key]
        if token.kind == "value" and (hint := quoted_name_hint(key)):
            raise InputError(f"{key} is not a term. {hint}")
        if token.kind == "value":
            raise SyntaxError(f"the constant {key} is not a term; put arithmetic inside I()")
        if token.kind == "name":
            return Expression.column(token.text)
        return parse_expression(token.text, token.typed)

    def _code(self, key: str) -> str:
        """Return a factor as it would be written inside I(), for a message."""
        if self.tokens[key].kind == "name":
            return quote_name(key)
        return key if re.fullmatch(r"[\w.]+\(.*\)", key) else f"({key})"

    def _power_warnings(
        self, factors: dict[str, Expression], degrees: Counter[str]
    ) -> Iterator[IfNumeric]:
        """Warn of x*x and (x + z)**2, which give no square, unless the formula adds it anyway."""

        def lacking(key: str) -> list[str]:
            powers = (f"I({self._code(key)}**{n})" for n in sorted({2, degrees[key]}))
            return [power for power in powers if power.replace("**", " ** ") not in factors]

        for key in factors:
            if degrees[key] < 2 or not lacking(key):
                continue
            # One warning serves a whole sum. With a categorical in it, it has no arithmetic power.
            together = [other for other in self.raised.get(key, [key]) if other in factors]
            powers = list(chain(*map(lacking, together[:3]))) or lacking(key)
            warning = EstimationWarning(
                f"A variable crossed with itself gives the same variable, so the {self.role} have "
                f"no power of {listing(together)}. To include a power, add {' or '.join(powers)}. "
                "If you want only interactions, write them as a*b or a:b.",
                code="no_power",
            )
            yield IfNumeric(warning, factors[key], tuple(factors[other] for other in together))

    def _ratio_warnings(self, factors: dict[str, Expression]) -> Iterator[IfNumeric]:
        """Warn of x/z, which nests z in x and is no ratio."""
        for top, bottom in self.ratios:
            if top in factors and bottom in factors:
                a, b = self._code(top), self._code(bottom)
                warning = EstimationWarning(
                    f"{a}/{b} nests one term in the other, and was fitted as {a} + {a}:{b}. If "
                    f"you mean that, write it that way. For a ratio, write I({a} / {b}).",
                    code="no_ratio",
                )
                yield IfNumeric(warning, factors[top], (factors[bottom],))


def _union(*parts: Terms) -> Terms:
    """Join sets of terms. A term that is repeated keeps its first spelling."""
    terms: Terms = {}
    for key, term in chain(*(part.items() for part in parts)):
        terms.setdefault(key, term)
    return terms
