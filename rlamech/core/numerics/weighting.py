"""Checks for a finite distribution that is given as points and weights."""

import numpy as np
from numpy.typing import ArrayLike

from rlamech.core.arrays import Floats, finite_array
from rlamech.core.errors import InputError


def as_probabilities(weights: ArrayLike, count: int, name: str = "weights") -> Floats:
    """`count` non-negative weights, rescaled to sum to 1."""
    mass = finite_array(weights, name, 1)
    if len(mass) != count:
        raise InputError(f"{name} must have one entry for each of {count} points, not {len(mass)}")
    if mass.min() < 0 or mass.max() == 0:
        raise InputError(f"{name} must be non-negative, and not all zero")
    mass = mass / mass.max()
    return mass / mass.sum()


def distinct_support(points: ArrayLike, weights: ArrayLike) -> tuple[Floats, Floats]:
    """The distinct points (n, k) that carry weight, in sorted order, and their probabilities."""
    table = finite_array(points, "points", 2)
    mass = as_probabilities(weights, len(table))
    support, index = np.unique(table[mass > 0], axis=0, return_inverse=True)
    return support, np.bincount(index.ravel(), mass[mass > 0]).astype(np.float64)
