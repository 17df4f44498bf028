"""Parse the objects in an R file, as section 1.8 of "R Internals" lays them out.

Vectors and lists are kept. Functions, environments and byte code are stepped over, and nothing is
run. The `rdata` package is not used because it stops at parts of fitted models, cuts descending
ranges short, and takes seconds over row names.
"""

import sys
from dataclasses import dataclass, field
from threading import Lock
from typing import Any

import numpy as np

from mr2sls.errors import DamagedFileError, signs_of_damage
from mr2sls.files.r.stream import NA_INTEGER, RStream, open_stream

# R's own codes for its types.
LOGICAL, INTEGER, REAL, TEXT, LIST = 10, 13, 14, 16, 19
_SYMBOL, _PAIRS, _ENVIRONMENT, _CALL, _STRING, _COMPLEX = 1, 2, 4, 6, 9, 15
_EXPRESSION, _BYTE_CODE, _POINTER, _WEAK_REFERENCE, _RAW, _S4 = 20, 21, 22, 23, 24, 25
_COMPACT, _REPEAT, _REPEATED, _REFERENCE = 238, 243, 244, 255
_LINKED = {_PAIRS, 3, 5, _CALL, 17}  # also a function, a promise and `...`
_BUILT_IN = {7, 8}
_ATTRIBUTED_CODE = {239, 240}
_PACKAGES = {247, 248, 249}  # written by name
_CONSTANTS = {241, 242, 250, 251, 252, 253, 254}  # such as NULL and the global environment
_VECTORS = {LOGICAL: "i4", INTEGER: "i4", REAL: "f8", _RAW: "u1"}
_HAS_ATTRIBUTES, _HAS_TAG = 1 << 9, 1 << 10
_DEPTH = 20_000  # a model's formula nests once for each of its terms
_CHANGING_THE_LIMIT = Lock()  # so that no thread takes another's raised limit for the user's


@dataclass
class RObject:
    """One object of R's, with its type code and its attributes."""

    kind: int
    #: It is an array, a list of strings or of objects, or for a linked list (name, object) pairs.
    value: Any = None
    attributes: dict[str, "RObject"] = field(default_factory=dict)

    def strings(self, attribute: str) -> list[str | None]:
        """Return an attribute that holds text, such as the names, or an empty list."""
        found = self.attributes.get(attribute)
        return found.value if found and found.kind == TEXT else []


def parse(data: bytes, encoding: str | None) -> RObject | dict[str, RObject]:
    """Return the one object of an .rds file, or a workspace's objects by name."""
    stream, workspace = open_stream(data)
    stream.encoding = encoding or stream.encoding
    reader = _ObjectParser(stream)
    with _CHANGING_THE_LIMIT, signs_of_damage(RecursionError):
        limit = sys.getrecursionlimit()
        try:
            sys.setrecursionlimit(max(limit, _DEPTH))
            return reader.named() if workspace else reader.item()
        finally:
            sys.setrecursionlimit(limit)


class _ObjectParser:
    """A parser that reads one object after another from a stream."""

    def __init__(self, stream: RStream) -> None:
        self.stream = stream
        self.seen: list[RObject] = []  # what a later reference may point to

    def named(self) -> dict[str, RObject]:
        """Read a linked list of named objects, such as attributes or a workspace."""
        pairs = self.item()
        return dict(pairs.value) if pairs.kind == _PAIRS else {}

    def item(self, flags: int | None = None) -> RObject:
        """Read the next object. Its `flags` are read first, unless the caller has read them."""
        flags = self.stream.integer() if flags is None else flags
        kind = flags & 255
        if kind == _REFERENCE:
            if not 0 < (number := flags >> 8 or self.stream.integer()) <= len(self.seen):
                raise DamagedFileError("it refers to an object that it does not contain")
            return self.seen[number - 1]
        if kind in _LINKED:
            return RObject(kind, self._pairs(flags))
        if kind == _COMPACT:
            description, state = self.item(), self.item()
            return RObject(*_expanded(description, state), self.named())
        node = RObject(kind)
        if kind in (_SYMBOL, _ENVIRONMENT, _POINTER, _WEAK_REFERENCE, *_PACKAGES):
            self.seen.append(node)
        node.value = self._value(kind, flags)
        if flags & _HAS_ATTRIBUTES:
            node.attributes = self.named()
        return node

    def _value(self, kind: int, flags: int) -> Any:
        """Read the value of an object of this type, or step over it and return None."""
        if kind in _VECTORS:
            return self.stream.vector(_VECTORS[kind], self._length())
        if kind == TEXT:
            return self.stream.strings(self._length())
        if kind in (LIST, _EXPRESSION):
            return self._items(self._length())
        if kind == _STRING:
            return self.stream.string(flags)
        if kind == _SYMBOL:
            return self.item().value
        self._skip(kind)
        return None

    def _skip(self, kind: int) -> None:
        """Step over an object that cannot be a column."""
        stream = self.stream
        if kind == _COMPLEX:
            stream.vector("f8", 2 * self._length())
        elif kind in _BUILT_IN:
            stream.characters(stream.integer())
        elif kind in _PACKAGES:
            stream.integer()
            stream.strings(stream.integer())
        elif kind == _ENVIRONMENT:
            stream.integer()  # whether it is locked
            self._items(4)  # its parent, variables, hash table and attributes
        elif kind == _POINTER:
            self._items(2)
        elif kind == _BYTE_CODE:
            stream.integer()
            self._skip_code(_BYTE_CODE)
        elif kind not in (_S4, _WEAK_REFERENCE, *_CONSTANTS):
            raise DamagedFileError(f"R has no object type {kind}")

    def _length(self) -> int:
        length = self.stream.integer()
        if length < 0:  # R marks a vector of over 2^31 values so
            raise MemoryError
        return length

    def _items(self, count: int) -> list[RObject]:
        return [self.item() for _ in range(count)]

    def _pairs(self, flags: int) -> list[tuple[str, RObject]]:
        """Read a linked list, and the object that its last link points to unless that is NULL."""
        pairs = []
        while flags & 255 in _LINKED:
            if flags & _HAS_ATTRIBUTES:
                self.item()
            name = str(self.item().value) if flags & _HAS_TAG else ""
            pairs.append((name, self.item()))
            flags = self.stream.integer()
        last = self.item(flags)
        return pairs if last.kind in _CONSTANTS else [*pairs, ("", last)]

    def _skip_code(self, kind: int) -> None:
        """Step over byte code, in which each part is preceded by its type."""
        integer = self.stream.integer
        if kind == _REPEATED:
            integer()
            kind = integer()
        if kind == _BYTE_CODE:
            self.item()
            for _ in range(integer()):
                self._skip_code(integer())
        elif kind in (_PAIRS, _CALL, *_ATTRIBUTED_CODE):
            self._items(2 if kind in _ATTRIBUTED_CODE else 1)
            self._skip_code(integer())
            self._skip_code(integer())
        elif kind == _REPEAT:
            integer()
        else:
            self.item()


def _expanded(description: RObject, state: RObject) -> tuple[int, Any]:
    """Return the type and the values of a vector that R stores in a compact form (ALTREP)."""
    form = str(_parts(description, 1)[0].value)
    if form == "compact_intseq":
        return INTEGER, _sequence(state).astype(np.int32)
    if form == "compact_realseq":
        return REAL, _sequence(state)
    if form.startswith("wrap_"):
        (inner,) = _parts(state, 1)
        return inner.kind, inner.value
    if form == "deferred_string":
        return _deferred_strings(*_parts(state, 2))
    # The arrow package stores the plain vector. Any other package's form is left unread.
    return (state.kind, state.value) if form.startswith("arrow::") else (_COMPACT, None)


def _sequence(state: RObject) -> np.ndarray:
    """Return the values of a range such as 1:10, which is stored as its length, start and step."""
    if state.kind != REAL or len(state.value) != 3 or not 0 <= state.value[0] < 2**53:
        raise DamagedFileError("a range in it has no length")
    count, first, step = state.value
    return first + step * np.arange(int(count))


def _deferred_strings(numbers: RObject, scipen: RObject) -> tuple[int, Any]:
    """Return the result of as.character(), which R stores as the numbers and its scipen option."""
    if numbers.kind == INTEGER:
        return TEXT, [None if n == NA_INTEGER else str(n) for n in numbers.value.tolist()]
    if (numbers.kind, scipen.kind) == (REAL, INTEGER):
        return TEXT, [_as_character(n, scipen.value.sum()) for n in numbers.value.tolist()]
    return _COMPACT, None


def _parts(node: RObject, count: int) -> list[RObject]:
    """Return the first `count` items of a list, which may be a linked one."""
    if node.kind not in (_PAIRS, LIST) or len(node.value) < count:
        raise DamagedFileError("a compact vector in it is incomplete")
    return (node.value if node.kind == LIST else [item for _, item in node.value])[:count]


def _as_character(number: float, scipen: int) -> str | None:
    """Spell a double as R does: to 15 digits, and with an exponent if that is shorter."""
    if not np.isfinite(number):
        return None if np.isnan(number) else str(number).replace("inf", "Inf")
    rounded = float(f"{number:.15g}") + 0.0
    fixed = np.format_float_positional(rounded, trim="-")
    scientific = np.format_float_scientific(rounded, trim="-")
    return scientific if len(fixed) > len(scientific) + scipen else fixed
