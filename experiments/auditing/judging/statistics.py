"""Running sums, and the confidence bounds that are made of them."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import ndtri, stdtrit

from rlamech.core.arrays import Floats, Ints
from rlamech.experiments.auditing.judging import betting
from rlamech.experiments.results.figures import Interval, Measured

RISK = 0.05
PLAIN_ERRORS = 2.5  # standard errors, by which a gain that nothing proves must stand out
_FEWEST_BATCHES = 8


@dataclass(frozen=True)
class Tally:
    """A summary of independent draws, in constant memory. They come a batch at a time."""

    count: int = 0
    mean: float = 0.0
    squares: float = 0.0  # of deviations from the mean
    least: float = math.inf
    most: float = -math.inf
    batches: int = 0
    between: float = 0.0  # the part of `squares` that lies between the means of batches

    @classmethod
    def of(cls, draws: Floats) -> Self:
        mean = float(draws.mean())
        deviations = draws - mean
        squares = float(deviations @ deviations)
        return cls(len(draws), mean, squares, float(draws.min()), float(draws.max()), 1)

    def __add__(self, other: "Tally") -> "Tally":
        count, gap = self.count + other.count, other.mean - self.mean
        share = other.count / max(count, 1)
        apart = gap**2 * self.count * share
        return Tally(
            count,
            self.mean + gap * share,
            self.squares + other.squares + apart,
            min(self.least, other.least),
            max(self.most, other.most),
            self.batches + other.batches,
            self.between + other.between + apart,
        )

    def __neg__(self) -> "Tally":
        return replace(self, mean=-self.mean, least=-self.most, most=-self.least)

    def at_most(self, count: int) -> "Tally":
        """As if only `count` of the draws were independent."""
        return self if count >= self.count else self.resized(count)

    def resized(self, count: int) -> "Tally":
        """As if there were `count` draws, with the same mean and spread."""
        scale = count / self.count
        return replace(self, count=count, squares=self.squares * scale)

    @property
    def mean_square(self) -> float:
        return self.squares / self.count + self.mean**2

    def measured(self) -> Measured:
        return Measured(self.mean, self.standard_error, self.count)

    @property
    def standard_error(self) -> float:
        return math.sqrt(self.squares / max(self.count - 1, 1) / max(self.count, 1))

    def reach_by_batches(self, risk: float) -> float:
        """The reach of a one-sided t bound, for which only whole batches need be independent.

        It is 0 if they are too few to tell anything.
        """
        if self.batches < _FEWEST_BATCHES:
            return 0.0
        error = math.sqrt(self.between / (self.batches - 1) / self.count)
        return float(stdtrit(self.batches - 1, 1 - risk)) * error

    def interval(self) -> Interval:
        """Two-sided, by the normal approximation, but longer on the side of a rare large draw.

        It is the score interval for a count of draws as far out as the furthest seen. Where none
        stands out, the difference vanishes.
        """
        z = float(ndtri(1 - RISK / 2))

        def reach(furthest: float) -> float:
            skew = z * z * furthest / (2 * self.count)
            return skew + math.hypot(z * self.standard_error, skew)

        below, above = max(self.mean - self.least, 0.0), max(self.most - self.mean, 0.0)
        return Interval(self.mean, self.mean - reach(below), self.mean + reach(above))

    def lower_bound(
        self,
        largest_loss: float,
        risk: float,
        profiles: "Tally | None" = None,
        residuals: betting.Residuals | None = None,
    ) -> float:
        """A bound on the mean of draws that are at least −`largest_loss`, as in `betting`.

        Ex post, each of the `profiles` is run J times, and only they are independent. A profile's
        regret r is at least 0, and at least the mean of its draws. So its factor e in a bet's
        wealth, without the Ex, has a mean of at most exp(sJr). Replace e by 1 + ln e where it is
        above 1: that is concave, so the mean is then at most 1 + sJr, which is linear in r as is
        needed. The price is at most half the square of sJ times the mean of the profile's draws.
        """
        if not self.count or largest_loss <= 0:
            return -math.inf
        count, squares = self.count, self.count * self.mean_square
        if profiles is None:
            return betting.lower_bound(count, self.mean, squares, largest_loss, risk, residuals)
        repeats = max(count // profiles.count, 1)
        price = count * repeats * profiles.mean_square
        return betting.lower_bound(
            count, self.mean, squares, largest_loss, risk, None, repeats, price
        )


def around(estimate: float, standard_error: float) -> Interval:
    reach = float(ndtri(1 - RISK / 2)) * standard_error
    return Interval(estimate, estimate - reach, estimate + reach)


def widened(interval: Interval, reach: float) -> Interval:
    """Return a two-sided interval, with an independent error of this `reach` added."""
    middle, upper = interval.estimate, interval.upper
    if not reach or upper is None:
        return interval
    below, above = math.hypot(middle - interval.lower, reach), math.hypot(upper - middle, reach)
    return Interval(middle, middle - below, middle + above)


def student_upper(total: Floats, squares: Floats, count: int, risk: float) -> Floats:
    """One-sided t bounds on means, from the sums and sums of squares of `count` draws."""
    variance = np.maximum(squares - total**2 / count, 0) / (count - 1)
    return total / count + float(stdtrit(count - 1, 1 - risk)) * np.sqrt(variance / count)


@dataclass(frozen=True, eq=False)
class UserTally:
    """For each held-out user, a quantity summed over the auctions that she took part in."""

    sums: Floats
    counts: Floats

    @classmethod
    def of(cls, draws: Floats, users: Ints, population: int) -> Self:
        """`users` is (bidders, batch)."""
        weights = np.tile(draws, len(users))
        counts = np.bincount(users.ravel(), minlength=population).astype(np.float64)
        return cls(np.bincount(users.ravel(), weights, population), counts)

    def __add__(self, other: "UserTally") -> "UserTally":
        return UserTally(self.sums + other.sums, self.counts + other.counts)

    def influence(self, bidders: int) -> Floats:
        """How the mean would move with each user's weight, in any seat (Hájek's projection)."""
        mean = self.sums.sum() / self.counts.sum()
        return bidders * (self.sums - mean * self.counts) / self.counts.mean()


def sampling_error(influence: Floats) -> float:
    """The standard error that comes of testing on these users and not on others like them."""
    return float(np.sqrt((influence**2).sum() / max(len(influence) - 1, 1) / len(influence)))
