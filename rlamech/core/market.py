"""A whole auction, assembled: its game, seats, base mechanism and robustification.

Every stage takes a batch, and takes its randomness as an array with one row for each auction. So
an auction's outcome does not depend on the batch that it runs in, and the truth and a lie can be
run on the same draws.
"""

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import Self

import numpy as np

from rlamech.core.arrays import Floats, Ints
from rlamech.core.box import Box
from rlamech.core.errors import InputError
from rlamech.core.game import Game
from rlamech.core.joint import JointDistribution, SignalRegion
from rlamech.core.log_basis import LogBasis
from rlamech.core.mechanism import Mechanism, Setting
from rlamech.core.robustification import BaseBids, Robustification
from rlamech.core.seat import Seat
from rlamech.core.true_types import Types
from rlamech.core.utility import Utility
from rlamech.core.valuation import Valuation

_CACHE_CELLS = 2**17  # numbers in one seat's widest array: it should stay in the L2 cache
_MEMORY_CELLS = 2**25  # numbers in the widest array of a whole batch
_BLOCK_CELLS = 2**16
MANY_BIDDERS = 8
_COSTLY_BATCH = 16  # auctions, where each takes milliseconds and holds whole tables of bundles


def split(total: int, size: int) -> list[int]:
    """`total` as pieces of `size`, and one of what is left over."""
    whole, left = divmod(total, size)
    return [size] * whole + ([left] if left else [])


@dataclass(frozen=True, eq=False)
class SellerDraws:
    """The seller's random choices for one seat. Only the questions are shown to the bidder."""

    questions: Ints
    noise: Floats
    resampling: Floats

    def take(self, auctions: Ints) -> Self:
        return type(self)(*(part.take(auctions, 0) for part in vars(self).values()))


@dataclass(frozen=True, eq=False)
class Market:
    setting: Setting
    mechanism: Mechanism
    game: Game
    robustifier: Robustification | None = None
    states_bids: bool = False  # whether the scenario says which bids are accepted
    # Set where one random draw may serve a whole call of the mechanism: the auctions in a call.
    call_size: int | None = None
    # For false names: a built-in mechanism, as it is with so many further seats of one kind.
    wider: Mapping[tuple[Seat, int], Mechanism] = field(default_factory=dict)
    # By seat, where the scenario states it: what staying out is worth to each of a batch of types.
    outside_options: Mapping[int, Callable[[Types], Floats]] = field(default_factory=dict)
    # Once an audit has measured it: the most that a user's utility moves for one unit of value.
    utility_units: float = math.inf
    # Where a sealed auction is repeated, or not always attended: its own setting and game.
    one_round: tuple[Setting, Game] | None = None
    log: LogBasis | None = None

    @property
    def seats(self) -> Sequence[Seat]:
        return self.setting.seats

    def every_seat(self, test: Callable[[Seat], bool]) -> bool:
        """Whether each seat passes. The answer is kept, since it may be asked for every seat."""
        if test not in self._passed:
            self._passed[test] = all(map(test, set(self.seats)))
        return self._passed[test]

    @cached_property
    def _passed(self) -> dict[Callable[[Seat], bool], bool]:
        return {}

    @cached_property
    def utilities(self) -> list[Utility]:
        """Each distinct one."""
        return list(dict.fromkeys(seat.utility for seat in self.seats))

    @property
    def is_procurement(self) -> bool:
        return all(utility.is_seller for utility in self.utilities)

    @property
    def may_decline(self) -> bool:
        return self.seats[0].utility.may_decline

    @property
    def joint(self) -> JointDistribution | None:
        """None if the bidders' types are independent."""
        return self.seats[0].distribution.joint

    @property
    def is_anonymous(self) -> bool:
        """Whether bidders who are alike fare alike, whatever their seats."""
        return self.mechanism.is_anonymous and self.game.has_no_roles

    @cached_property
    def attendance(self) -> Floats | None:
        """The chance that each bidder comes; None if all always do."""
        chances = np.array([seat.attendance for seat in self.seats])
        return chances if chances.min() < 1 else None

    @cached_property
    def counts_bidders(self) -> bool:
        """Whether the context says how many came."""
        return bool(self.joint and self.joint.context and self.joint.context.counts_bidders)

    @cached_property
    def stand_ins(self) -> Floats:
        """What each seat bids if she stays away: 0, or twice the highest ask. A built-in rule is
        given less, or far more, so that she loses every tie and misses every reserve."""
        box = Box.around([seat.accepted_reports for seat in set(self.seats)]).with_origin()
        bid, ask = box.low, 2 * box.scale
        if not self.mechanism.is_black_box:
            bid, ask = bid - 1e-12 * box.scale, 1e6 * ask
        return np.array([ask if seat.utility.is_seller else bid for seat in self.seats])

    @property
    def is_costly(self) -> bool:
        """Whether an audit can afford thousands of auctions, and not millions."""
        return self.mechanism.auction_seconds > 0

    @property
    def has_signals(self) -> bool:
        return self.seats[0].distribution.has_signals

    @cached_property
    def has_known_range(self) -> bool:
        """Whether values and payments settle the most that a bidder can lose in one auction."""
        is_surveyed = self.joint is not None and self.joint.surveyed_draws is not None
        is_surveyed |= any(seat.distribution.is_surveyed for seat in set(self.seats))
        are_known = all(utility.has_known_range for utility in self.utilities)
        return are_known and not is_surveyed and math.isfinite(self.setting.supply)

    @cached_property
    def rounding(self) -> float:
        """Of the amounts in an auction; a smaller gain or loss is none."""
        return max(self.mechanism.rounding, *(utility.rounding for utility in self.utilities))

    @property
    def valuation(self) -> Valuation:
        return self.setting.valuation

    @property
    def bidders(self) -> int:
        return len(self.seats)

    @property
    def has_grid(self) -> bool:
        return self.robustifier is not None and self.robustifier.has_grid

    @property
    def mapping(self) -> str:
        return "none" if self.robustifier is None else self.robustifier.mapping

    @cached_property
    def largest_value(self) -> float:
        """A bound on how much more one allocation can be worth than another, to any true type."""
        boxes = [seat.distribution.bounds.with_origin() for seat in set(self.seats)]
        return self.at_stake(boxes)

    @cached_property
    def value_spread(self) -> float:
        """How much more one bidder's type can value an allocation than another of her types."""
        boxes = [seat.distribution.bounds for seat in set(self.seats)]
        return self.at_stake(boxes)

    def at_stake(self, boxes: Sequence[Box]) -> float:
        """Return the most that the widths of these boxes of values are worth, over all rounds."""
        each_round = max(float(self.valuation.largest_value(box.width)) for box in boxes)
        return each_round * float(self.game.weights.sum())

    @cached_property
    def seat_width(self) -> int:
        """About how many numbers one bidder adds to one auction."""
        return self.valuation.items + max(seat.protocol.queries for seat in self.seats)

    @cached_property
    def episode_width(self) -> int:
        """About how many numbers one bidder adds to a whole game. She keeps those of each turn."""
        kept = 2 * (self.seat_width + len(self.game.shown_range.low) + 2)
        return self.seat_width + (self.game.turns - 1) * kept

    @cached_property
    def batch_size(self) -> int:
        if self.is_costly:
            return _COSTLY_BATCH
        fits_cache = min(max(_CACHE_CELLS // self.seat_width, 128), 16_384)
        if self.bidders >= MANY_BIDDERS:  # the whole batch fits no cache anyway, so save memory
            fits_cache = min(fits_cache, 4_096 if self.seat_width < 16 else 1_024)
        fits_memory = _MEMORY_CELLS // (self.episode_width * self.bidders)
        return max(min(fits_cache, fits_memory, self.mechanism.batch_limit or fits_cache), 1)

    @property
    def largest_call(self) -> int:
        """The most auctions in one call of the mechanism, when a batch is cleared.

        With many bidders a batch is cleared in blocks that fit the cache.
        """
        if self.bidders < MANY_BIDDERS or self.mechanism.keeps_state or self.mechanism.has_rounds:
            return self.batch_size
        return max(_BLOCK_CELLS // (self.bidders * self.valuation.items), 1)

    def utility_span(self, money: float) -> float:
        return max(
            min(each.span(money), self.utility_units * money)
            if each.is_black_box
            else each.span(money)
            for each in self.utilities
        )

    def finite_bids(self, seat: int) -> Floats | None:
        """Return finitely many bids, one of which acts as any answers do, or excludes her."""
        prior = self.seats[seat].prior
        if not self.game.has_reports or self.mapping == "best_report":
            return None  # its payments depend on the report itself
        if self.mapping == "nearest" and prior.finite:
            return prior.finite.support
        return self.mechanism.distinct_bids(seat)

    def with_constants(self, **changes: float) -> Self:
        """This robustified market, with some of its constants changed."""
        assert self.robustifier is not None
        constants = replace(self.robustifier.constants, **changes)
        return replace(self, robustifier=replace(self.robustifier, constants=constants))

    def with_seats(self, change: Callable[[Seat], Seat], only: Sequence[int] = ()) -> Self:
        """This market, with `change` made to every seat, or `only` to some. Those that were alike
        stay so."""
        changed, seats = cache(change), list(self.seats)
        for index in only or range(self.bidders):
            seats[index] = changed(seats[index])
        setting = replace(self.setting, seats=seats)
        robustifier = self.robustifier and replace(self.robustifier, setting=setting)
        return replace(self, setting=setting, robustifier=robustifier)

    def in_draws(self, auctions: float) -> float:
        """Return how many independent draws so many logged auctions amount to."""
        rounds = len(self.game.weights) if self.joint else 1
        return auctions / rounds / (self.call_size or 1)

    def resampled(self, rng: np.random.Generator) -> Self:
        """Return this market, with true types as another log like its own would have given."""
        assert self.log is not None
        # A deep copy takes whatever its memo holds in place of an object, however deep that lies.
        memo = {id(each): each.resampled(rng) for each in self.log.estimates}
        return self.with_seats(
            lambda seat: replace(seat, distribution=copy.deepcopy(seat.distribution, memo))
        )

    def require_seat(self, seat: int) -> int:
        if seat not in range(self.bidders):
            raise InputError(f"there is no seat {seat!r}: they run from 0 to {self.bidders - 1}")
        return seat

    def batches(self, auctions: int) -> list[int]:
        return split(auctions, self.batch_size)

    def draw_types(
        self,
        rng: np.random.Generator,
        count: int,
        within: SignalRegion | None = None,
        *,
        for_search: bool = False,
    ) -> list[Floats]:
        """Draw the parameters of each seat's types. Joint ones can be kept `within` a region."""
        if self.joint is not None:
            joint = self.joint.halves[0] if for_search else self.joint
            profiles = joint.sample_within(rng, count, within)
            return list(np.ascontiguousarray(profiles.swapaxes(0, 1)))
        return [seat.distribution.sample(rng, count) for seat in self.seats]

    def draw_shifts(self, rng: np.random.Generator, count: int) -> Floats:
        """Where each auction's grid lies. All its bidders share it, and none sees it."""
        return rng.random((count, self.seats[0].rank if self.has_grid else 0))

    def draw_for(self, seat: int, rng: np.random.Generator, count: int) -> SellerDraws:
        place = self.seats[seat]
        asking, noise = place.protocol.uniform_count, place.noise_uniforms
        uniforms = rng.random((count, asking + noise + self.has_grid * place.prior.uniform_count))
        return SellerDraws(
            place.protocol.ask(uniforms[:, :asking]),
            uniforms[:, asking : asking + noise],
            uniforms[:, asking + noise :],
        )

    def recover_reports(self, seat: int, draws: SellerDraws, answers: Floats) -> Floats:
        """Answers -> latent reports."""
        return self.seats[seat].read(draws.questions, answers, draws.noise)

    def to_bids(self, seat: int, draws: SellerDraws, shifts: Floats, reports: Floats) -> BaseBids:
        """Latent reports -> bids for the base mechanism."""
        if self.robustifier is None:
            return BaseBids(reports)
        return self.robustifier.to_bids(seat, reports, shifts, draws.resampling)

    def outcome_for(
        self, seat: int, base_bids: BaseBids, outcome: tuple[Floats, Floats]
    ) -> tuple[Floats, Floats]:
        """The base mechanism's outcome -> what one seat is offered, and at what price."""
        allocation, payments = outcome[0][:, seat], outcome[1][:, seat]
        if self.robustifier is None:
            return allocation, payments
        return self.robustifier.charge(seat, base_bids, allocation, payments)
