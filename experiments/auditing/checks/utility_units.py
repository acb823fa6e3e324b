"""The units of a user's utility, which settle what counts as rounding and as a large loss.

They go by outcomes that truthful bidders meet. A penalty for one that never occurs has no say.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from rlamech.core.auction_batch import AuctionBatch
from rlamech.core.randomness import stream
from rlamech.experiments.running.work import Simulation
from rlamech.games.sale import truthful_sale
from rlamech.utilities.custom import CustomUtility

_HEADROOM = 4.0  # a lie may win more than the truth does


@dataclass(frozen=True, eq=False)
class UtilityUnitsTask:
    """The value for `Market.utility_units`."""

    cost: int

    name = "utility-units"

    def run(self, simulation: Simulation) -> float:
        market, rng = simulation.market, stream(0, "utility units")
        type_params = market.draw_types(rng, self.cost)
        sale = truthful_sale(AuctionBatch(market, self.cost, rng), type_params)
        met = defaultdict(list)  # values, allocations and payments, by utility
        for index, seat in enumerate(market.seats):
            if isinstance(seat.utility, CustomUtility):
                values = seat.distribution.values(type_params[index], sale.types[index])
                met[seat.utility].append((values.dense, *sale.offers[index]))
        return _HEADROOM * max(
            utility.units_in(*map(np.concatenate, zip(*parts, strict=True)))
            for utility, parts in met.items()
        )
