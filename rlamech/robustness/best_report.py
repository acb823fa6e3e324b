"""Brustle, Cai and Daskalakis's second reduction, for a finite prior.

A report off the support is replaced by the report on it that is best for that type. She pays a
share of her reported value for what she gets. The share gives the expected payment of the report
that she was mapped to, and is at most 1, which keeps ex-post IR. If every report on the support
would leave her worse off than nothing, she gets nothing.
"""

import math

import numpy as np

from rlamech.core.arrays import Floats, Ints
from rlamech.core.limits import require_within
from rlamech.core.mechanism import Mechanism, Setting
from rlamech.core.prior import FiniteSupport
from rlamech.core.randomness import stream
from rlamech.core.true_types import ExactTypes

_DRAWS = 2_048  # of the opponents, where their profiles are more than this
_MAX_CELLS = 50_000_000


class BestReports:
    """The interim outcome of each of one seat's support points, against opponents of the prior."""

    def __init__(self, setting: Setting, mechanism: Mechanism, seat: int) -> None:
        self.archetypes, self.valuation = setting.seats[seat].archetypes, setting.valuation
        priors = [other.prior.finite for other in setting.seats if other.prior.finite]
        self.support = priors[seat].support
        bids, chances = _opponent_profiles(priors, seat)
        lotteries, payments = [], []
        for report in self.support:
            bids[:, seat] = report
            allocation, paid = mechanism(bids, stream(0, "best reports"))
            payments.append(chances @ paid[:, seat])
            lotteries.append(self._lottery(allocation[:, seat], chances))
            cells = len(self.support) * lotteries[-1][0].size
            require_within(cells, _MAX_CELLS, "numbers in the table of mapping = 'best_report'")
        self.payments = np.array(payments)
        self._bundles = np.vstack([bundles for bundles, _ in lotteries])
        self._chances = np.concatenate([odds for _, odds in lotteries])
        self._starts = np.cumsum([0] + [len(odds) for _, odds in lotteries[:-1]])

    def choose(self, reports: Floats) -> tuple[Ints, Floats]:
        """Return each report's best support point, and the share to charge, or NaN if none pays."""
        worths = self.valuation.cross_values(ExactTypes(self.archetypes, reports), self._bundles)
        values = np.add.reduceat(worths * self._chances, self._starts, axis=1)
        best = (values - self.payments).argmax(axis=1)
        value, payment = values[np.arange(len(best)), best], self.payments[best]
        shares = np.divide(payment, value, out=np.zeros(len(best)), where=value > 0)
        return best, np.where(value >= payment, shares, np.nan)

    def _lottery(self, allocation: Floats, chances: Floats) -> tuple[Floats, Floats]:
        if self.valuation.is_additive:
            return (chances @ allocation)[None], np.ones(1)
        bundles, places = np.unique(allocation, axis=0, return_inverse=True)
        return bundles, np.bincount(places.ravel(), chances)


def _opponent_profiles(priors: list[FiniteSupport], seat: int) -> tuple[Floats, Floats]:
    """Return bids (profiles, bidders, k) and their chances: all if few, or else a sample."""
    sizes = [1 if other == seat else len(prior.support) for other, prior in enumerate(priors)]
    count = math.prod(sizes)
    if count > _DRAWS:
        rng = stream(0, "best-report opponents")
        bids = np.stack([prior.sample(rng.random((_DRAWS, 1))) for prior in priors], axis=1)
        return bids, np.full(_DRAWS, 1 / _DRAWS)
    # Profiles repeat, so that a mechanism's own random draws are averaged too.
    numbers = np.arange(_DRAWS // count * count)
    pairs = []
    for prior, size in zip(priors, sizes, strict=True):
        numbers, pick = np.divmod(numbers, size)
        pairs.append((prior, pick))
    chances = np.prod([prior.probabilities[pick] for prior, pick in pairs], axis=0)
    return np.stack([prior.support[pick] for prior, pick in pairs], axis=1), chances / chances.sum()
