"""The three reductions of Lemma `mainMechanism`, in the order in which a report meets them.

Each also takes something off the price and stops at zero. Three such discounts in a row equal one
of their sum, so `discounted` is applied once.
"""

from typing import NamedTuple

import numpy as np

from rlamech.core.arrays import Bools, Floats, Ints
from rlamech.core.prior import Grid, Prior


class Rounded(NamedTuple):
    cells: Ints
    corners: Floats


def round_down(grid: Grid, reports: Floats, floor: Floats) -> Rounded:
    """Lemma `RoundingUp`: forget all about a report but its cell. The lowest cell is [0, ℓ)."""
    cells = grid.cells(reports)
    return Rounded(cells, np.maximum(grid.lower(cells), floor))


def map_to_support(grid: Grid, rounded: Rounded, prior: Prior, norm: float) -> tuple[Ints, Floats]:
    """Lemma `TVrobustness`: return the cell that each report counts as, and how far away it is.

    A cell with prior mass stays as it is; to move it would change the distribution that the base
    mechanism sees. Distance runs to the oracle's point itself, not to the corner of its cell. A
    report within ζ of the support has its corner within ζ + δk^(1/p) of it, so the radius needs
    none of the slack of Proposition `roundedDownDIst`.
    """
    cells, distances = rounded.cells.copy(), np.zeros(len(rounded.cells))
    empty = ~prior.has_mass(grid, cells)
    if empty.any():
        nearest = prior.nearest(rounded.corners[empty], norm)
        cells[empty] = grid.select(empty).cells(nearest)
        distances[empty] = np.linalg.norm(nearest - rounded.corners[empty], norm, axis=1)
    return cells, distances


def resample(grid: Grid, cells: Ints, prior: Prior, uniforms: Floats) -> Floats:
    """Lemma `roundingDown`: bid on her behalf with a fresh draw from the prior within the cell."""
    return prior.sample_cells(grid, cells, uniforms)


def discounted(payments: Floats, discount: float) -> Floats:
    """Take `discount` off each price, but not below zero. A subsidy stays as it is."""
    return payments - np.minimum(np.maximum(payments, 0.0), discount)


def exclude(allocation: Floats, payments: Floats, admitted: Bools) -> tuple[Floats, Floats]:
    """Give and charge nothing to a bidder too far from the support. Her bid has still counted."""
    if admitted.all():
        return allocation, payments
    return allocation * admitted[:, None], payments * admitted
