"""Which variables were rounded when they were stored, so that collinearity allows for it."""

from collections import Counter

import numpy as np

from replication.iv.formula.expressions import Expression
from replication.iv.formula.model import Model

#: About five times the typical relative error of rounding to single precision.
SINGLE = float(np.finfo(np.float32).eps)


def rounded(probes: dict[str, np.ndarray]) -> frozenset[str]:
    """The variables whose values fit single precision and fill it, as years and quarters do not.

    The values show this even after their type was widened, or they were written out as text.
    """
    values = np.abs(np.array(list(probes.values()), dtype=float, ndmin=2))
    with np.errstate(all="ignore"):
        values = np.where(np.isfinite(values) & (values > 0), values, 1)
        single, fraction = values.astype(np.float32), values != values.round()
        full = (single.view(np.uint32) % 16 > 0) & (fraction | (values > 2**24))
        binary = (single == values).all(axis=1) & full.any(axis=1)
        leading = values / 10 ** np.floor(np.log10(values))
        six, nine = (np.abs(leading - leading.round(digits - 1)) < 1e-14 for digits in (6, 9))
    written = nine.all(axis=1) & (~six & fraction).any(axis=1)
    return frozenset(name for name, found in zip(probes, binary | written, strict=False) if found)


def single_precision(model: Model, variables: frozenset[str]) -> set[Expression]:
    """The factors whose values carry single precision's rounding, each independently.

    A variable that is in several factors, as in a polynomial, is rounded once for all of them,
    which hides no dependence among them.
    """
    uses = Counter(name for factor in model.factors for name in factor.variables)
    once = {name for name in variables if uses[name] == 1}
    return {f for f in model.factors if once.intersection(f.variables)}
