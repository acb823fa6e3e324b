"""Measurements: real bidders answer real questions, through the whole pipeline, on fresh draws."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from rlamech.agents.bidder import Deal, Deviation, packed
from rlamech.arrays import Floats, Ints
from rlamech.experiments.auditing.statistics import Tally, UserTally
from rlamech.experiments.running.work import KeyedTask, Venue
from rlamech.interim import payment_spread
from rlamech.market import Market, split
from rlamech.mechanisms.base import Profile, ValueMechanism
from rlamech.populations import ModelPopulation
from rlamech.randomness import Key, stream
from rlamech.records import storable
from rlamech.robustify.composition import Entry
from rlamech.round import Offer, Round
from rlamech.scene import Strategies

_MESSAGE_CELLS = 2**24  # numbers, over all seats, for the auctions of one exchange with bidders
_MESSAGES = 2  # in one task, at least
_MOST_TASKS = 8_192  # for one measurement; with more, the driver would keep a cluster waiting
_STRATIFIED_SEATS = 3
_IR_TOLERANCE = 1e-9  # of the largest value; a smaller loss is rounding


def message_size(market: Market) -> int:
    """Auctions in one exchange: whole batches, enough to hide the cost of a remote call."""
    auctions = min(_MESSAGE_CELLS // (market.bidders * market.seat_width), 2**18)
    return max(auctions // market.batch_size, 1) * market.batch_size


def task_sizes(market: Market, draws: int) -> list[int]:
    size = message_size(market)
    return split(draws, size * max(_MESSAGES, -(-draws // (size * _MOST_TASKS))))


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


def _exchanges(
    venue: Venue, key: Key, draws: int, multiple: int = 1, stratified: tuple[int, ...] = ()
) -> Iterator[tuple[list[Deal], list[Round], dict[int, list[list[Floats]]]]]:
    """Deal batches, each a `multiple` of auctions, and collect the answers to their questions."""
    market = venue.market
    counts = split(draws, max(market.batch_size // multiple, 1) * multiple)
    # How batches are grouped into exchanges has no bearing on any draw.
    step = max(venue.seating.is_remote * message_size(market) // max(counts, default=1), 1)
    for start in range(0, len(counts), step):
        deals = [
            Deal((*key, i), count, stratified)
            for i, count in enumerate(counts[start : start + step], start)
        ]
        rounds = [Round(market, deal.count, stream(*deal.key, "seller")) for deal in deals]
        questions = {
            seat: [each.questions(seat) for each in rounds] for seat in range(market.bidders)
        }
        yield deals, rounds, venue.seating.answer(deals, questions)


def _offers(
    venue: Venue, auction: Round, entries: list[Entry], seats: Sequence[int]
) -> list[Offer]:
    offers = auction.clear(entries, seats)
    return [packed(offer) for offer in offers] if venue.seating.is_remote else offers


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
class PlayTask(KeyedTask):
    """Revenue, welfare and IR, when everyone follows `strategies`."""

    draws: int
    strategies: Strategies
    with_benchmark: bool  # also run the same types with full information

    @property
    def cost(self) -> int:
        return self.draws * (1 + self.with_benchmark)

    def run(self, venue: Venue) -> Findings:
        market, findings = venue.market, Findings.none()
        seats = range(market.bidders)
        venue.seating.brief(self.strategies, None)
        for deals, rounds, answers in _exchanges(venue, self.key, self.draws):
            offers = [
                _offers(
                    venue, auction, auction.enter_all([answers[i][batch][0] for i in seats]), seats
                )
                for batch, auction in enumerate(rounds)
            ]
            settled = venue.seating.settle({seat: [[o[seat]] for o in offers] for seat in seats})
            for batch, deal in enumerate(deals):
                values, payments = (
                    np.array([settled[seat][batch][0][part] for seat in seats]) for part in (0, 1)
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


@dataclass(frozen=True, eq=False)
class LieTask(KeyedTask):
    """The gain of a frozen lie, with the lie and the standing answers on the same draws."""

    draws: int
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
        exchanges = _exchanges(
            venue, self.key, self.draws, multiple, tuple(drawn[:_STRATIFIED_SEATS])
        )
        for deals, rounds, answers in exchanges:
            offers = []
            for batch, auction in enumerate(rounds):
                entries = auction.enter_all([answers[i][batch][0] for i in range(len(answers))])
                standing = _offers(venue, auction, entries, [liar])
                entries[liar] = auction.enter(liar, answers[liar][batch][1])
                offers.append(standing + _offers(venue, auction, entries, [liar]))
            settled = venue.seating.settle({liar: offers})[liar]
            for deal, ((value, paid), (lie_value, lie_paid)) in zip(deals, settled, strict=True):
                yield deal, (lie_value - lie_paid) - (value - paid), payment_spread(paid, lie_paid)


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
