"""A party's types and its utility: those of its members, side by side."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np

from rlamech.core.arrays import Floats
from rlamech.core.box import Box
from rlamech.core.mechanism import Offer
from rlamech.core.randomness import stream
from rlamech.core.true_types import Types
from rlamech.core.type_distribution import TypeDistribution
from rlamech.core.utility import Settlement, Utility
from rlamech.deviations.party import Party
from rlamech.distributions.joint_seat import examples_of


def columns_of(table: Floats, widths: Sequence[int]) -> list[Floats]:
    """Cut `table` into contiguous arrays of these widths."""
    spans = pairwise(accumulate(widths, initial=0))
    return [np.ascontiguousarray(table[:, start:end]) for start, end in spans]


@dataclass(eq=False)
class PartyTypes(Types):
    parts: Sequence[Types]  # for each place; a false name has its bidder's

    def __post_init__(self) -> None:
        self.latent = np.hstack([part.latent for part in self.parts])
        self.context = self.parts[0].context

    def _dense(self) -> Floats:
        return np.hstack([part.dense for part in self.parts])


class PartyDistribution(TypeDistribution):
    """The parameters are those of each member in turn."""

    def __init__(self, party: Party, members: Sequence[TypeDistribution]) -> None:
        self.party, self.members, self.joint = party, members, members[0].joint
        self._owners = [party.members.index(bidder) for bidder in party.behind]
        self.uniform_count = 1 if self.joint else sum(each.uniform_count for each in members)
        self.bounds = Box.joined([members[owner].bounds for owner in self._owners])
        self.is_bounded = all(each.is_bounded for each in members)
        self.is_held_out = all(each.is_held_out for each in members)
        self._widths = [each.sample(stream(0, "party"), 1).shape[1] for each in members]

    def by_member(self, type_params: Floats) -> list[Floats]:
        return columns_of(type_params, self._widths)

    def draw(self, uniforms: Floats) -> Floats:
        if self.joint is not None:
            return self._examples[(uniforms[:, 0] * len(self._examples)).astype(np.int64)]
        parts = columns_of(uniforms, [each.uniform_count for each in self.members])
        return np.hstack([each.draw(own) for each, own in zip(self.members, parts, strict=True)])

    def types(self, type_params: Floats) -> PartyTypes:
        return self._by_place([each.types(own) for each, own in self._paired(type_params)])

    def signals(self, type_params: Floats) -> Floats:
        parts = [each.signals(own) for each, own in self._paired(type_params)]
        return np.hstack([parts[owner] for owner in self._owners])

    def values(self, type_params: Floats, known: Types) -> Types:
        if self.joint is None:
            return known
        pairs = self._paired(type_params)
        return self._by_place([each.values(own, each.types(own)) for each, own in pairs])

    def listing(self) -> tuple[Floats, Floats] | None:
        listings = [listing for each in self.members if (listing := each.listing())]
        tables = [type_params for type_params, _ in listings]
        if len(listings) < len(self.members) or math.prod(map(len, tables)) > MOST_LISTED:
            return None
        chances = every_combination([odds[:, None] for _, odds in listings]).prod(axis=1)
        return every_combination(tables), chances

    def holds(self, type_params: Floats) -> bool:
        return type_params.shape[1] == sum(self._widths) and all(
            each.holds(own) for each, own in self._paired(type_params)
        )

    def moved(self, type_params: Floats, latent: Floats) -> Floats:
        """Members have the first places, and false names no type of their own."""
        targets = np.split(latent, self.party.size, axis=1)
        moves = zip(self._paired(type_params), targets, strict=False)
        return np.hstack([each.moved(own, target) for (each, own), target in moves])

    @cached_property
    def _examples(self) -> Floats:
        assert self.joint is not None
        examples = examples_of(self.joint)[:, list(self.party.members)]
        return examples.reshape(len(examples), -1)

    def _paired(self, type_params: Floats) -> Iterator[tuple[TypeDistribution, Floats]]:
        return zip(self.members, self.by_member(type_params), strict=True)

    def _by_place(self, types: Sequence[Types]) -> PartyTypes:
        return PartyTypes([types[owner] for owner in self._owners])


MOST_LISTED = 4_096  # combinations of the members' types, or of their bids


def every_combination(tables: Sequence[Floats]) -> Floats:
    """One row of each table, side by side, in every way."""
    picks = np.indices([len(table) for table in tables]).reshape(len(tables), -1)
    return np.hstack([table[rows] for table, rows in zip(tables, picks, strict=True)])


@dataclass(frozen=True, eq=False)
class PartyUtility(Utility):
    """The sum over the members. The party's payment is the sum of theirs.

    Where utility is linear, its allocation is that of each place in turn. Otherwise it matters who
    pays, so each member has her pooled allocation and then her payment.
    """

    members: Sequence[Utility]
    is_linear: bool = False  # type: ignore[assignment]

    @property
    def sign(self) -> float:
        return self.members[0].sign

    @property
    def cross_cost(self) -> int:  # type: ignore[override]
        return sum(each.cross_cost * each.valuation.cross_cost for each in self.members)

    def offer(self, offers: Sequence[Offer]) -> Offer:
        """`offers` are for each place if utility is linear, and else for each member."""
        parts = [won if self.is_linear else np.column_stack([won, paid]) for won, paid in offers]
        return np.hstack(parts), sum(paid for _, paid in offers)  # type: ignore[return-value]

    def settle(self, values: Types, allocation: Floats, payments: Floats) -> Settlement:
        if self.is_linear:
            worths = self.sign * np.einsum("bm,bm->b", values.dense, allocation)
            return Settlement(worths, payments, worths - payments)
        parts = (each.settle(*own) for each, own in self._by_member(values, allocation))
        return Settlement(*map(sum, zip(*parts, strict=True)))  # type: ignore[arg-type]

    def cross(self, values: Types, allocations: Floats, payments: Floats) -> Floats:
        if self.is_linear:
            return self.sign * values.dense @ allocations.T - payments
        return sum(each.cross(*own) for each, own in self._by_member(values, allocations))  # type: ignore[return-value]

    def _by_member(
        self, values: Types, allocation: Floats
    ) -> Iterator[tuple[Utility, tuple[Types, Floats, Floats]]]:
        assert isinstance(values, PartyTypes)
        shares = np.split(allocation, len(self.members), axis=1)
        for utility, own, share in zip(self.members, values.parts, shares, strict=False):
            yield utility, (own, share[:, :-1], share[:, -1])
