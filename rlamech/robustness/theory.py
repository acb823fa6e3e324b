"""The paper's constants and guarantees, with every O(·) made explicit.

docs/explanation/paper.md derives η. As there, the bounds are conditional on the query protocol's
success, and on a base mechanism that is BIC and IR.
"""

import math
from dataclasses import dataclass

from rlamech.core.market import Market
from rlamech.core.robustification import Constants
from rlamech.core.seat import Seat
from rlamech.elicitation.regression.sigma import sigma_min


def unmet_assumption(market: Market) -> str | None:
    """Why the paper's theorem is not about these bidders, if it is not."""
    if not market.game.has_reports and market.seats[0].protocol.is_by_report:
        return "its theorem is about one sealed auction, in which all come and report their types"
    if not market.game.has_reports:
        return "its theorem is about questions that are chosen before any answer, and these are not"
    if market.has_signals:
        return "its theorem assumes private values, and these bidders see only signals"
    if market.joint is not None:
        return "its theorem assumes independent types, and these are drawn together"
    if not all(seat.distribution.is_bounded for seat in set(market.seats)):
        return "its theorem assumes bounded values, and these are not"
    if not all(each.is_value_less_price for each in market.utilities):
        return "its theorem assumes buyers whose utility is value less price"
    return None


def rounded_distance(distance: float, delta: float, rank: int, norm: float) -> float:
    """Lemma `TVdistanceBound`: mean total variation after rounding, from the Prokhorov distance."""
    if distance in (0, math.inf):  # δ = √ζ is then the same, and their ratio undefined
        return distance
    return (1 + rank ** (1 - 1 / norm) / delta) * distance


@dataclass(frozen=True)
class Guarantee:
    """What Theorem `mainTheorem` promises for one market."""

    bidders: int
    rank: int
    norm: float
    value_lipschitz: float  # L
    row_sum: float  # ‖A‖∞
    error: float  # ε
    zeta: float
    extent: float = 1.0  # the side of the latent box; the paper's is 1

    @property
    def latent_lipschitz(self) -> float:
        """K of Proposition `vALipschitzness`, as printed."""
        return self.rank * self.row_sum * self.value_lipschitz

    @property
    def delta(self) -> float:
        return self.zeta**0.5

    @property
    def radius(self) -> float:
        return self.zeta + self.delta * self.rank ** (1 / self.norm)

    @property
    def discount(self) -> float:
        return self.latent_lipschitz * (2 * self.delta + self.radius)

    @property
    def rho(self) -> float:
        """Lemma `TVdistanceBound`, summed over bidders."""
        return self.bidders * rounded_distance(self.zeta, self.delta, self.rank, self.norm)

    @property
    def overcharge(self) -> float:
        """How far a true value can lie from that of A·Q(t), outliers aside: the most she loses."""
        return self.value_lipschitz * (self.error + self.rank * self.row_sum * self.zeta)

    @property
    def eta(self) -> float:
        opponents = 4 * self.latent_lipschitz * self.extent * self.rho
        return 3 * self.discount + opponents + 2 * self.overcharge

    @property
    def mu(self) -> float:
        return self.radius + self.zeta

    @property
    def revenue_loss(self) -> float:
        return self.bidders * (self.discount + self.latent_lipschitz * self.extent * self.rho)

    @property
    def constants(self) -> Constants:
        return Constants(self.delta, self.radius, self.discount)

    def reasons_vacuous(self, largest_value: float, revenue: float) -> list[str]:
        """Each way in which the guarantee says nothing, where `revenue` is there to be lost."""
        tests = {
            "η is no less than the largest value": self.eta >= largest_value,
            "μ is 1 or more, which leaves out every type": self.mu >= 1,
            "the discount covers the largest value": self.discount >= largest_value,
            "the revenue that may be lost is all there is": self.revenue_loss >= revenue
            and self.revenue_loss > 0,
        }
        return [reason for reason, holds in tests.items() if holds]


def seat_zeta(seat: Seat, error: float, norm: float) -> float | None:
    """How far the paper lets this seat's report lie from z; None if it has no such bound."""
    if seat.archetypes is None or (seat.is_direct and seat.distribution.stated_error is not None):
        return error
    if seat.is_direct:  # a listed user reports her least-squares fit, which magnifies her error
        sigma = sigma_min(seat.archetypes, 2).lower
        return max(error, error / sigma) if sigma else math.inf
    return seat.protocol.recovery_radius(error, seat.channel.error, norm)


def guarantee(market: Market, errors: dict[Seat, float], norm: float) -> Guarantee | None:
    """The guarantee for the worst of the seats, whose model errors ε are given."""
    zetas = [seat_zeta(seat, error, norm) for seat, error in errors.items()]
    if None in zetas:
        return None
    return Guarantee(
        market.bidders,
        market.seats[0].rank,
        norm,
        market.valuation.lipschitz,
        max(seat.row_sum for seat in errors),
        max(errors.values()),
        max(zeta or 0.0 for zeta in zetas),
        max(1.0, *(float(seat.own_reports.width.max()) for seat in errors)),
    )
