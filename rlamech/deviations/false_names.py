"""False names: further seats, which a bidder may fill or leave empty in each auction.

A name that answers as one who wants nothing stays away, and the auction runs without its seat. So
the truth is still the auction that the user brought, and she need not use every name that she has.
To take a seat and bid next to nothing is another lie, which pays where losers get a rebate.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from rlamech.core.arrays import Bools, Floats, Ints, any_in_row
from rlamech.core.errors import InputError, NotApplicable, RunError
from rlamech.core.market import Market, SellerDraws
from rlamech.core.mechanism import (
    Mechanism,
    Offer,
    Outcome,
    PackageMechanism,
    Setting,
    joined_outcomes,
    separate_calls,
)
from rlamech.core.robustification import BaseBids
from rlamech.core.seat import Seat, staying_out
from rlamech.core.true_types import Types
from rlamech.core.valuation import TOLERANCE, is_fractional
from rlamech.deviations.party import Party
from rlamech.io.usercode.calling import Hung, shown


class FalseName(Seat):
    """A seat like her own, which is questioned by itself, and is empty unless she lies."""

    is_false_name = True

    @classmethod
    def like(cls, seat: Seat) -> "FalseName":
        return cls(*(getattr(seat, part.name) for part in fields(seat)))

    @cached_property
    def silence(self) -> Floats:
        """The answers of a name that stays away. They broadcast to those of any turn."""
        return staying_out(self, self.channel.allowed)

    def usual_answers(self, types: Types, rows: Ints) -> Floats:
        width = self.rank if self.is_direct else rows.shape[1]
        return np.broadcast_to(self.silence, (len(types), width))

    def stays_away(self, answers: Floats) -> Bools:
        return ~any_in_row(self.channel.allowed.clip(answers) != self.silence)

    @cached_property
    def absence(self) -> Floats:
        """The report that silence amounts to."""
        return staying_out(self, self.accepted_reports)

    def is_absent(self, reports: Floats) -> Bools:
        return ~any_in_row(reports != self.absence)

    def read(self, rows: Ints, answers: Floats, noise_uniforms: Floats | None = None) -> Floats:
        reports = super().read(rows, answers, noise_uniforms)
        return np.where(self.stays_away(answers)[:, None], self.absence, reports)

    def imitate(self, rows: Ints, latent: Floats) -> Floats:
        is_absent = self.is_absent(self.accepted_reports.clip(latent))
        return np.where(is_absent[:, None], self.silence, super().imitate(rows, latent))


@dataclass(frozen=True, eq=False)
class OptionalSeats(Mechanism):
    """Runs each auction among those who came. The bid of a name that stays away is NaN."""

    by_names: Sequence[Mechanism]  # for each number of false names, from 0
    items: int
    auction_seconds: float = 0.0
    batch_limit: int | None = None

    @property
    def context_size(self) -> int:  # type: ignore[override]
        return self.by_names[0].context_size

    @property
    def by_packages(self) -> PackageMechanism | None:
        """There a name that stays away bids for no bundle, and so changes nothing."""
        return self.by_names[-1].by_packages

    def __call__(self, bids: Floats, rng: np.random.Generator) -> Outcome:
        is_absent = np.isnan(bids[:, :, 0])
        present, most = bids.shape[1] - is_absent.sum(axis=1), len(self.by_names) - 1
        allocation, payments = np.zeros((*is_absent.shape, self.items)), np.zeros(is_absent.shape)
        for names in range(most + 1):
            bidders = bids.shape[1] - most + names
            rows = np.flatnonzero(present == bidders)
            if not len(rows):
                continue
            came: Any = rows, slice(bidders)
            if 0 < names < most:
                came = rows[:, None], is_absent[rows].argsort(axis=1, kind="stable")[:, :bidders]
            allocation[came], payments[came] = self._run(names, bids[came], rng)
        return allocation, payments

    def in_calls(self, bids: Floats, rng: np.random.Generator, size: int | None) -> Outcome:
        outcomes = [self(*call) for call in separate_calls(bids, rng, size)]
        return joined_outcomes(outcomes)

    def _run(self, names: int, bids: Floats, rng: np.random.Generator) -> Outcome:
        with blamed_on_names(names, bids.shape[1] - names):
            return self.by_names[names](bids, rng)


class MarketWithNames(Market):
    """A market whose last seats are false names."""

    def to_bids(self, seat: int, draws: SellerDraws, shifts: Floats, reports: Floats) -> BaseBids:
        base_bids, name = super().to_bids(seat, draws, shifts, reports), self.seats[seat]
        if not isinstance(name, FalseName):
            return base_bids
        return replace(
            base_bids, bids=np.where(name.is_absent(reports)[:, None], np.nan, base_bids.bids)
        )

    def outcome_for(self, seat: int, base_bids: BaseBids, outcome: Outcome) -> Outcome:
        allocation, payments = super().outcome_for(seat, base_bids, outcome)
        return allocation, np.where(np.isnan(base_bids.bids[:, 0]), 0.0, payments)


def with_false_names(market: Market, party: Party) -> Market:
    """The market in which `party` bids. It is `market` itself, if it has no false name."""
    if not party.false_names:
        return market
    seat, own = market.seats[party.behind[0]], market.mechanism
    wider = [
        own if own.is_black_box else market.wider[seat, names]
        for names in range(1, party.false_names + 1)
    ]
    names = [FalseName.like(seat)] * party.false_names
    setting = replace(market.setting, seats=[*market.seats, *names])
    return MarketWithNames(
        setting,
        OptionalSeats(
            [own, *wider], market.valuation.items, wider[-1].auction_seconds, own.batch_limit
        ),
        market.game,
        market.robustifier and replace(market.robustifier, setting=setting),
        market.states_bids,
        market.call_size,
    )


def ready_for_names(market: Market, names: int, build: Callable[[Setting], Mechanism]) -> Market:
    """`market`, with its mechanism built for up to `names` further seats of any one bidder."""
    if market.mapping == "best_report":
        raise NotApplicable(
            "false names do not go with robustify.mapping = 'best_report', which is worked out "
            "for a fixed number of bidders"
        )
    if market.mechanism.is_black_box:
        _require_clear_meaning(market)
        return market
    wider = {}
    for seat, count in product(dict.fromkeys(market.seats), range(1, names + 1)):
        with blamed_on_names(count, market.bidders, is_first_try=True):
            seats = [*market.seats, *[seat] * count]
            wider[seat, count] = build(replace(market.setting, seats=seats))
    return replace(market, wider=wider)


def _require_clear_meaning(market: Market) -> None:
    """A guess at what a further seat means to a user's function could invent a gain."""
    if len({utility.is_seller for utility in market.utilities}) > 1:
        raise NotApplicable(
            "false names add seats, and your function could not tell whether one buys or sells"
        )
    if market.mechanism.by_values and not market.setting.has_common_archetypes:
        raise NotApplicable(
            "false names add seats, and with a [[model]] for each bidder nothing says which "
            "archetypes turn their bids into values"
        )
    has_copies = market.setting.supply > 1 and market.valuation.counts_copies
    if has_copies and market.mechanism.counts_units is None:
        raise NotApplicable(
            "two names could win the same item, and the scenario does not say what that is worth. "
            "Set mechanism.counts_units = true if her j-th item is her j-th unit of one good, or "
            "false if each copy is worth as much as the first. If she wants one of each item, set "
            f'valuation = {{kind = "constrained_additive", capacity = {market.valuation.items}}}.'
        )


@contextmanager
def blamed_on_names(names: int, bidders: int, is_first_try: bool = False) -> Iterator[None]:
    """Say that an error came once so many `names` had joined the `bidders`.

    A mechanism that fails its first try with them, on ordinary bids, is not made for more seats.
    Any later failure, and any hang, is a fault.
    """
    try:
        yield
    except (InputError, RunError) as error:
        if not names:
            raise
        kind = NotApplicable if is_first_try and not isinstance(error, Hung) else type(error)
        cause = f"false names add seats, and the mechanism fails with {bidders + names} bidders"
        raise kind(f"{cause}: {error}") from None


def may_take_names(market: Market, bidder: int) -> bool:
    return market.mechanism.takes_false_asks or not market.seats[bidder].utility.is_seller


def pooled(market: Market, seat: Seat, offers: Sequence[Offer]) -> Offer:
    """All that one bidder's names win and pay, as a single offer to her."""
    if len(offers) == 1:
        return offers[0]
    by_name, payments = (np.array(parts) for parts in zip(*offers, strict=True))
    allocation, valuation = by_name.sum(axis=0), market.valuation
    if valuation.counts_copies and not market.mechanism.counts_units:
        return allocation, payments.sum(axis=0)
    # Chances do not say how the lotteries of two names are related, unless they share one item.
    is_shared = (by_name.max(axis=2) > TOLERANCE).sum(axis=0) > 1
    is_open = is_shared & is_fractional(by_name).any(axis=0)
    if market.setting.supply == 1:
        is_open &= (allocation > TOLERANCE).sum(axis=1) > 1
    if is_open.any():
        raise NotApplicable(
            f"the names of one bidder won the chances {shown(by_name[:, is_open.argmax()])}, which "
            "do not settle what they are worth together. False names need a mechanism that draws "
            "its outcome from rng."
        )
    if market.mechanism.counts_units:
        in_turn = allocation.sum(axis=1, keepdims=True) - np.arange(allocation.shape[1])
        allocation = np.where(is_shared[:, None], in_turn, allocation)
    kept, paid = allocation.clip(0.0, 1.0), payments.sum(axis=0)
    if may_discard(seat):
        return kept, paid
    is_oversold = by_name.sum(axis=(0, 2)) > kept.sum(axis=1) + TOLERANCE
    return kept, np.where(is_oversold, np.maximum(paid, 0.0), paid)


def may_discard(seat: Seat) -> bool:
    """Whether a unit that she has no use for is known to cost her nothing.

    Otherwise, as for a seller, she cannot take on more units than her type lists. If her names
    do, she is paid nothing.
    """
    return seat.utility.is_value_less_price and bool(seat.distribution.bounds.low.min() >= 0)
