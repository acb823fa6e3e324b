"""One row of `rlamech verify`: a bound, what was measured, and the rule that compares them."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy.stats import binom

from rlamech.core.arrays import Floats
from rlamech.core.errors import RunError
from rlamech.experiments.results.figures import Interval

QUANTILE_RISK = 1e-3  # on each side
_ROUNDING = 1e-9  # values are of order 1, and linear programs are solved to about this


@dataclass(frozen=True)
class Claim:
    """That `quantity` is at most `bound`. A bound of `trivial` or more needs no theorem."""

    name: str
    label: str  # of the result, in the paper's source
    setting: str
    quantity: str
    bound: float
    measured: Interval
    trivial: float
    method: Literal["exact", "sampled", "audit"]
    counterexample: str | None = None  # only where the claim as printed is known to be false

    @property
    def verdict(self) -> Literal["holds", "vacuous", "fails"]:
        """Both "fails" and "holds" need the whole interval on their side of the bound."""
        limit, upper = self.bound + _ROUNDING, self.measured.upper
        if self.measured.lower > limit:
            return "fails"
        if self.bound >= self.trivial:
            return "vacuous"
        if upper is not None and upper <= limit:
            return "holds"
        raise RunError(
            f"{self.name} is not settled: the bound, {self.bound:.4g}, lies within the measured "
            f"interval, {self.measured.lower:.4g} to {upper}. Try another seed."
        )

    def to_dict(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "bound": self.bound,
            "measured": self.measured.estimate,
            "verdict": self.verdict,
            "lower": self.measured.lower,
            "upper": self.measured.upper,
            "trivial_bound": self.trivial,
            "method": self.method,
            "quantity": self.quantity,
            "setting": self.setting,
            "label": self.label,
            "as_printed": self.counterexample is not None,
            "counterexample": self.counterexample,
        }


def exactly(value: float) -> Interval:
    value = float(value) + 0.0  # no negative zero
    return Interval(value, value, value)


def sampled_quantile(draws: Floats, excused: float) -> Interval:
    """Estimate the level that only a share `excused` exceeds, from non-negative i.i.d. draws.

    Its ends are order statistics, so they hold for any distribution.
    """
    ranked = np.r_[np.sort(draws)[::-1], 0.0]  # ranked[j] has at most j draws above it
    fewest, most = binom.ppf([QUANTILE_RISK, 1 - QUANTILE_RISK], len(draws), excused).astype(int)
    upper = float(ranked[fewest - 1]) if fewest else None
    return Interval(float(ranked[math.floor(excused * len(draws))]), float(ranked[most]), upper)


def largest_but(values: Floats, chances: Floats, excused: float) -> float:
    """Return the largest value, once the worst types, of mass at most `excused`, are set aside."""
    order = np.argsort(-values)
    counted = order[np.cumsum(chances[order]) > excused]
    return float(values[counted[0]]) if len(counted) else 0.0


def worst_of(intervals: list[Interval]) -> Interval:
    """Return an interval for the largest of several quantities."""
    uppers = [each.upper for each in intervals if each.upper is not None]
    return Interval(
        max(each.estimate for each in intervals),
        max(each.lower for each in intervals),
        max(uppers) if len(uppers) == len(intervals) else None,
    )
