"""The four lemmas behind `mainMechanism`: the three reductions, and the total-variation bound."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rlamech.core.arrays import Floats
from rlamech.core.prior import Grid
from rlamech.core.robustification import Constants
from rlamech.core.true_types import ExactTypes
from rlamech.experiments.claims.claim import Claim, exactly, largest_but
from rlamech.experiments.claims.exact import (
    Play,
    play,
    shift_pieces,
    trial_shifts,
    truthful_reports,
)
from rlamech.experiments.claims.settings import Trial, near_reserve, twin_types
from rlamech.robustness.distances import prokhorov_distance, total_variation
from rlamech.robustness.reductions import round_down
from rlamech.robustness.theory import rounded_distance

_ERROR = 1e-5
_NAMES = {
    "roundingDown": "resampling",
    "TVrobustness": "mapping to the support",
    "RoundingUp": "rounding",
}


def reduction_claims(seed: int) -> Iterator[Claim]:
    """Add each reduction in turn to the one before, and test it under every shift of the grid.

    A row shows the market and shift that leave its bound the least room.
    """
    by_shift = []
    for trial in (near_reserve(_ERROR), twin_types(_ERROR)):
        _, reports = truthful_reports(trial)
        shifts, _ = trial_shifts(trial, reports)
        by_shift += [list(_at_shift(trial, reports, shift)) for shift in shifts]
    for alike in zip(*by_shift, strict=True):
        yield min(alike, key=lambda claim: claim.bound - claim.measured.estimate)


def _at_shift(trial: Trial, reports: Floats, shift: Floats) -> Iterator[Claim]:
    promise, market, prior = trial.guarantee, trial.market, trial.prior
    n, K = market.bidders, promise.latent_lipschitz
    delta, radius = promise.delta, promise.radius
    grid = Grid(shift * delta, delta)
    floor = market.seats[0].accepted_reports.low
    model, rounded = round_down(grid, prior.support, floor), round_down(grid, reports, floor)
    rho = n * total_variation(model.cells, prior.probabilities, rounded.cells, trial.chances)

    def run(constants: Constants, latent: Floats, said: Floats, chances: Floats) -> Play:
        assert market.robustifier is not None
        partial = replace(market, robustifier=replace(market.robustifier, constants=constants))
        types = ExactTypes(market.seats[0].archetypes, latent)
        return play(partial, prior.support, types, said, chances, shift)

    # `roundingDown`: the bidders' types are the prior's, rounded down.
    constants = Constants(delta, math.inf, K * delta)
    first = run(constants, model.corners, prior.support, prior.probabilities)
    regret = first.regrets.max(), 3 * K * delta
    yield from _rows(trial, "roundingDown", first, regret, trial.base_revenue, n * K * delta)

    # `TVrobustness`: they are the true reports, rounded down.
    constants = Constants(delta, radius, K * (delta + radius))
    second = run(constants, rounded.corners, reports, trial.chances)
    second_regret = largest_but(second.regrets.max(axis=0), trial.chances, radius)
    regret = second_regret, K * (3 * delta + 3 * radius + 4 * rho)
    yield from _rows(trial, "TVrobustness", second, regret, first.revenue, n * K * (rho + radius))

    # `RoundingUp`: they are the true reports.
    third = run(promise.constants, reports, reports, trial.chances)
    third_regret = largest_but(third.regrets.max(axis=0), trial.chances, radius)
    regret = third_regret, second_regret + 3 * K * delta
    yield from _rows(trial, "RoundingUp", third, regret, second.revenue, n * K * delta)


def _rows(
    trial: Trial,
    label: str,
    result: Play,
    regret: tuple[float, float],
    revenue_before: float,
    revenue_bound: float,
) -> Iterator[Claim]:
    """`regret` is what was measured, then its bound."""
    top = trial.market.largest_value
    most_charged = max(top - trial.guarantee.discount, 0.0)
    lost = revenue_before - result.revenue
    for name, quantity, measured, bound, trivial in (
        ("IR", "the most that any latent type loses", np.max(result.losses), 0.0, most_charged),
        ("regret", "regret of the worst type that the lemma covers", *regret, top),
        ("revenue", "revenue lost in this step", lost, revenue_bound, revenue_before),
    ):
        title = f"{_NAMES[label]}: {name}"
        found = exactly(measured)
        yield Claim(title, label, trial.description, quantity, bound, found, trivial, "exact")


def mean_rounded_distance(
    left: Floats, left_chances: Floats, right: Floats, right_chances: Floats, delta: float
) -> float:
    """Return the total variation between the two rounded distributions, averaged over shifts."""
    points = np.vstack([left, right])
    shifts, chances = shift_pieces(points, delta)
    distances = []
    for shift in shifts:
        cells = round_down(Grid(shift * delta, delta), points, np.zeros(1)).cells
        own, other = cells[: len(left)], cells[len(left) :]
        distances.append(total_variation(own, left_chances, other, right_chances))
    return float(chances @ distances)


def rounded_distance_claims(seed: int) -> Iterator[Claim]:
    """Test `TVdistanceBound`: random rounding turns Prokhorov distance into total variation.

    The hard case uses all of the bound: a share ε of the mass moves far, and the rest moves by ε
    along the diagonal, across a line of the unshifted grid.
    """
    rank, error, delta = 3, 0.002, 0.05
    for norm in (1, 2, math.inf):
        step = error / rank ** (1 / norm)
        left = delta * np.array([[4.0] * rank, [12.0] * rank]) - step / 2
        right = np.vstack([left + step, np.ones(rank)])
        pair = left, np.array([0.5, 0.5]), right, np.array([0.5, 0.5 - error, error])
        distance = prokhorov_distance(*pair, norm)
        yield Claim(
            name=f"total variation, p = {norm}",
            label="TVdistanceBound",
            setting=f"k = {rank}, Prokhorov distance {distance:.3g}, δ = {delta}",
            quantity="total variation after rounding, averaged over the shift",
            bound=rounded_distance(distance, delta, rank, norm),
            measured=exactly(mean_rounded_distance(*pair, delta)),
            trivial=1.0,
            method="exact",
        )
