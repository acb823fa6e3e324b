"""Running sums, and the confidence bounds that are made of them."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import ndtri, stdtrit

from rlamech.arrays import Floats, Ints
from rlamech.records import storable

RISK = 0.05


@dataclass(frozen=True)
class Interval:
    estimate: float
    lower: float
    upper: float | None  # None where nothing bounds it from above


@storable
@dataclass(frozen=True)
class Tally:
    """A summary of independent draws, in constant memory."""

    count: int = 0
    mean: float = 0.0
    squares: float = 0.0  # of deviations from the mean

    @classmethod
    def of(cls, draws: Floats) -> Self:
        mean = float(draws.mean())
        deviations = draws - mean
        return cls(len(draws), mean, float(deviations @ deviations))

    def __add__(self, other: "Tally") -> "Tally":
        count, gap = self.count + other.count, other.mean - self.mean
        share = other.count / max(count, 1)
        squares = self.squares + other.squares + gap**2 * self.count * share
        return Tally(count, self.mean + gap * share, squares)

    @property
    def standard_error(self) -> float:
        return math.sqrt(self.squares / max(self.count - 1, 1) / max(self.count, 1))

    def interval(self) -> Interval:
        """Two-sided, by the normal approximation."""
        return around(self.mean, self.standard_error)

    def lower_bound(self, span: float, risk: float) -> float:
        """Maurer and Pontil's empirical Bernstein bound, for draws in a range of width `span`.

        It holds at any sample size. A normal approximation would invent violations: a tiny lie can
        gain a little on every draw seen, and lose much more on one too rare to have been seen.
        """
        if self.count < 2:
            return -math.inf
        surprise = math.log(2 / risk)
        unseen = 7 * span * surprise / (3 * (self.count - 1))
        return self.mean - math.sqrt(2 * surprise) * self.standard_error - unseen


def around(estimate: float, standard_error: float) -> Interval:
    reach = float(ndtri(1 - RISK / 2)) * standard_error
    return Interval(estimate, estimate - reach, estimate + reach)


def student_upper(total: Floats, squares: Floats, count: int, risk: float) -> Floats:
    """One-sided t bounds on means, from the sums and sums of squares of `count` draws."""
    variance = np.maximum(squares - total**2 / count, 0) / (count - 1)
    return total / count + float(stdtrit(count - 1, 1 - risk)) * np.sqrt(variance / count)


@storable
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
