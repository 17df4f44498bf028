"""A block's sums are those of the dense matrix that it stands for."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from mr2sls import tsls
from mr2sls.design.adding import add_up
from mr2sls.design.blocks.block import Block, Groups
from tests.support import FORMULA, close, same_fit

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


@pytest.mark.parametrize("in_order", [True, False])
def test_the_cross_products_of_parts_add_up(block, in_order):
    if in_order and block.sparse is not None:  # the tables of the parts then follow each other
        order = np.argsort(block.sparse.indices[block.sparse.indptr[:-1]])
        block = replace(block, dense=block.dense[:, order], sparse=block.sparse[order])
    parts = [
        replace(
            block,
            dense=block.dense[:, rows],
            sparse=None if block.sparse is None else block.sparse[rows],
        )
        for rows in np.array_split(np.arange(ROWS), 7)
    ]
    total, whole = add_up(part.cross_products() for part in parts), matrix(block)
    close(total.of(np.eye(whole.shape[1])), whole.T @ whole)
    close(total.times(np.eye(whole.shape[1])), whole.T @ whole)
    assert block.sparse is None or np.allclose(
        total.sparse.matrix.toarray(), (block.sparse.T @ block.sparse).toarray()
    )


@pytest.mark.parametrize("arrange", [np.asarray, np.sort])
@pytest.mark.parametrize("groups", [2, 45])
def test_sums_by_key(block, groups, arrange):
    keys = arrange(np.random.default_rng(1).integers(groups, size=ROWS) * 2 + 7)
    sums = block.sums_by(Groups.of(keys))
    assert set(keys) <= set(sums.clusters) and len(set(sums.clusters)) == len(sums.clusters)
    close(matrix(sums), (sums.clusters[:, None] == keys) @ matrix(block))


def test_weighted_sum_of_products(block):
    rng, whole = np.random.default_rng(2), matrix(block)
    basis_coefs, by = rng.normal(size=(3, whole.shape[1], 2)), rng.normal(size=(3, ROWS))
    close(
        block.weighted_sum_of_products(basis_coefs, by),
        np.einsum("ib,jbk,ji->ki", whole, basis_coefs, by),
    )


def test_sums_are_the_same_with_and_without_the_transposed_copy(data, monkeypatch):
    by_column = tsls(FORMULA, data, "g", absorb=["h", "year"])
    monkeypatch.setattr("mr2sls.design.blocks.block._MOST_SUMMED_SINGLY", 0)
    same_fit(tsls(FORMULA, data, "g", absorb=["h", "year"]), by_column)
