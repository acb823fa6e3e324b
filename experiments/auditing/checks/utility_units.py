"""The units of a user's utility, which settle what counts as rounding and as a large loss.

They go by outcomes that truthful bidders meet. A penalty for one that never occurs has no say.
"""

from collections import defaultdict

import numpy as np

from rlamech.agents.arena import Arena
from rlamech.core.auction_batch import AuctionBatch
from rlamech.games.sale import truthful_sale
from rlamech.utilities.custom import CustomUtility

_HEADROOM = 4.0  # a lie may win more than the truth does


def utility_units(arena: Arena) -> float:
    """Return the value for `Market.utility_units`."""
    market, rng = arena.market, arena.rng
    type_params = market.draw_types(rng, arena.budget)
    sale = truthful_sale(AuctionBatch(market, arena.budget, rng), type_params)
    met = defaultdict(list)  # values, allocations and payments, by utility
    for index, seat in enumerate(market.seats):
        if isinstance(seat.utility, CustomUtility):
            values = seat.distribution.values(type_params[index], sale.types[index])
            met[seat.utility].append((values.dense, *sale.offers[index]))
    return _HEADROOM * max(
        utility.units_in(*map(np.concatenate, zip(*parts, strict=True)))
        for utility, parts in met.items()
    )
