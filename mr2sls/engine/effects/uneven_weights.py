"""Keep uneven weights from changing a rank, or the residuals of light rows.

Positive weights change no rank, but cross-products can lose light rows in the rounding of heavy
ones. So if the weights are uneven, a solver for the absorbed effects must first recover an answer
that is known, in every row. `FixedEffects` is tried first, and then the slower `GradedEffects`.
"""

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from mr2sls.design.blocks.block import Block, CrossProducts
from mr2sls.design.blocks.cross_tabs import DummyProducts
from mr2sls.design.build import Design
from mr2sls.engine.effects.absorb import FixedEffects
from mr2sls.engine.effects.graded_effects import GradedEffects
from mr2sls.engine.effects.iteration import NotSolvedError
from mr2sls.engine.gram_schmidt import arbitrary_weights
from mr2sls.errors import InputError

#: Weights are uneven if the largest is more than this many times the smallest.
_UNEVEN = 1000
#: A known answer, whose entries are near 1, must be recovered to this accuracy in every row.
_ACCURACY = 1e-7
#: If the quick solver needs more steps than this for it, the graded one is likely to be quicker.
_MOST_TRIAL_STEPS = 2000

Effects = FixedEffects | GradedEffects


def are_uneven(design: Design) -> bool:
    """Return whether the weights could hide a link between dummies."""
    least, most = design.stats.weight_range
    return most > _UNEVEN * least


def solver_for_effects(design: Design, products: DummyProducts) -> Effects:
    """Return a solver for the absorbed effects that is accurate in every row."""
    quick = FixedEffects(products, design.model.progress)
    if len(products.sizes) == 1 or not are_uneven(design):
        return quick
    known = arbitrary_weights(sum(products.sizes))[:, None]
    norm = np.sqrt(np.concatenate(products.squares) @ known**2)
    with suppress(NotSolvedError):
        found = quick.coefficients(products.times(known), norm, _MOST_TRIAL_STEPS)
        if _is_zero_in_every_row(design, found - known):
            return quick
    return graded_solver(design)


def graded_solver(design: Design) -> GradedEffects:
    """Return the slower solver, if it recovers a known answer."""
    known = arbitrary_weights(design.layout.n_effect_levels)[:, None]
    with suppress(NotSolvedError):
        graded = GradedEffects(design)
        found = graded.coefficients(design.total, _on_basis(design, known))
        if _is_zero_in_every_row(design, found - known):
            return graded
    raise too_uneven(design, "solve for these absorbed fixed effects", "absorb fewer fixed effects")


def products_for_ranks(design: Design, products: CrossProducts) -> DummyProducts:
    """Return the products of the dummies. Uneven weights are left out, which takes a pass."""
    return design.total(_unweighted_products, "counting") if are_uneven(design) else products.sparse


def too_uneven(design: Design, task: str, remedy: str) -> InputError:
    """Return the error for a `task` that the weights make impossible."""
    least, most = design.stats.weight_range
    return InputError(
        f"The weights range from {least:.3g} to {most:.3g}, which is too uneven for mr2sls to "
        f"{task} accurately. Trim the most extreme weights, or {remedy}."
    )


def _on_basis(design: Design, of_levels: np.ndarray) -> np.ndarray:
    return np.pad(of_levels, [(0, len(design.layout.basis_coefs) - len(of_levels)), (0, 0)])


def _is_zero_in_every_row(design: Design, of_levels: np.ndarray) -> bool:
    return not design.total(partial(_count_nonzero, _on_basis(design, of_levels)), "checking")


# These run on one block. They are not closures, because Dask must pickle them.


def _count_nonzero(basis_coefs: np.ndarray, block: Block) -> int:
    return int(np.count_nonzero(~(np.abs(block.times(basis_coefs)) <= _ACCURACY * block.dense[0])))


def _unweighted_products(block: Block) -> DummyProducts:
    constant = replace(block, dense=block.dense[:1])
    return constant.scaled(1 / block.dense[0]).cross_products().sparse
