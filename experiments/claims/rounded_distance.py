"""Lemma `TVdistanceBound`: rounding on a random grid turns Prokhorov distance into total variation.

The hard case uses all of the bound: a share ε of the mass moves far, and the rest moves by ε along
the diagonal, across a line of the unshifted grid.
"""

import math
from collections.abc import Iterator

import numpy as np

from rlamech.core.arrays import Floats
from rlamech.core.grid import Grid
from rlamech.experiments.claims.claim import Claim, exactly
from rlamech.experiments.claims.shifts import shift_pieces
from rlamech.robustness.distances import prokhorov_distance, total_variation
from rlamech.robustness.reductions import round_down
from rlamech.robustness.theory import rounded_distance

_RANK, _ERROR, _DELTA = 3, 0.002, 0.05


def mean_rounded_distance(
    left: Floats, left_chances: Floats, right: Floats, right_chances: Floats, delta: float
) -> float:
    """The total variation between the two rounded distributions, averaged over the shift."""
    points = np.vstack([left, right])
    shifts, chances = shift_pieces(points, delta)
    distances = []
    for shift in shifts:
        cells = round_down(Grid(shift * delta, delta), points, np.zeros(1)).cells
        distances.append(
            total_variation(cells[: len(left)], left_chances, cells[len(left) :], right_chances)
        )
    return float(chances @ distances)


def rounded_distance_claims(seed: int) -> Iterator[Claim]:
    for norm in (1, 2, math.inf):
        step = _ERROR / _RANK ** (1 / norm)
        left = _DELTA * np.array([[4.0] * _RANK, [12.0] * _RANK]) - step / 2
        right = np.vstack([left + step, np.ones(_RANK)])
        pair = left, np.array([0.5, 0.5]), right, np.array([0.5, 0.5 - _ERROR, _ERROR])
        distance = prokhorov_distance(*pair, norm)
        yield Claim(
            name=f"total variation, p = {norm}",
            label="TVdistanceBound",
            setting=f"k = {_RANK}, Prokhorov distance {distance:.3g}, δ = {_DELTA}",
            quantity="total variation after rounding, averaged over the shift",
            bound=rounded_distance(distance, _DELTA, _RANK, norm),
            measured=exactly(mean_rounded_distance(*pair, _DELTA)),
            trivial=1.0,
            method="exact",
        )
