"""Interim individual rationality: does some type expect to lose by taking part?

Her types are cut into bands by their total, before any draw. A band whose mean loss is proved holds
a type who expects to lose at least that much. A loss within a narrower range can be missed.
"""

from collections.abc import Sequence

import numpy as np

from rlamech.core.arrays import Bools, Floats
from rlamech.core.market import Market
from rlamech.experiments.auditing.judging.judge import Findings
from rlamech.experiments.auditing.judging.statistics import Tally
from rlamech.experiments.results.figures import INTERIM_SEATS

BANDS = 12
MOST_AUCTIONS = 16_384  # of a task, since bands cost more than a simple auction does
_NO_LOSS = -1e100  # in place of minus infinity, for one who cannot stay out


def watched_seats(market: Market) -> Sequence[int]:
    """Return every seat; or in a crowd, some that are spread from the first to the last."""
    places = np.linspace(0, market.bidders - 1, min(market.bidders, INTERIM_SEATS))
    return places.round().astype(int).tolist()


def band_edges(market: Market, seat: int) -> Floats:
    """Types beyond the usual ones fall in the first band or the last."""
    usual = market.seats[seat].prior.usual
    return np.linspace(usual.low.sum(), usual.high.sum(), BANDS + 1)


def band_names(seat: int, band: int) -> tuple[str, str]:
    """Return the names of two tallies: the loss that falls in a band, and its share of types."""
    return f"loss of bidder {seat} in band {band}", f"share of bidder {seat} in band {band}"


def band_tallies(
    market: Market, type_params: Sequence[Floats], losses: Floats, has_come: Bools | None
) -> dict[str, Tally]:
    """`losses` is (bidders, batch)."""
    draws: dict[str, Floats] = {}
    for seat in watched_seats(market):
        totals = market.seats[seat].distribution.types(type_params[seat]).latent.sum(axis=1)
        bands = np.searchsorted(band_edges(market, seat)[1:-1], totals)
        if has_come is not None:
            bands[~has_come[:, seat]] = -1
        own = np.maximum(losses[seat], _NO_LOSS)
        for band in range(BANDS):
            (loss, share), inside = band_names(seat, band), (bands == band) * 1.0
            draws |= {loss: own * inside, share: inside}
    return Findings.of(market, 0, draws).tallies
