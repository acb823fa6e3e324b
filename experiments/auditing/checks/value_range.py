"""The sizes of a user's values and utilities, which only a survey of draws can show.

Values may pass a range that was guessed from a first sample. The units of a utility settle what
counts as rounding and as a large loss. They go by outcomes that truthful bidders meet, so a penalty
for one that never occurs has no say.
"""

import copy
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from typing import cast

import numpy as np

from rlamech.agents.arena import Arena
from rlamech.core.auction_batch import AuctionBatch
from rlamech.core.errors import InputError, RunError
from rlamech.core.market import Market
from rlamech.core.seat import Seat
from rlamech.distributions.own_bundles import OwnBidders
from rlamech.experiments.auditing.checks.tails import CHANCES, pushed_generator
from rlamech.experiments.auditing.judging.soundness import Tail
from rlamech.experiments.auditing.judging.stakes import outlier
from rlamech.games.sale import truthful_sale
from rlamech.utilities.custom import CustomUtility

_HEADROOM = 4.0  # a lie may win more than the truth does
_MOST_TYPES, _MOST_CELLS = 20_000, 2**26
_PUSHES = 16  # draws, for each chance


def survey_values(arena: Arena, auctions: int) -> tuple[float, list[Tail]]:
    """Look for values beyond the range, and run no auction.

    It gives the `outlier` among about as many further bidders as `auctions` have. It also gives
    the values that a generator brings out whose draws lie far out, each with its greatest chance.
    """
    market, rng = arena.market, arena.rng
    seats = [seat for seat in dict.fromkeys(market.seats) if seat.distribution.is_surveyed]
    found = 0.0
    if seats:
        most = min(auctions * market.bidders, _MOST_TYPES, _MOST_CELLS // seats[0].entries)
        count = max(most // len(seats), 1)
        found = outlier(seats, [seat.distribution.sample(rng, count) for seat in seats])
    tails = []
    for chance in CHANCES:
        pushed = (pushed_generator(rng, chance, bool(run % 2)) for run in range(_PUSHES))
        if size := max(_furthest(market, seats, each) for each in pushed):
            tails.append(Tail(size, np.empty(0), 10 * float(chance)))
    return found, tails


def _furthest(market: Market, seats: Sequence[Seat], rng: np.random.Generator) -> float:
    """The `outlier` of one draw. So rare a draw may break the code, which is no fault."""
    with suppress(InputError, RunError), np.errstate(all="ignore"):
        if market.joint is not None:
            return outlier(market.seats, market.draw_types(rng, 1))
        samplers = (cast(OwnBidders, seat.distribution) for seat in seats)
        tops = [(own.values_from(copy.deepcopy(rng)).max(), own.highest) for own in samplers]
        return float(max((top for top, highest in tops if top > highest), default=0.0))
    return 0.0


def needs_survey(market: Market) -> bool:
    """Whether a bound rests on a guessed range. With a private value, a lower one does not: she
    can keep to the truth when her value is beyond it."""
    is_guessed = market.joint is not None and bool(market.joint.surveyed_draws)
    return is_surveyed(market) or (is_guessed and market.has_signals)


def is_surveyed(market: Market) -> bool:
    return any(seat.distribution.is_surveyed for seat in set(market.seats))


def outlier_cause(value: float) -> str:
    return f"a value of {value:.4g} was drawn, beyond the range that a first sample of values had"


def outlier_warning(market: Market, value: float) -> str:
    opening = f"Warning: {outlier_cause(value)}. Such a bidder cannot state her value"
    if is_surveyed(market):
        return (
            f"{opening}, and may gain much by a lie that this audit does not find. So there is no "
            "upper bound. Set protocol.answer_max to the highest value that there can be."
        )
    return f"{opening}, and the figures are for her clipped bids. Set [bids] to cover it."


def utility_units(arena: Arena) -> float:
    """Return the value for `Market.utility_units`."""
    market, rng = arena.market, arena.rng
    type_params = market.draw_types(rng, arena.budget)
    sale = truthful_sale(AuctionBatch(market, arena.budget, rng), type_params)
    met = defaultdict(list)  # values, allocations and payments, by utility
    for index, seat in enumerate(market.seats):
        utility, *offer = seat.utility.first_round(*sale.offers[index])
        if isinstance(utility, CustomUtility):
            values = seat.distribution.values(type_params[index], sale.types[index])
            met[utility].append((utility.rows(values), *offer))
    return _HEADROOM * max(
        utility.units_in(*map(np.concatenate, zip(*parts, strict=True)))
        for utility, parts in met.items()
    )
