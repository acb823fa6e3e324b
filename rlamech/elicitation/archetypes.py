"""Seeded archetype matrices, (rows, rank): a friendly one, hard ones, and tables over bundles.

`gaussian` and `weakly_dependent` have mean zero, and so negative entries. All others are
non-negative with row sums of at most 1, so that latent types in [0,1]^k give values in [0,1].

`diagonally_dominant`, `gaussian` and `weakly_dependent` are instances of the three families for
which Cai and Daskalakis bound their p = ∞ protocol (appendix `appendix:cdlemma`).
"""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike
from scipy.optimize import Bounds, LinearConstraint, milp

from rlamech.core.arrays import Floats, Ints, finite_array
from rlamech.core.errors import InputError, RunError
from rlamech.core.limits import MAX_ARRAY_CELLS, MAX_BUNDLE_ITEMS, MAX_RANK, require_within
from rlamech.core.numerics.linear import positive_integer

ALMOST_ONE = 1 - 2.0**-40  # leaves room for the rounding of a row sum


def topics(rows: int, rank: int, rng: Generator) -> Floats:
    """Each item is liked mostly by one or two archetypes. Well conditioned."""
    _check_shape(rows, rank)
    items = np.arange(rows)
    A = rng.random((rows, rank)) * (0.1 / rank)
    A[items, rng.permutation(rows) % rank] += 1
    second = rng.integers(rank, size=rows)
    A[items, second] += rng.uniform(0.2, 0.7, rows) * (rng.random(rows) < 0.5)
    A *= (rng.uniform(0.5, ALMOST_ONE, rows) / A.sum(axis=1))[:, None]
    return A


def spiked(rows: int, rank: int, rng: Generator) -> Floats:
    """`rank` rows, at random places, carry most of the Lewis weight for every p.

    They form the identity. In each column, all other rows together sum to about 0.1.
    """
    _check_shape(rows, rank)
    background = 0.1
    A = rng.random((rows, rank)) * min(2 * background / rows, ALMOST_ONE / rank)
    A[rng.choice(rows, rank, replace=False)] = np.eye(rank)
    return A


def nearly_dependent(rows: int, rank: int, rng: Generator) -> Floats:
    """Archetypes that share all but a thousandth of their taste, so that σ_min is tiny."""
    _check_shape(rows, rank)
    spread = 1e-3
    common = rng.uniform(0.5, ALMOST_ONE, (rows, 1)) / rank
    return (1 - spread) * common + spread * topics(rows, rank, rng)


def diagonally_dominant(rows: int, rank: int, rng: Generator) -> Floats:
    """Unstructured rows, among which hides a block that is dominant by rows and by columns."""
    _check_shape(rows, rank)
    A = rng.random((rows, rank)) * (ALMOST_ONE / rank)
    block = rng.random((rank, rank)) * (0.2 / rank)
    np.fill_diagonal(block, rng.uniform(0.7, 0.8, rank))
    A[rng.choice(rows, rank, replace=False)] = block
    return A


def gaussian(rows: int, rank: int, rng: Generator) -> Floats:
    """Independent standard normal entries."""
    _check_shape(rows, rank)
    return rng.standard_normal((rows, rank))


def weakly_dependent(rows: int, rank: int, rng: Generator) -> Floats:
    """Independent archetypes with entries in [−1, 1], each entry dependent on its neighbours.

    Magnitudes are independent. Signs form a Markov chain with correlation c = 0.2, so the
    total influence of the other entries on any one is 2c/(1 + c²) < 1: Dobrushin's condition.
    """
    _check_shape(rows, rank)
    correlation = 0.2
    flips = np.where(rng.random((rows, rank)) < (1 - correlation) / 2, -1.0, 1.0)
    flips[0] = rng.choice([-1.0, 1.0], rank)
    return np.cumprod(flips, axis=0) * rng.uniform(0.5, 1, (rows, rank))


FAMILIES: dict[str, Callable[..., Floats]] = {
    "topics": topics,
    "spiked": spiked,
    "nearly_dependent": nearly_dependent,
    "diagonally_dominant": diagonally_dominant,
    "gaussian": gaussian,
    "weakly_dependent": weakly_dependent,
}


def bundle_archetypes(items: int, rank: int, rng: Generator) -> Floats:
    """Monotone tables over bundles, (2^items, rank). Item j is bit j of the row index.

    Each archetype raises an additive score, tilted to her favourite items, to a power. Even
    columns take a power above 1, which makes items complements; odd columns take one below 1,
    which makes them substitutes. The empty bundle is worth 0, and the grand bundle 1/rank to each.
    """
    require_within(positive_integer(items, "items"), MAX_BUNDLE_ITEMS, "items in a bundle table")
    _check_shape(2**items, rank)
    if rank == 2**items:
        raise InputError(f"{items} items allow at most {rank - 1} independent archetypes")
    scores = rng.uniform(0.02, 0.2, (items, rank))
    turns = np.arange(max(items, rank))
    scores[rng.permutation(items)[turns % items], turns % rank] += rng.uniform(0.5, 1, len(turns))
    powers = rng.uniform(1.5, 2.5, rank) ** np.where(np.arange(rank) % 2, -1, 1)

    A = np.zeros((2**items, rank))
    for item, score in enumerate(scores):
        np.add(A[: 2**item], score, out=A[2**item : 2 ** (item + 1)])
    A /= A[-1].copy()
    A **= powers
    A *= ALMOST_ONE / rank
    return A


def dominant_block_rows(A: ArrayLike) -> Ints | None:
    """Return k rows that are strictly diagonally dominant by rows and columns, or None.

    A row can be dominant in one column only. The rows with the widest margins are tried first.
    If they crowd each other's columns, an integer program looks at every choice; it overlooks
    only blocks whose margin in some column is below 1e-5 of that column's largest entry.
    """
    sizes = np.abs(finite_array(A, "archetypes", 2))
    k = sizes.shape[1]
    margins = 2 * sizes.max(axis=1) - sizes.sum(axis=1)
    candidates = np.flatnonzero(margins > 0)
    sizes, margins = sizes[candidates], margins[candidates]
    serves = sizes.argmax(axis=1) == np.arange(k)[:, None]  # (k, candidates)
    if not serves.any(axis=1).all():
        return None
    support = np.where(serves, sizes.T, -sizes.T)  # what each row adds to each column's margin
    widest = (serves * margins).argmax(axis=1)
    if (support[:, widest].sum(axis=1) > 0).all():
        return candidates[widest]

    choice = milp(
        np.zeros(len(candidates)),
        integrality=1,
        bounds=Bounds(0, 1),
        constraints=[
            LinearConstraint(serves.astype(float), 1, 1),
            LinearConstraint(support / sizes.max(axis=0)[:, None], 1e-5),
        ],
        options={"node_limit": 10_000, "presolve": False},
    )
    if choice.status == 2:  # infeasible
        return None
    if choice.x is None:
        raise RunError(f"the search for a diagonally dominant block gave up: {choice.message}")
    return candidates[(serves * choice.x).argmax(axis=1)]


def _check_shape(rows: int, rank: int) -> None:
    require_within(positive_integer(rank, "rank"), MAX_RANK, "archetypes")
    require_within(positive_integer(rows, "rows") * rank, MAX_ARRAY_CELLS, "archetype entries")
    if rows < rank:
        raise InputError(f"{rank} independent archetypes need at least {rank} rows, not {rows}")
