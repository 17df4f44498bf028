"""A block's sums are those of the dense matrix that it stands for."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from replication.iv.design.blocks import Block
from replication.iv.design.group_ids import factorize
from tests.support import close

ROWS = 60


@pytest.fixture(params=["dense", "one family", "families", "any sparse"])
def block(request):
    """Among the families are small tables, large ones, and one that is nested in another."""
    rng = np.random.default_rng(0)
    dense, wide = rng.normal(size=(3, ROWS)), rng.integers(40, size=ROWS)
    if request.param == "dense":
        return Block(dense)
    sizes = (40,) if request.param == "one family" else (40, 3, 20, 30, 4)
    codes = [wide, *(wide // 2 if n == 20 else rng.integers(n, size=ROWS) for n in sizes[1:])]
    indices = (np.array(codes).T + np.cumsum([0, *sizes[:-1]])).ravel()
    values = rng.normal(size=indices.size) * (rng.random(indices.size) > 0.1)
    pointers = np.arange(ROWS + 1) * len(sizes)
    block = Block(dense, sparse.csr_array((values, indices, pointers), (ROWS, sum(sizes))))
    return block if request.param == "any sparse" else replace(block, set_sizes=sizes)


def matrix(block):
    cells = [] if block.sparse is None else [block.sparse.toarray()]
    return np.hstack([*cells, block.dense.T])


def test_cross_products(block):
    whole, by = matrix(block), np.cos(np.arange(ROWS))
    unit = np.eye(whole.shape[1])
    close(block.cross_products().of(unit), whole.T @ whole)
    close(block.weighted_products(by).of(unit), whole.T * by @ whole)
    close(block.scaled(by).cross_products().of(unit), whole.T * by**2 @ whole)


@pytest.mark.parametrize("groups", [2, 45])
def test_sums_by_key(block, groups):
    keys = np.random.default_rng(1).integers(groups, size=ROWS) * 2 + 7
    sums = block.sums_by(keys)
    assert sorted(sums.clusters) == sorted(set(keys))
    close(matrix(sums), (sums.clusters[:, None] == keys) @ matrix(block))


def test_weighted_sum_of_products(block):
    rng, whole = np.random.default_rng(2), matrix(block)
    basis_coefs, by = rng.normal(size=(3, whole.shape[1], 2)), rng.normal(size=(3, ROWS))
    close(
        block.weighted_sum_of_products(basis_coefs, by),
        np.einsum("ib,jbk,ji->ki", whole, basis_coefs, by),
    )


@pytest.mark.parametrize("rows", [2047, 2048, 2700])
@pytest.mark.parametrize("columns", [1, 2, 7, 33, 64, 65])
def test_a_gram_matrix_in_tiles(columns, rows):
    dense = np.random.default_rng(3).normal(size=(columns, rows))
    for layout in (dense, np.asfortranarray(dense)):
        close(Block(layout).cross_products().dense, dense @ dense.T)


@pytest.mark.parametrize(
    "values",
    [
        np.arange(-128, 128).astype(np.int8)[::-1],
        np.array([*[1, 3] * 100, 2]),
        np.array([5, 3, 5, 8], dtype=np.uint8),
        np.array([2**63 - 1, 2**63 - 3, 2**63 - 1]),
        np.array([-(2**63), 2**63 - 1, 0]),
        np.array([2**64 - 1, 2**64 - 2], dtype=np.uint64),
        np.array([0.5, 1.0, 0.5]),
        np.array([], dtype=int),
    ],
)
def test_factorize_at_the_ends_of_each_type(values):
    codes, distinct = factorize(values)
    assert distinct.dtype == values.dtype and pd.Index(distinct).is_unique
    assert distinct[codes].tolist() == values.tolist() and len(set(codes)) == len(distinct)
