"""Tests of a log against what is assumed of it. Each warning names what to do about it."""

from dataclasses import dataclass

import numpy as np
import scipy
from scipy.special import chdtrc, fdtrc, ndtr

from rlamech.core.arrays import Floats, Ints
from rlamech.core.bid_log import starts_of
from rlamech.distributions.logs.first_price import RecoveredValues

RISK_OF_WARNING = 1e-3  # of each test, on a log that meets its assumption
MOST_PRICES = 0.9  # a rule that gives this share of a log's prices is taken to be its rule
_LEAST_CORRELATION = 0.03  # that is worth a warning
PRICE_TOLERANCE = 0.01  # for rounding, and for the increments of proxy bidding


@dataclass(frozen=True)
class Dependence:
    correlation: float  # between the ranks of two bids in one auction
    p_value: float

    @property
    def is_plain(self) -> bool:
        return self.p_value < RISK_OF_WARNING and self.correlation > _LEAST_CORRELATION


def dependence(ranks: Floats, counts: Ints) -> Dependence:
    """Test whether bids in one auction go together, by an analysis of variance."""
    sizes = counts[counts > 0]
    between, within = len(sizes) - 1, len(ranks) - len(sizes)
    if not (between and within and ranks.var()):
        return Dependence(0.0, 1.0)
    means = np.add.reduceat(ranks, starts_of(sizes)) / sizes
    explained = sizes @ (means - ranks.mean()) ** 2
    left = max(len(ranks) * ranks.var() - explained, 1e-12 * explained)
    ratio = explained / between / (left / within)
    return Dependence((ratio - 1) / (ratio - 1 + sizes.mean()), fdtrc(between, within, ratio))


def ranks_among(bids: Floats, groups: Ints) -> Floats:
    """Return each bid's quantile among those of its own group."""
    ranks = np.empty(len(bids))
    for group in np.unique(groups):
        own = groups == group
        ranks[own] = (scipy.stats.rankdata(bids[own]) - 0.5) / own.sum()
    return ranks


def first_price_warnings(
    values: RecoveredValues, scales: Floats | None, bidders: Ints | None
) -> list[str]:
    """Return how the bids contradict the model by which their values were recovered."""
    counts, faults = values.counts, []
    against = np.repeat(counts, counts)
    ranks = ranks_among(values.bids, against * (values.potential is None))
    if (together := dependence(ranks, counts)).is_plain:
        faults.append(
            f"Bids in one auction go together, with a correlation of {together.correlation:.2f}, "
            "so the bidders know something of it that the log lacks, and their margins come out "
            "too wide. Name a column that scales each auction, or take auctions more alike."
        )
    if bidders is not None:
        order, (_, each) = np.argsort(bidders), np.unique(bidders, return_counts=True)
        if (habit := dependence(ranks[order], each)).is_plain:
            faults.append(
                "The bidders are not alike: some bid more than others again and again, with a "
                f"correlation of {habit.correlation:.2f}. Forecasts may be far off."
            )
    if values.potential is None and (not counts.all() or _heaps_at_the_bottom(values)):
        faults.append(
            "There seems to have been a reserve, since some auctions had no bid, or the weakest "
            "bids lie in a heap. If so, set prior.logged_reserve: without it, a reserve looks far "
            "too good."
        )
    if scales is not None and np.ptp(scales) and ranks.var():
        trend = scipy.stats.spearmanr(np.repeat(scales, counts), ranks)
        if trend.pvalue < RISK_OF_WARNING and abs(trend.statistic) > _LEAST_CORRELATION:
            way = "faster" if trend.statistic > 0 else "more slowly"
            faults.append(f"Bids are not in proportion to the scale: they rise {way} than it does.")
    if min(curve.fit for curve in values.curves.values()) < RISK_OF_WARNING / len(values.curves):
        faults.append(
            "Some bids are the best response of no value, since they lie just below a heap of "
            "others, or far above the next. The bidders may not be alike, or not in equilibrium, "
            "or the bids are coarsely rounded."
        )
    if values.potential is None and _values_move_with_count(values):
        faults.append(
            "The values differ with the number of bidders. Each number keeps its own, which is "
            "right if better lots draw more bidders. If bidders did not know how many had come, "
            "set prior.logged_bidders, or prior.logged_reserve."
        )
    if values.potential is not None and _counts_are_not_binomial(values):
        faults.append(
            f"The number of bids varies otherwise than if each of {values.potential} bidders had "
            "the same chance to bid. Set prior.logged_bidders to the number who could have bid. If "
            "that varied, and the reserve seldom mattered, leave out prior.logged_reserve."
        )
    return [f"Warning: the log contradicts the model behind its values. {each}" for each in faults]


def _heaps_at_the_bottom(values: RecoveredValues) -> bool:
    """Just above a reserve, a bid hardly rises with her value. There the weakest twentieth of the
    bids lie about six times as close as the next fifth."""
    bids = values.bids[
        np.repeat(values.counts, values.counts) > 1
    ]  # a lone bidder offers the least
    least, low, higher = np.quantile(values.sign * bids, [0, 0.05, 0.25])
    is_telling = len(bids) >= 500 and np.ptp(values.counts) > 0
    return bool(is_telling and (low - least) / 0.05 < 0.4 * (higher - low) / 0.2)


def far_above(bids: Floats) -> float:
    """Return an amount that no first-price bidder would pass, since far less would surely win."""
    high = np.sort(bids)[-min(max(len(bids) // 200, 3), len(bids))]
    return float(high + 1.5 * (high - np.median(bids)))


def _values_move_with_count(values: RecoveredValues) -> bool:
    """Compare the mean value between the quartiles. On simulated logs its standard error is below
    twice their distance, over the root of the number of bids."""
    middle, curves = np.linspace(0.25, 0.75, 51), values.curves.values()
    means = np.array([curve.at(middle).mean() for curve in curves])
    weights = (
        np.array([curve.bids for curve in curves])
        / (2 * np.ptp(values.pooled.at(middle)) or 1) ** 2
    )
    misses = weights @ (means - np.average(means, weights=weights)) ** 2
    return len(means) > 1 and chdtrc(len(means) - 1, misses) < RISK_OF_WARNING


def _counts_are_not_binomial(values: RecoveredValues) -> bool:
    """Compare the variance of the counts with the model's, among auctions that had a bid."""
    assert values.potential is not None
    seen, numbers = values.counts[values.counts > 0], np.arange(1, values.potential + 1)
    chances = scipy.stats.binom.pmf(numbers, values.potential, 1 - values.stay_out)
    squares = (numbers - np.average(numbers, weights=chances)) ** 2
    variance = np.average(squares, weights=chances)
    error = np.sqrt(np.average((squares - variance) ** 2, weights=chances) / len(seen))
    return bool(error) and 2 * ndtr(-abs(seen.var() - variance) / error) < RISK_OF_WARNING


def standard_prices(bids: Floats, counts: Ints, sign: float, reserves: Floats) -> dict[str, Floats]:
    """Return each auction's price under the two standard rules; NaN where that cannot be told."""
    ordered = bids[np.lexsort((-sign * bids, np.repeat(np.arange(len(counts)), counts)))]
    best, second = (ordered.take(starts_of(counts) + i, mode="clip") for i in (0, 1))
    second = np.where(counts > 1, sign * np.fmax(sign * second, sign * reserves), reserves)
    is_sold = (counts > 0) & ~(sign * best < sign * reserves)
    rules = {"first_price": best, "second_price": second}
    return {rule: np.where(is_sold, prices, np.nan) for rule, prices in rules.items()}


def share_reproduced(prices: Floats, logged: Floats) -> float:
    """Return the share of auctions in which the two agree, of those where both are known."""
    is_known = np.isfinite(prices + logged)
    agree = np.isclose(prices[is_known], logged[is_known], rtol=PRICE_TOLERANCE, atol=0)
    return float(agree.mean()) if len(agree) else np.nan
