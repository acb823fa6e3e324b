"""The interface of a base mechanism, and what built-in ones know about their bidders."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Hashable, Iterable, MutableMapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from rlamech.core.arrays import Floats, Ints
from rlamech.core.box import Box
from rlamech.core.bundle_table import BundleTable
from rlamech.core.randomness import draw_seed
from rlamech.core.seat import Seat
from rlamech.core.true_types import ExactTypes, Types
from rlamech.core.valuation import Valuation

Outcome = tuple[Floats, Floats]  # allocation (batch, bidders, items), payments (batch, bidders)
Offer = tuple[Floats, Floats]  # one seat's allocation (batch, items) and payments (batch,)
Run = Generator[Floats, Floats, Outcome]  # yields (batch, bidders, m) to show; is sent new bids
Batch = TypeVar("Batch", Floats, range)
Memo = MutableMapping[Hashable, Any]  # work that has been done on a batch, and may be needed again


@dataclass(frozen=True, eq=False)
class Setting:
    seats: Sequence[Seat]
    supply: float = 1.0  # of each item; infinite where it is not checked
    is_repeated: bool = False  # so that later rounds go by who really won

    @property
    def valuation(self) -> Valuation:
        return self.seats[0].utility.valuation

    @property
    def has_one_value(self) -> bool:
        """Whether every bid is one number, which is the value of the one item."""
        return self.seats[0].entries == 1 and all(seat.archetypes is None for seat in self.seats)

    @cached_property
    def shares_ties(self) -> bool:
        """Whether a tie may be returned as equal shares, in place of one draw."""
        if self.is_repeated or self.seats[0].distribution.has_signals:  # it matters who won
            return False
        return all(seat.utility.is_linear for seat in self.seats)

    @cached_property
    def has_common_archetypes(self) -> bool:
        return all(seat.archetypes is self.seats[0].archetypes for seat in self.seats)


@dataclass(frozen=True, eq=False)
class Profile:
    """Every bidder's types, as a mechanism is told them, for a batch of auctions."""

    batch: int
    bidders: int
    of_seat: Callable[[int], Types]
    pooled: Types | None = None  # all seats at once, auction by auction

    def each(self, measure: Callable[[Types], Floats]) -> Floats:
        """`measure` of every seat's types: (batch, bidders, ...)."""
        if self.pooled is None:
            return np.stack([measure(self.of_seat(seat)) for seat in range(self.bidders)], axis=1)
        measured = measure(self.pooled)
        return measured.reshape(self.batch, self.bidders, *measured.shape[1:])


# As `Mechanism.in_calls`, but on values.
ValueRule = Callable[[Profile, np.random.Generator, int | None], Outcome]


class Mechanism:
    """A rule defines `__call__`; or, if it `has_rounds`, `rounds`."""

    is_anonymous = False  # whether bidders who are alike fare alike, whatever their seats
    is_manipulable = False  # known not to be BIC, so that the paper's theorem is not about it
    lipschitz: float | None = None  # of interim utility, for a unit ℓ1 change of the bid
    # Whether, on average, a higher bid wins no less and pays no less; for a seller, wins no more.
    # A bid of several numbers must be for items that are each sold by themselves.
    is_monotone = False
    is_black_box = False  # a user's code, of which nothing is known that is not tested or declared
    payment_range: tuple[float, float] | None = None  # declared, and checked in every auction
    largest_loss: float | None = None  # declared: the most that a lone bidder's lie can cost her
    states_prices = False  # whether it gives `price_limits`
    states_most_welfare = False  # whether a user's function gives `most_welfare`
    rounding = 1e-9  # of the amounts in an auction; a smaller gain or loss is none
    counts_units: bool | None = False  # whether a bidder's j-th item is her j-th unit of one good
    takes_false_asks = True  # whether a seller could deliver all that several names of hers win
    # Roughly what an auction takes, if that is milliseconds. Budgets and batches are cut to suit.
    auction_seconds = 0.0
    batch_limit: int | None = None  # the most auctions at once, if it is slow or holds much
    has_rounds = False
    shows = "what your generator yields for her"  # between rounds
    has_outside_bids = False  # from rivals who have no seat, and whose welfare is not counted
    keeps_state = False  # from call to call, once it has been made `anew`
    context_size = 0  # the numbers of a context that it wants at the end of each bid

    def __call__(self, bids: Floats, rng: np.random.Generator) -> Outcome:
        """Run a batch of auctions on bids of shape (batch, bidders, k)."""
        raise NotImplementedError

    def rounds(self, bids: Floats, rng: np.random.Generator, size: int | None) -> Run:
        """Run a batch in rounds, from these first bids. `size` is as for `in_calls`."""
        raise NotImplementedError

    def anew(self) -> "Mechanism":
        """Return it as it is at the start of a batch of repeated auctions."""
        return self

    def with_ties_drawn(self) -> "Mechanism":
        """Return it as it is for bidders who learn from who won, if it hands out equal shares."""
        return self

    @property
    def by_values(self) -> ValueRule | None:
        """The same rule on true values in place of latent bids, if it has such a form."""
        return None

    @property
    def by_packages(self) -> "PackageMechanism | None":
        """Itself, if it can also be run on bids for bundles."""
        return None

    def for_seat(self, seat: int, bids: Floats, rng: np.random.Generator, memo: Memo) -> Outcome:
        """An outcome that need be right only for `seat`. What depends on her rivals alone may be
        kept in `memo`, for other bids of hers against them."""
        return self(bids, rng)

    def in_calls(self, bids: Floats, rng: np.random.Generator, size: int | None) -> Outcome:
        """Run a batch so that at most `size` neighbouring auctions share any random draw.

        Built-in mechanisms draw for each auction, and have nothing to do about it.
        """
        return self(bids, rng)

    def price_limits(self, bids: Floats, rivals: Box) -> Box:
        """Return the least and the most that she can pay for each item that she wins with `bids`.

        `bids` is (batch, items), and `rivals` holds each rival's. She must pay for nothing else.
        """
        raise NotImplementedError

    def most_welfare(self, values: Floats) -> Floats | None:
        """Return the highest possible welfare of each auction, for values (batch, bidders, d).

        None if all that limits an allocation is one of each item.
        """
        return None

    def distinct_bids(self, seat: int) -> Floats | None:
        """Finitely many bids, one of which acts just like any given bid; None if unknown."""
        return None

    def distinct_index(self, seat: int, bids: Floats) -> Ints:
        """Which of `distinct_bids` each bid acts like."""
        raise NotImplementedError


class ValueMechanism(Mechanism, ABC):
    """A rule in terms of values. It can run on latent bids, or with full information."""

    def __init__(self, setting: Setting) -> None:
        self.setting, self.valuation = setting, setting.valuation

    @property
    def by_values(self) -> ValueRule:
        return lambda profile, rng, _: self.run(profile, rng)

    @abstractmethod
    def run(self, profile: Profile, rng: np.random.Generator) -> Outcome: ...

    def __call__(self, bids: Floats, rng: np.random.Generator) -> Outcome:
        batch, bidders, rank = bids.shape
        seats = self.setting.seats
        pooled = None
        if self.setting.has_common_archetypes:
            pooled = ExactTypes(seats[0].archetypes, bids.reshape(-1, rank))
        return self.run(
            Profile(batch, bidders, lambda i: ExactTypes(seats[i].archetypes, bids[:, i]), pooled),
            rng,
        )


class PackageMechanism(ValueMechanism):
    """A rule for bids on bundles, an auction at a time. Ties go by the `order` of the seats."""

    has_limits = False  # on who may win what

    @property
    def by_packages(self) -> "PackageMechanism":
        return self

    @abstractmethod
    def sell(
        self, bids: Sequence[BundleTable], order: Sequence[int], seats: Sequence[int], memo: Memo
    ) -> tuple[Ints, Floats]:
        """Each bidder's bundle and payment. Only the payments of `seats` need be right."""

    @abstractmethod
    def deciding_bundles(
        self, bids: Sequence[BundleTable], order: Sequence[int], memo: Memo
    ) -> Ints:
        """(bidders, bidders): what each would win, and then her bundles that would set prices."""

    @abstractmethod
    def best_welfare(self, values: Sequence[Types]) -> Floats:
        """Of each auction, within its limits on who may win what."""


def resumed(run: Run, bids: Floats | None) -> Floats | Outcome:
    """Start a run, or send it new bids. Return what it shows next, or else its outcome."""
    try:
        return next(run) if bids is None else run.send(bids)
    except StopIteration as end:
        return end.value


def remembered(memo: Memo, key: Hashable, work: Callable[[], Any]) -> Any:
    if key not in memo:
        memo[key] = work()
    return memo[key]


def separate_calls(
    bids: Batch, rng: np.random.Generator, size: int | None
) -> Iterable[tuple[Batch, np.random.Generator]]:
    """Each call has a generator of its own, whatever the calls before it have drawn."""
    if size is None:
        return [(bids, rng)]
    seed, starts = draw_seed(rng), range(0, len(bids), size)
    return ((bids[at : at + size], np.random.default_rng([seed, at])) for at in starts)


def joined_outcomes(outcomes: Sequence[Outcome]) -> Outcome:
    if len(outcomes) == 1:
        return outcomes[0]
    allocations, payments = zip(*outcomes, strict=True)
    return np.concatenate(allocations), np.concatenate(payments)
