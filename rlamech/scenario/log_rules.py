"""Check a log against the rule that it is said to come from, and the rule that is audited."""

from typing import NamedTuple

import numpy as np

from rlamech.core.arrays import Floats, Ints
from rlamech.core.auction_batch import AuctionBatch
from rlamech.core.bid_log import BidLog, starts_of
from rlamech.core.market import Market
from rlamech.core.randomness import stream
from rlamech.distributions.logs.evidence import MOST_PRICES, share_reproduced, standard_prices
from rlamech.scenario.from_log import LoggedPrior, contexts_of

_MOST_REPLAYED = 2_000  # auctions


class RuleCheck(NamedTuple):
    caveats: list[str]
    warnings: list[str]


def check_rules(market: Market, logged: LoggedPrior) -> RuleCheck:
    """This may run a user's mechanism."""
    check = RuleCheck([], [])
    if logged.log.prices is not None and logged.log.counts is not None:
        _check_prices(market, logged, check)
    reserve = logged.section.logged_reserve
    if reserve is None and logged.section.logged_under != "first_price":
        reserve = _unstated_reserve(logged.log, market.seats[0].utility.sign)
    if reserve is not None and _can_replay(market, logged):
        _check_reserve(market, logged, reserve, check)
    return check


def _check_prices(market: Market, logged: LoggedPrior, check: RuleCheck) -> None:
    log, stated, reserve = logged.log, logged.section.logged_under, logged.section.logged_reserve
    assert log.counts is not None
    assert log.prices is not None
    sign, units = market.seats[0].utility.sign, 1.0 if log.scales is None else log.scales
    reserves = np.full(len(log.counts), np.nan if reserve is None else reserve) * units
    shares = {
        rule: share_reproduced(prices, log.prices)
        for rule, prices in standard_prices(log.bids, log.counts, sign, reserves).items()
    }
    asked = standard_prices(log.bids, log.counts, -sign, reserves)["first_price"]
    if sign > 0 and share_reproduced(asked, log.prices) >= MOST_PRICES > np.nanmax(
        [0, *shares.values()]
    ):
        check.warnings.append(
            "Warning: the log's prices are its lowest bids. If bidders sell, set utility.kind = "
            '"cost".'
        )
        return
    rule = stated or "second_price"
    name, share = f"The {rule.replace('_', '-')} rule", shares[rule]
    if stated is None and shares["first_price"] >= MOST_PRICES > np.nan_to_num(share):
        check.warnings.append(
            f"Warning: in {shares['first_price']:.0%} of the log's auctions the winner paid her "
            'own bid, so bids are not values. Set prior.logged_under = "first_price".'
        )
        return
    if stated is None and not share >= MOST_PRICES and _can_replay(market, logged):
        auctions = np.flatnonzero(log.counts <= market.bidders)[:_MOST_REPLAYED]
        seats, counts = np.arange(market.bidders), log.counts[auctions]
        starts = starts_of(log.counts)[auctions]
        bids = log.bids.take(starts[:, None] + seats, mode="clip")
        own = share_reproduced(
            _replay(market, logged, auctions, bids, counts), log.prices[auctions]
        )
        if own >= MOST_PRICES:
            name, share = "The scenario's rule", own
    if share >= MOST_PRICES:
        check.caveats.append(f"{name} reproduces {share:.1%} of the log's prices.")
    elif not np.isnan(share):
        other = max(shares, key=lambda each: np.nan_to_num(shares[each]))
        advice = "If there was a reserve, set prior.logged_reserve."
        if shares[other] >= MOST_PRICES:
            advice = f'Set prior.logged_under = "{other}", which reproduces {shares[other]:.0%}.'
        check.warnings.append(
            f"Warning: {name.lower()} reproduces only {share:.0%} of the log's prices, so its "
            f"bidders may have faced another, and their values may be wrong. {advice}"
        )


def _unstated_reserve(log: BidLog, sign: float) -> float | None:
    """Return the weakest bid, if some auctions had no bid or a lone bidder paid something."""
    if log.counts is None:
        return None
    has_paid = log.prices is not None and (log.prices[log.counts == 1] > 0).any()
    if log.counts.all() and not has_paid:
        return None
    bids = log.bids if log.scales is None else log.bids / log.scales.repeat(log.counts)
    weakest = (sign * bids).min()
    is_clear = abs(weakest) > 0.05 * np.abs(bids).mean()  # or else it kept nobody out
    return float(sign * weakest) if is_clear else None


def _check_reserve(market: Market, logged: LoggedPrior, reserve: float, check: RuleCheck) -> None:
    """See whether bids that just miss the log's reserve would win here."""
    log, sign = logged.log, market.seats[0].utility.sign
    auctions = np.arange(min(1 if log.counts is None else len(log.counts), _MOST_REPLAYED))
    units = np.ones(len(auctions)) if log.scales is None else log.scales[auctions]
    bids = np.outer(units, np.full(market.bidders, reserve - 0.02 * sign * abs(reserve)))
    counts = np.full(len(auctions), market.bidders)
    if np.isfinite(_replay(market, logged, auctions, bids, counts)).mean() > 0.01:
        had = "had" if logged.section.logged_reserve is not None else "seems to have had"
        check.warnings.append(
            f"Warning: the log {had} a reserve of {reserve:.4g}, and this rule accepts bids that "
            "miss it. The log says nothing of the bidders whom it kept out, so this rule's figures "
            "leave out what they would bring."
        )


def _can_replay(market: Market, logged: LoggedPrior) -> bool:
    """Whether the mechanism takes the log's bids as they are, and needs nothing else."""
    seat, mechanism = market.seats[0], market.mechanism
    context = getattr(logged.belief, "context", None)
    is_direct = seat.is_direct and seat.archetypes is None and market.robustifier is None
    is_sealed = market.game.turns == 1 and not (mechanism.has_rounds or mechanism.keeps_state)
    return (
        is_direct and is_sealed and seat.rank == 1 and bool(context or not mechanism.context_size)
    )


def _replay(
    market: Market, logged: LoggedPrior, auctions: Ints, bids: Floats, counts: Ints
) -> Floats:
    """Return the price of each auction, or NaN if nothing is sold."""
    if not len(auctions):
        return np.empty(0)
    batch = AuctionBatch(market, len(auctions), stream(0, "replay of a log"))
    batch.has_come = np.arange(market.bidders) < counts[:, None]
    if market.mechanism.context_size:
        assert logged.log.counts is not None
        batch.contexts = contexts_of(logged.log, logged.log.counts)[None, auctions]
        batch.contexts[0, :, 0] = counts
    allocation, payments = batch.base_outcome(list(bids.T[..., None]))
    is_sold = (allocation[..., 0] * batch.has_come).any(axis=1)
    return np.where(is_sold, np.abs((payments * batch.has_come).sum(axis=1)), np.nan)
