"""A market as one party faces it: its seats, its usual play, and what an outcome is worth to it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rlamech.core.arrays import Floats
from rlamech.core.errors import InputError
from rlamech.core.joint import SignalRegion
from rlamech.core.market import Market
from rlamech.core.mechanism import Offer
from rlamech.core.seat import Player, Situation, Strategies, Strategy
from rlamech.deviations.false_names import FalseName, pooled, with_false_names
from rlamech.deviations.fixed import Chain
from rlamech.deviations.party import Party
from rlamech.deviations.party_seats import player_of, usual_play
from rlamech.deviations.party_types import MOST_LISTED, PartyUtility, columns_of, every_combination

_NUDGE = 1e-9  # of the range: enough to tell a false name that is present from one that is not


@dataclass
class Meter:
    """Counts the auctions that a search runs, and holds it to its budget."""

    budget: int
    spent: int = 0

    def charge(self, auctions: int) -> None:
        if self.spent + auctions > self.budget:
            raise InputError(
                f"a learner asked for {auctions:,} auctions with {self.budget - self.spent:,} "
                "left. Check arena.remaining, and count the truth as well as each lie."
            )
        self.spent += auctions


@dataclass(frozen=True, eq=False)
class Side:
    real: Market
    market: Market  # the real one, with any seats that the party's false names add
    party: Party
    seat: Player  # the party's own seats
    strategies: Strategies  # of the real bidders
    meter: Meter | None = None
    # While the worst case is searched, views draw only this type, or from this region.
    held_type: Floats | None = None
    held_region: SignalRegion | None = None
    start: Strategy | None = None  # a lie that the party tells already, and searches on from

    @classmethod
    def of(cls, market: Market, party: Party | int, strategies: Strategies) -> "Side":
        """A number stands for that bidder alone."""
        party = party if isinstance(party, Party) else Party.of(party)
        player = player_of(market.seats, party, bool(market.mechanism.counts_units))
        return cls(market, with_false_names(market, party), party, player, strategies)

    def in_one_round(self) -> "Side":
        """Return the same party in the sealed auction of which this game is made."""
        assert self.real.one_round is not None
        setting, game = self.real.one_round
        market = replace(self.real, setting=setting, game=game, one_round=None)
        return Side.of(market, self.party, self.strategies)

    @cached_property
    def places(self) -> Sequence[int]:
        return self.party.seats(self.real.bidders)

    @cached_property
    def rivals(self) -> list[int]:
        return [seat for seat in range(self.real.bidders) if seat not in self.party.members]

    @cached_property
    def baseline(self) -> Strategy | None:
        usual = usual_play(self.party, self.strategies)
        return Chain([usual, self.start]) if usual and self.start else self.start or usual

    @cached_property
    def turns(self) -> int:
        """The most that a seat has."""
        return len(self.market.game.turn_sizes(self.market))

    @cached_property
    def listed_rivals(self) -> int:
        """The users on the longest list from which a rival is drawn; 0 if there is none."""
        lists = {self.real.seats[seat].distribution for seat in self.rivals}
        listings = (each.listing() for each in lists if each.table is not None)
        return max((len(listing[0]) for listing in listings if listing), default=0)

    @cached_property
    def listed_types(self) -> int:
        """The party's own; 0 if they are too many to list."""
        listing = self.seat.distribution.listing()
        return 0 if listing is None else len(listing[0])

    @property
    def width(self) -> int:
        """About how many numbers the party adds to one auction."""
        return self.party.size * self.market.seat_width

    def charge(self, auctions: int) -> None:
        if self.meter is not None:
            self.meter.charge(auctions)

    def situation(self, type_params: Floats, rng: np.random.Generator) -> Situation:
        """Return the opening turn of these types, with their usual answers. It runs no auction."""
        rows = self.seat.ask(rng, len(type_params))
        return self.seat.situation(type_params, rows, rng).after(self.baseline)

    def own_types(self, type_params: Sequence[Floats] | Mapping[int, Floats]) -> Floats:
        """Return the members' type parameters, side by side, from those of every bidder."""
        return np.hstack([type_params[member] for member in self.party.members])

    def split(self, reports: Floats) -> list[Floats]:
        """Return each place's part of the party's reports."""
        return columns_of(reports, [place.rank for place in self.seat.places])

    def offer(self, offers: Sequence[Offer]) -> Offer:
        """Return the offers to its places as one, in the form that its utility takes."""
        if not isinstance(utility := self.seat.utility, PartyUtility):
            return offers[0]
        if not utility.is_linear:
            offers = list(member_offers(self.real, self.party, offers).values())
        return utility.offer(offers)

    @cached_property
    def finite_bids(self) -> Floats | None:
        """Finitely many reports, one of which acts as any answers do. None if none are known."""
        tables = []
        for bidder, place in zip(self.party.behind, self.seat.places, strict=True):
            if (bids := self.real.finite_bids(bidder)) is None or self.party.size == 1:
                return bids
            if isinstance(place, FalseName):
                inward = _NUDGE * (place.accepted_reports.at(np.array(0.5)) - bids)
                bids = np.vstack([place.absence, bids + inward * place.is_absent(bids)[:, None]])
            tables.append(bids)
        return every_combination(tables) if math.prod(map(len, tables)) <= MOST_LISTED else None


def member_offers(market: Market, party: Party, offers: Sequence[Offer]) -> dict[int, Offer]:
    """Return what each member gets and pays, from the offers to each place."""
    return {
        member: pooled(market, market.seats[member], offers[party.places_of(member)])
        for member in party.members
    }
