"""A market as a party sees it: the party has the only seat, and all else happens behind that.

Each step passes on to the real market, place by place. So learners, searches for the worst type
and environments need to know nothing of rings or of false names.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from rlamech.core.arrays import Floats
from rlamech.core.auction_batch import Offer
from rlamech.core.interim import finite_bids
from rlamech.core.market import Market, Sampling, SellerDraws
from rlamech.core.mechanism import Mechanism, Outcome, Setting
from rlamech.core.robustification import BaseBids
from rlamech.core.seat import Strategies
from rlamech.deviations.false_names import FalseName, pooled, with_false_names
from rlamech.deviations.party import Party
from rlamech.deviations.party_seat import PartySeat
from rlamech.deviations.party_types import MOST_LISTED, columns_of, every_combination

_NUDGE = 1e-9  # of the range: enough to tell a false name that is present from one that is not


@dataclass(frozen=True, eq=False)
class _PartyBids(BaseBids):
    parts: Sequence[BaseBids] = ()


@dataclass(frozen=True, eq=False)
class _PartyMechanism(Mechanism):
    """It takes the bids of all real seats."""

    inner: Mechanism
    bids: Floats | None

    def __call__(self, bids: Floats, rng: np.random.Generator) -> Outcome:
        return self.inner(bids, rng)

    def in_calls(self, bids: Floats, rng: np.random.Generator, size: int | None) -> Outcome:
        return self.inner.in_calls(bids, rng, size)

    @property
    def auction_seconds(self) -> float:  # type: ignore[override]
        return self.inner.auction_seconds

    def distinct_bids(self, seat: int) -> Floats | None:
        return self.bids


@dataclass(frozen=True, eq=False, kw_only=True)
class PartyMarket(Market):
    real: Market
    table: Market  # the real one, with any seats that false names add
    strategies: Strategies  # of the real bidders

    @classmethod
    def of(cls, market: Market, party: Party, strategies: Strategies) -> "PartyMarket":
        table = with_false_names(market, party)
        seat = PartySeat.of(market.seats, party, strategies, bool(market.mechanism.counts_units))
        return cls(
            Setting([seat], market.setting.supply),
            _PartyMechanism(table.mechanism, _distinct_bids(market, seat)),
            states_bids=market.states_bids,
            call_size=market.call_size,
            real=market,
            table=table,
            strategies=strategies,
        )

    @property
    def seat(self) -> PartySeat:
        return cast(PartySeat, self.seats[0])

    @cached_property
    def places(self) -> Sequence[int]:
        """The party's seats at the table."""
        return self.seat.party.seats(self.real.bidders)

    @property
    def has_grid(self) -> bool:
        return self.real.has_grid

    @property
    def batch_size(self) -> int:  # type: ignore[override]
        return self.table.batch_size

    def bidders_behind(self, seat: int) -> tuple[int, ...]:
        return self.seat.party.behind

    def draw_around(
        self,
        insiders: Sequence[int],
        count: int,
        rng: np.random.Generator,
        strategies: Strategies,
        how: Sampling,
    ) -> tuple[Floats, Floats, Floats]:
        party = self.seat.party
        types, shifts, bids = self.real.draw_around(party.members, count, rng, self.strategies, how)
        return types, shifts, np.pad(bids, ((0, 0), (0, party.false_names), (0, 0)))

    def draw_shifts(self, rng: np.random.Generator, count: int) -> Floats:
        return self.real.draw_shifts(rng, count)

    def draw_for(self, seat: int, rng: np.random.Generator, count: int) -> SellerDraws:
        parts = [self.table.draw_for(place, rng, count) for place in self.places]
        return SellerDraws(
            self.seat.protocol.joined([part.questions for part in parts]),
            np.hstack([part.noise for part in parts]),
            np.hstack([part.resampling for part in parts]),
        )

    def to_bids(self, seat: int, draws: SellerDraws, shifts: Floats, reports: Floats) -> BaseBids:
        widths = [self.has_grid * each.prior.uniform_count for each in self.seat.places]
        own_draws = (replace(draws, resampling=own) for own in columns_of(draws.resampling, widths))
        parts = zip(self.places, own_draws, self.seat.reports_by_place(reports), strict=True)
        bids = [self.table.to_bids(place, own, shifts, said) for place, own, said in parts]
        return _PartyBids(reports, parts=bids)

    def enter(self, seat: int, base_bids: BaseBids, bids: Floats) -> None:
        for place, own in self._by_place(base_bids):
            self.table.enter(place, own, bids)

    def outcome_for(self, seat: int, base_bids: BaseBids, outcome: Outcome) -> Offer:
        offers = [self.table.outcome_for(*own, outcome) for own in self._by_place(base_bids)]
        utility = self.seat.utility
        if not utility.is_linear:
            offers = list(member_offers(self.real, self.seat.party, offers).values())
        return utility.offer(offers)

    def _by_place(self, base_bids: BaseBids) -> Iterator[tuple[int, BaseBids]]:
        assert isinstance(base_bids, _PartyBids)
        return zip(self.places, base_bids.parts, strict=True)


class OneBidder(NamedTuple):
    """What a search needs to know of whoever lies."""

    market: Market
    seat: int
    strategies: Strategies


def as_one_bidder(market: Market, party: Party, strategies: Strategies) -> OneBidder:
    if party.size == 1:
        return OneBidder(market, party.behind[0], strategies)
    return OneBidder(PartyMarket.of(market, party, strategies), 0, {})


def member_offers(market: Market, party: Party, offers: Sequence[Offer]) -> dict[int, Offer]:
    """From the offers to each place."""
    return {
        member: pooled(market, market.seats[member], offers[party.places_of(member)])
        for member in party.members
    }


def _distinct_bids(market: Market, seat: PartySeat) -> Floats | None:
    tables = []
    for bidder, place in zip(seat.party.behind, seat.places, strict=True):
        if (bids := finite_bids(market, bidder)) is None:
            return None
        if isinstance(place, FalseName):
            inward = _NUDGE * (place.accepted_reports.at(np.array(0.5)) - bids)
            bids = np.vstack([place.absence, bids + inward * place.is_absent(bids)[:, None]])
        tables.append(bids)
    return every_combination(tables) if math.prod(map(len, tables)) <= MOST_LISTED else None
