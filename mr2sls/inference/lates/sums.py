"""Make the one pass that serves each instrument's LATE and the set for the 2SLS estimand.

All columns here are net of the covariates, and Q is an orthonormal basis of the k instruments.
Every score is linear in a row of Q times four columns: the 2SLS residual e, the regressor d, and
what the instruments leave of those two, v and u.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from mr2sls.design.blocks.block import Block
from mr2sls.engine import leverage
from mr2sls.engine.identification import System
from mr2sls.engine.moment_sums import Moments, sum_moments

#: The pass holds (4k)² sums, and the set takes k³ steps for each value that it tests.
MOST_INSTRUMENTS = 200
#: The pass works on pieces of a block with about this many moments, and at least so many rows.
_PIECE_NUMBERS, _FEWEST_ROWS = 2**18, 2048


@dataclass(frozen=True)
class Sums:
    """The covariances of the pass, without any small-sample factor."""

    columns: np.ndarray  #: The coordinates of u, e, d and v, as columns in that order.
    omega: np.ndarray  #: The 4k × 4k covariance of Q's rows times those four.
    #: The variance of each instrument's first-stage score, if it is the only instrument.
    first_stages_alone: np.ndarray
    #: The effective clusters of each instrument's estimate, beside the others and then alone.
    effective_clusters: np.ndarray
    is_semidefinite: bool  #: Whether `omega` must be, which it need not with two-way clusters.


def make_pass(system: System, beta: np.ndarray, beside: np.ndarray, alone: np.ndarray) -> Sums:
    """Sum the scores of the 2SLS fit `beta`.

    `beside` and `alone` hold the instrument of each row of the two tables of LATEs, as a column of
    coordinates in Q with length one.
    """
    count = len(alone)
    e_and_d = np.column_stack([system.residual(beta), system.x[:, -1]])
    e_and_d[: len(system.covariates)] = 0
    v, u = system.net_of_z(e_and_d).T
    columns, q = np.column_stack([u, e_and_d, v]), np.eye(len(u))[:, system.excluded]
    slopes = e_and_d[system.excluded, 1] @ alone
    recipes = [
        Moments(columns, _times_each, z=q),
        Moments(e_and_d[:, 1:], partial(_first_stage_scores, slopes), z=q @ alone),
        Moments(q @ np.hstack([beside, alone]), leverage.squares, only_diagonal=True),
    ]
    most_rows = max(_PIECE_NUMBERS // (4 * count), _FEWEST_ROWS)
    scores, first_stages, shares = sum_moments(system.qr, recipes, most_rows=most_rows)
    effective = 1 / shares.largest_variances().reshape(2, count)
    one_way = len(system.design.model.clusters) < 2
    return Sums(columns, scores.omega(), first_stages.omega().diagonal(), effective, one_way)


def _times_each(q: Block, columns: np.ndarray) -> Block:
    return Block((columns[:, None] * q.dense).reshape(-1, columns.shape[1]))


def _first_stage_scores(slopes: np.ndarray, z: Block, d: np.ndarray) -> Block:
    return Block(z.dense * (d - slopes[:, None] * z.dense))
