"""Measurements: real bidders answer real questions, through the whole pipeline, on fresh draws."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from rlamech.agents.bidder import Deal, Deviation, Settlement
from rlamech.arrays import Floats, Ints
from rlamech.experiments.auditing.dealing import DealtTask, batches_at_once
from rlamech.experiments.auditing.statistics import Tally, UserTally
from rlamech.experiments.running.work import Venue
from rlamech.interim import payment_spread
from rlamech.market import Market
from rlamech.mechanisms.base import Profile, ValueMechanism
from rlamech.populations import ModelPopulation
from rlamech.randomness import stream
from rlamech.records import storable
from rlamech.robustify.composition import Entry
from rlamech.round import Offer, Round
from rlamech.scene import Strategies

_STRATIFIED_SEATS = 3
_IR_TOLERANCE = 1e-9  # of the largest value; a smaller loss is rounding


@storable
@dataclass(frozen=True, eq=False)
class Findings:
    """What some auctions showed. Findings of separate auctions add up."""

    auctions: int
    tallies: dict[str, Tally]
    by_user: dict[str, UserTally]
    largest: dict[str, float]

    @classmethod
    def none(cls) -> Self:
        return cls(0, {}, {}, {})

    @classmethod
    def of(
        cls,
        auctions: int,
        draws: dict[str, Floats],
        users: tuple[Ints, int] | None,
        **largest: float,
    ) -> Self:
        by_user = {name: UserTally.of(part, *users) for name, part in draws.items() if users}
        return cls(
            auctions, {name: Tally.of(part) for name, part in draws.items()}, by_user, largest
        )

    def __add__(self, other: "Findings") -> "Findings":
        if not self.auctions:
            return other
        return Findings(
            self.auctions + other.auctions,
            {name: tally + other.tallies[name] for name, tally in self.tallies.items()},
            {name: tally + other.by_user[name] for name, tally in self.by_user.items()},
            {name: max(size, other.largest[name]) for name, size in self.largest.items()},
        )


def _auctions(
    venue: Venue,
    deals: Sequence[Deal],
    make_offers: Callable[[Round, Mapping[int, list[Floats]]], Mapping[int, Sequence[Offer]]],
) -> Iterator[tuple[Deal, dict[int, list[Settlement]]]]:
    """Question the bidders, make them offers for their answers, and see what those were worth."""
    market, seating = venue.market, venue.seating
    step = batches_at_once(market, deals) if seating.is_remote else 1
    for start in range(0, len(deals), step):
        dealt = deals[start : start + step]
        rounds = [Round(market, deal.count, stream(*deal.key, "seller")) for deal in dealt]
        questions = ({i: each.questions(i) for i in range(market.bidders)} for each in rounds)
        offers = map(make_offers, rounds, seating.answer(dealt, questions))
        yield from zip(dealt, seating.settle(offers), strict=True)


def _standing(auction: Round, answers: Mapping[int, list[Floats]]) -> list[Entry]:
    return auction.enter_all([answers[seat][0] for seat in range(len(answers))])


def _users(market: Market, deal: Deal) -> tuple[Ints, int] | None:
    """Who sat in each seat, if all come from one table. The seller is not told."""
    tables = {getattr(seat.population, "table", np.empty(0)).shape for seat in set(market.seats)}
    if not all(seat.population.is_held_out for seat in set(market.seats)) or len(tables) > 1:
        return None
    codes = [deal.codes(seat, index)[:, 0] for index, seat in enumerate(market.seats)]
    return np.array(codes, dtype=np.int64), tables.pop()[0]


def has_full_information(market: Market) -> bool:
    """Whether the base mechanism can be run on true types."""
    return isinstance(market.mechanism, ValueMechanism) or all(
        seat.archetypes is None
        or (isinstance(seat.population, ModelPopulation) and seat.population.is_exact)
        for seat in set(market.seats)
    )


def _full_information_revenue(market: Market, deal: Deal) -> Floats:
    types = [seat.population.types(deal.codes(seat, i)) for i, seat in enumerate(market.seats)]
    rng = stream(*deal.key, "full information")
    if isinstance(market.mechanism, ValueMechanism):
        profile = Profile(deal.count, market.bidders, types.__getitem__)
        return market.mechanism.run(profile, rng)[1].sum(axis=1)
    return market.mechanism(np.stack([each.latent for each in types], axis=1), rng)[1].sum(axis=1)


@dataclass(frozen=True, eq=False)
class PlayTask(DealtTask):
    """Revenue, welfare and IR, when everyone follows `strategies`."""

    strategies: Strategies
    with_benchmark: bool  # also run the same types with full information

    @property
    def cost(self) -> int:
        return self.draws * (1 + self.with_benchmark)

    def run(self, venue: Venue) -> Findings:
        market, findings = venue.market, Findings.none()
        venue.seating.brief(self.strategies, None)
        for deal, settled in _auctions(venue, self.deals(market.batch_size), self._offers):
            values, payments = (
                np.array([settled[seat][0][part] for seat in range(market.bidders)])
                for part in (0, 1)
            )
            losses = payments - values
            draws = {
                "revenue": payments.sum(axis=0),
                "welfare": values.sum(axis=0),
                "violations": (losses > _IR_TOLERANCE * market.largest_value).mean(axis=0),
            }
            if self.with_benchmark:
                draws["full_information"] = _full_information_revenue(market, deal)
            loss = float(losses.max()) if draws["violations"].any() else 0.0
            auctions = deal.count * (1 + self.with_benchmark)
            findings += Findings.of(auctions, draws, _users(market, deal), loss=loss)
        return findings

    def _offers(
        self, auction: Round, answers: Mapping[int, list[Floats]]
    ) -> dict[int, list[Offer]]:
        offers = auction.clear(_standing(auction, answers))
        return {seat: [offer] for seat, offer in enumerate(offers)}


@dataclass(frozen=True, eq=False)
class LieTask(DealtTask):
    """The gain of a frozen lie, with the lie and the standing answers on the same draws."""

    strategies: Strategies
    deviation: Deviation

    @property
    def cost(self) -> int:
        return 2 * self.draws

    def run(self, venue: Venue) -> Any:
        findings = Findings.none()
        for deal, gains, payment in self._gains(venue):
            users = _users(venue.market, deal) if self.deviation.codes is None else None
            findings += Findings.of(2 * deal.count, {"gain": gains}, users, payment=payment)
        return findings

    def _gains(self, venue: Venue) -> Iterator[tuple[Deal, Floats, float]]:
        liar, codes = self.deviation.seat, self.deviation.codes
        venue.seating.brief(self.strategies, self.deviation)
        multiple = 1 if codes is None else len(codes)
        rivals = [seat for seat in range(venue.market.bidders) if seat != liar]
        drawn = [liar, *rivals] if codes is None else rivals if multiple == 1 else []
        batch_size = max(venue.market.batch_size // multiple, 1) * multiple
        deals = self.deals(batch_size, tuple(drawn[:_STRATIFIED_SEATS]))
        for deal, settled in _auctions(venue, deals, self._offers):
            (value, paid), (lie_value, lie_paid) = settled[liar]
            yield deal, (lie_value - lie_paid) - (value - paid), payment_spread(paid, lie_paid)

    def _offers(
        self, auction: Round, answers: Mapping[int, list[Floats]]
    ) -> dict[int, list[Offer]]:
        liar, entries = self.deviation.seat, _standing(auction, answers)
        standing = auction.clear(entries, [liar])
        entries[liar] = auction.enter(liar, answers[liar][1])
        return {liar: standing + auction.clear(entries, [liar])}


class TypeByTypeTask(LieTask):
    """The mean gain of each of the deviation's types, twice over, on separate draws."""

    def run(self, venue: Venue) -> Floats:
        assert self.deviation.codes is not None
        types = len(self.deviation.codes)
        halves, seen = np.zeros((2, types)), 0
        for _, gains, _ in self._gains(venue):
            rows = gains.reshape(-1, types)
            np.add.at(halves, (seen + np.arange(len(rows))) % 2, rows)
            seen += len(rows)
        return halves / (seen / 2)


def largest_loss(market: Market, findings: Findings) -> float:
    """The most that a lie can lose on one draw, if payments spread no wider than values do, or
    than they were seen to."""
    return market.largest_value + max(market.largest_value, findings.largest["payment"])


def total(results: dict[str, Any], tasks: Sequence[PlayTask | LieTask]) -> Findings:
    """In the order of the tasks, so that the sum does not depend on which finished first."""
    return sum((results[task.name] for task in tasks), Findings.none())
