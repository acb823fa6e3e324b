"""The choices that tuning compares, what is known about each, and how they rank."""

import math
from dataclasses import asdict, dataclass
from typing import Any

from scipy.special import ndtri

from rlamech.core.errors import InputError
from rlamech.core.market import Market
from rlamech.experiments.auditing.judging.statistics import RISK

RIVALS = ("recognised", "strangers")  # whom the limit on regret is against
_MARGIN = float(ndtri(1 - RISK))  # standard errors


@dataclass(frozen=True)
class Limits:
    queries: int
    ir_violation: float
    regret: float
    welfare: float = 0.0  # the least share of the most possible

    def __post_init__(self) -> None:
        for name, limit in asdict(self).items():
            name = f"{'min' if name == 'welfare' else 'max'}_{name}"
            is_number = hasattr(limit, "__float__") and not isinstance(limit, bool)
            if not (is_number and 0 <= limit < math.inf):
                raise InputError(f"{name} must be a finite number of 0 or more, not {limit!r}")
        if not hasattr(self.queries, "__index__"):
            raise InputError(f"max_queries must be a whole number, not {self.queries!r}")
        if self.ir_violation > 1:
            raise InputError(
                f"max_ir_violation is a share of bidders, from 0 to 1, not {self.ir_violation:g}"
            )
        if self.welfare > 1:
            raise InputError(
                f"min_welfare is a share of the most possible, from 0 to 1, not {self.welfare:g}"
            )


@dataclass(frozen=True)
class Rules:
    """Everything about an auction but its discount and cushion."""

    model: int = 0  # place among the models given
    sampling: str | None = None  # None keeps the scenario's own protocol
    recovery: str | None = None
    queries: int | None = None
    closing_rounds: int | None = None  # None keeps the scenario's, here and in the next
    choice_noise: float | None = None  # with any, a round's questions are sorted too
    answer_max: float | None = None
    mapping: str = "none"
    delta: float = 0.0
    radius: float | None = None
    reserve_level: float | None = None  # a quantile of the prior; None keeps the scenario's

    @property
    def is_adaptive(self) -> bool:
        return self.sampling == "adaptive"

    @property
    def extras(self) -> int:
        """How many of the optional rules are in use."""
        options = (self.answer_max, self.mapping != "none", self.delta, self.radius)
        return sum(map(bool, (*options, self.reserve_level, self.closing_rounds)))


@dataclass(frozen=True)
class Estimate:
    """A figure on validation users, and its one-sided bound for others like them."""

    value: float
    bound: float

    @classmethod
    def of(cls, value: float, standard_error: float, least: float = 0.0) -> "Estimate":
        return cls(float(value), float(max(value + _MARGIN * standard_error, least)))

    def plus(self, amount: float) -> "Estimate":
        return Estimate(self.value + amount, self.bound + amount)


@dataclass(frozen=True)
class Pricing:
    """A discount and a cushion, with what truthful bidders then do."""

    discount: float
    cushion: float
    revenue: float
    welfare: float
    ir_violation: Estimate
    lost_welfare: Estimate | None  # as a share of the most possible, where that is known

    def applied_to(self, market: Market) -> Market:
        if market.robustifier is None:  # bids on bundles, of which no bidder pays more than hers
            return market
        return market.with_constants(discount=self.discount, cushion=self.cushion)


@dataclass(frozen=True)
class Trial:
    rules: Rules
    rank: int
    questions: int
    pricing: Pricing
    regret: Estimate
    search: str = "quick"  # for lies: "quick", then "deep", then "audited"

    def excess(self, limits: Limits, regret_factor: float = 1.0) -> float:
        """Return 0 within the limits, or how far the worst figure is from its limit, up to 1."""
        lost = self.pricing.lost_welfare
        pairs = (
            (lost.bound if lost and limits.welfare else 0.0, 1 - limits.welfare),
            (self.questions, limits.queries),
            (self.pricing.ir_violation.bound, limits.ir_violation),
            (self.regret.bound * regret_factor, limits.regret),
        )
        # The small term still ranks figures whose limit is 0.
        return max(1 - (limit + 1e-9) / (figure + 1e-9) for figure, limit in (*pairs, (0, 0)))

    def to_row(self) -> dict[str, Any]:
        pricing, lost = self.pricing, self.pricing.lost_welfare
        return {
            "revenue": pricing.revenue,
            "regret": self.regret.value,
            "regret_bound": self.regret.bound,
            "ir_violation": pricing.ir_violation.value,
            "ir_violation_bound": pricing.ir_violation.bound,
            "queries": self.questions,
            "welfare": pricing.welfare,
            "efficiency": lost and 1 - lost.value,
            "efficiency_bound": lost and 1 - lost.bound,
            "search": self.search,
            "rank": self.rank,
            **{key: value for key, value in asdict(self.rules).items() if key != "queries"},
            "discount": pricing.discount,
            "cushion": pricing.cushion,
        }


def rounded(amount: float) -> float:
    """Round to four figures, so that the scenario that is written is the one that was tried."""
    return float(f"{amount:.4g}")
