"""An upper bound on regret where bundles are asked about in rounds. It covers every lie.

Under VCG, her utility is the welfare of the outcome, less the most that her rivals bid for an
allocation without her. No lie can raise the first above the most welfare that there is. Nor can it
lower the second below their bids in the first auction without her, since those questions do not
depend on her. So the difference is a *ceiling* on her utility, even if she knew her rivals' types.
Its mean excess over what the truth gets her bounds her mean regret.
"""

from collections.abc import Sequence

import numpy as np

from rlamech.agents.arena import Arena
from rlamech.core.arrays import Floats
from rlamech.core.auction_batch import AuctionBatch
from rlamech.core.market import Market
from rlamech.core.seat import Strategies
from rlamech.experiments.auditing.judging.stakes import outlier
from rlamech.experiments.auditing.judging.statistics import Tally
from rlamech.games.sale import Sale, truthful_sale
from rlamech.mechanisms.efficiency import most_welfare


def has_ceiling(market: Market, strategies: Strategies) -> bool:
    are_buyers = all(utility.is_value_less_price for utility in market.utilities)
    return market.game.has_utility_ceiling and are_buyers and not strategies


def headroom(market: Market, sale: Sale) -> Floats:
    """(batch, bidders): the most that any lie could gain in each of these auctions."""
    settled = zip(market.seats, sale.types, sale.offers, strict=True)
    truthful = np.array(
        [seat.utility.settle(own, *offer).utilities for seat, own, offer in settled]
    )
    assured = sale.state.assured_welfare()
    ceilings = most_welfare(market, sale.types)[:, None] - assured
    return np.maximum(ceilings - truthful.T, 0.0)


def tally_headroom(arena: Arena, groups: Sequence[Sequence[int]]) -> tuple[list[Tally], float]:
    """For each group of seats, minus its mean headroom: a tally's bounds are from below.

    Also the `outlier` among its draws. If there is one, the cap on a gain is wrong, and so is this.
    """
    market, rng, tallies = arena.market, arena.rng, [Tally()] * len(groups)
    furthest = 0.0
    for count in market.batches(arena.budget):
        type_params = market.draw_types(rng, count)
        furthest = max(furthest, outlier(market.seats, type_params))
        sale = truthful_sale(AuctionBatch(market, count, rng), type_params)
        gains = np.minimum(headroom(market, sale), market.largest_value)
        pairs = zip(tallies, groups, strict=True)
        tallies = [tally + Tally.of(-gains[:, list(group)].mean(axis=1)) for tally, group in pairs]
    return tallies, furthest
