"""A lower bound on a mean that holds at any sample size, by a mixture of bets.

A normal approximation would invent violations: a tiny lie can gain a little on every draw seen, and
lose much more on one too rare to have been seen. So bet against the claim that the mean is m, and
reject m once the wealth has grown by 1/risk (Waudby-Smith and Ramdas, 2024).

Let a draw x be at least −L, and let c be a forecast of it that earlier draws give. With B = L + c,
y = (x − c)/B is at least −1. For 0 < λ < 1 and ψ = −ln(1 − λ) − λ, exp(λy − ψy²) ≤ 1 + λy (Fan,
Grama and Liu). So for a stake s = λ/B, the product of exp(s(x − Ex) − ψy²) over the draws has mean
at most 1, and so has any fixed mixture of such products. Markov's inequality gives the bound. The
draws need not be alike, so they may be stratified. ψ/λ² rises with λ, so the highest B may stand
for all, and a bet needs only the sum of the squares of x − c.

A mixture pays for not knowing the best stake. In a long run of draws, the first few show it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import logsumexp

from rlamech.core.arrays import Floats

_HIGHEST_SHARE, _STEP = 0.97, 1.3  # of the λ that are mixed
_ENOUGH_BATCHES = 64  # further ones would hardly sharpen a forecast
_OPENING, _LONG_RUN = 3, 24  # batches that show the best stake; times as many draws as they hold
_GUIDED_RISK = 0.85  # of the risk, in a long run
_GUIDED_STAKES = np.array([0.6, 0.85, 1.15])  # times the one that the opening shows to be best


@dataclass(frozen=True)
class Opening:
    """The first few batches."""

    count: int
    total: float
    squares: float  # of their residuals
    variance: float  # within a stratum


@dataclass(frozen=True, eq=False)
class Residuals:
    """How far draws lie from their forecasts. Batches of one size have the same strata, in the same
    order, so a draw is forecast by those in its place in earlier batches."""

    sums: Floats  # by stratum, over the `batches` of one size
    batches: int
    plain: float  # the sum of the squares of their draws
    squares: float  # and of their residuals
    others: float = 0.0  # the same, of batches that are not in `sums`
    lowest: float = 0.0  # of all forecasts
    highest: float = 0.0
    opening: Opening | None = None

    @classmethod
    def of(cls, draws: Floats) -> Self:
        """Nothing is known before a first batch, so its forecasts are 0."""
        plain = float(draws @ draws)
        return cls(draws, 1, plain, plain)

    def __add__(self, later: "Residuals") -> "Residuals":
        lowest, highest = min(self.lowest, later.lowest), max(self.highest, later.highest)
        others = self.others + later.others
        if len(later.sums) != len(self.sums) or not len(self.sums):
            return replace(self, others=others + later.squares, lowest=lowest, highest=highest)
        forecast = self._forecast()
        squares = later.plain + float(forecast @ (later.batches * forecast - 2 * later.sums))
        both = Residuals(
            self.sums + later.sums,
            self.batches + later.batches,
            self.plain + later.plain,
            self.squares + max(squares, 0.0),
            others,
            min(lowest, float(forecast.min())),
            max(highest, float(forecast.max())),
            self.opening,
        )
        if both.opening or both.batches < _OPENING or others:
            return both
        count, size = both.batches * len(both.sums), len(both.sums)
        opening = Opening(count, float(both.sums.sum()), both.squares, both._within() / size)
        return replace(both, opening=opening)

    def __neg__(self) -> "Residuals":
        opening = self.opening and replace(self.opening, total=-self.opening.total)
        lowest, highest = -self.highest, -self.lowest
        return replace(self, sums=-self.sums, lowest=lowest, highest=highest, opening=opening)

    def compact(self) -> "Residuals":
        """Drop the sums of a long run of batches, to keep a task's result small."""
        return replace(self, sums=np.empty(0)) if self.batches >= _ENOUGH_BATCHES else self

    def _forecast(self) -> Floats:
        """Each stratum's mean, shrunk towards the mean of all as far as it may be noise."""
        means = self.sums / self.batches
        overall, trust = float(means.mean()), 0.5
        means -= overall
        if self.batches > 1 and (between := float(means @ means)) > 0:
            trust = max(1 - self._within() / self.batches / between, 0.0)
        return overall + trust * means

    def _within(self) -> float:
        """Return the variances of the strata, added up."""
        squares = self.plain - float(self.sums @ self.sums) / self.batches
        return max(squares, 0.0) / (self.batches - 1)


def lower_bound(
    count: int,
    mean: float,
    squares: float,
    largest_loss: float,
    risk: float,
    residuals: Residuals | None = None,
    repeats: int = 1,
    clustered: float = 0.0,
) -> float:
    """Bound the mean of `count` draws, whose squares add up to `squares`.

    Some bets forecast 0, and the others as `residuals` do. Where draws come in clusters of so many
    `repeats`, a stake s also pays s²/2 times `clustered`.
    """
    bets, guided = [(largest_loss, squares)], -math.inf
    if residuals is not None:
        bets.append((largest_loss + residuals.highest, residuals.squares + residuals.others))
    if residuals and (first := residuals.opening) and count >= _LONG_RUN * first.count:
        (reach, spread), rest = bets[-1], count - first.count
        own, risk = _GUIDED_RISK * risk, (1 - _GUIDED_RISK) * risk
        best = math.sqrt(-2 * math.log(own) / (rest * first.variance + 1e-300))
        stakes = _GUIDED_STAKES / (1 / best + 3 * largest_loss)
        excess = _excess(stakes, np.full(3, own / 3), [(reach, spread - first.squares)], 0.0)
        guided = (count * mean - first.total - excess) / rest
    rungs = int(math.log(4 * (count * repeats) ** 0.5, _STEP)) + 1
    shares = _HIGHEST_SHARE / _STEP ** np.arange(rungs)
    # Half the weight is even in ln λ, as suits noisy draws, and half in λ, as suits steady ones.
    weights = risk * (1 / rungs + shares / shares.sum()) / 2 / len(bets)
    return max(mean - _excess(shares / largest_loss, weights, bets, clustered) / count, guided)


def _excess(
    stakes: Floats, weights: Floats, bets: Sequence[tuple[float, float]], clustered: float
) -> float:
    """Return the excess of the draws' sum over its mean at which a mixture's wealth reaches 1.

    Each of `bets` is a B and a sum of squares, and is made at each of the `stakes` that it allows.
    """
    reaches, squares = np.repeat(bets, len(stakes), axis=0).T
    stakes, weights = np.tile(stakes, len(bets)), np.tile(weights, len(bets))
    if not (fit := stakes * reaches < 1).any():
        return math.inf
    shares, stakes = (stakes * reaches)[fit], stakes[fit]
    wealth = np.log(weights[fit]) + (np.log1p(-shares) + shares) * (squares / reaches**2)[fit]
    wealth -= clustered * stakes**2 / 2
    # The best bet alone gives a bound. Newton's steps on the convex mixture keep it one.
    excess = float((-wealth / stakes).min())
    for _ in range(4):
        grown = wealth + stakes * excess
        total = float(logsumexp(grown))
        excess -= total / float(np.exp(grown - total) @ stakes)
    return excess
