"""Measurements: real bidders answer real questions, through the whole pipeline, on fresh draws."""

from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self, cast

import numpy as np

from rlamech.agents.bidder import Deviation, Turn, TypeDraw
from rlamech.core.arrays import Bools, Floats, Ints
from rlamech.core.auction_batch import AuctionBatch, Offer
from rlamech.core.errors import InputError
from rlamech.core.interim import spread_around_zero
from rlamech.core.interview import Interview
from rlamech.core.market import Market
from rlamech.core.randomness import stream
from rlamech.core.robustification import BaseBids
from rlamech.core.seat import Strategies
from rlamech.core.utility import UNBEARABLE, Settlement
from rlamech.deviations.false_names import FalseName, with_false_names
from rlamech.deviations.party import Party
from rlamech.deviations.party_market import member_offers
from rlamech.experiments.auditing.judging.splitting import MeasurementTask, batches_at_once
from rlamech.experiments.auditing.judging.stakes import claimed_stakes, stakes
from rlamech.experiments.auditing.judging.statistics import Tally, UserTally
from rlamech.experiments.running.work import Simulation, Task

_STRATIFIED_SEATS = 3

Answers = Mapping[int, list[Floats]]  # by bidder: her usual ones, and then any lies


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
        market: Market,
        auctions: int,
        draws: dict[str, Floats],
        users: tuple[Ints, int] | None = None,
        **largest: float,
    ) -> Self:
        by_user = {name: UserTally.of(part, *users) for name, part in draws.items() if users}
        tallies = {
            name: Tally.of(call_means(part, market.call_size)) for name, part in draws.items()
        }
        return cls(auctions, tallies, by_user, largest)

    def __add__(self, other: "Findings") -> "Findings":
        if not self.auctions:
            return other
        return Findings(
            self.auctions + other.auctions,
            {name: tally + other.tallies[name] for name, tally in self.tallies.items()},
            {name: tally + other.by_user[name] for name, tally in self.by_user.items()},
            {name: max(size, other.largest[name]) for name, size in self.largest.items()},
        )


def call_means(draws: Floats, call_size: int | None) -> Floats:
    """Where the auctions of a call share a random draw, only whole calls are independent."""
    if call_size is None:
        return draws
    starts = np.arange(0, len(draws), call_size)
    return (np.add.reduceat(draws, starts).T / np.diff(starts, append=len(draws))).T


def run_auctions(
    simulation: Simulation,
    type_draws: Sequence[TypeDraw],
    make_offers: Callable[[AuctionBatch, Answers], Mapping[int, Sequence[Offer]]],
    deviation: Deviation | None = None,
) -> Iterator[tuple[TypeDraw, AuctionBatch, dict[int, list[Settlement]]]]:
    """Question the bidders, make them offers for their answers, and see what those were worth."""
    market, bidders = simulation.market, simulation.bidders
    if market.is_adaptive:
        yield from (_in_rounds(simulation, type_draw, deviation) for type_draw in type_draws)
        return
    party = Party.of(0) if deviation is None else deviation.party
    table, places = with_false_names(market, party), party.seats(market.bidders)

    def opened(type_draw: TypeDraw) -> AuctionBatch:
        auction = AuctionBatch(table, type_draw.count, stream(*type_draw.key, "seller"))
        if deviation is not None and deviation.profiles is not None:
            auction.ask(deviation.profiles.asked(type_draw.count))
        return auction

    def questions(auction: AuctionBatch) -> dict[int, Ints]:
        own = {seat: auction.questions(seat) for seat in range(market.bidders)}
        shared = np.hstack([auction.questions(place) for place in places])
        return own | dict.fromkeys(party.members, shared)

    step = batches_at_once(market, type_draws) if bidders.is_remote else 1
    for start in range(0, len(type_draws), step):
        chunk = type_draws[start : start + step]
        auctions = list(map(opened, chunk))
        offers = map(make_offers, auctions, bidders.answer(chunk, map(questions, auctions)))
        yield from zip(chunk, auctions, bidders.settle(offers), strict=True)


def _in_rounds(
    simulation: Simulation, type_draw: TypeDraw, deviation: Deviation | None
) -> tuple[TypeDraw, AuctionBatch, dict[int, list[Settlement]]]:
    """A lie changes what everyone is asked, so it gets a whole interview of its own."""
    market, bidders, memo = simulation.market, simulation.bidders, dict[Any, Any]()
    auction = AuctionBatch(market, type_draw.count, stream(*type_draw.key, "seller"))
    seats = range(market.bidders) if deviation is None else deviation.party.members
    offers = []
    for with_lie in (False, True)[: 1 + (deviation is not None)]:
        interview = Interview.begin(market, auction.count, auction.mechanism_seed, memo)
        is_first = True
        while interview.questions:
            turn, is_first = Turn(type_draw, is_first, with_lie), False
            answers = bidders.reply(turn, dict(enumerate(interview.questions)))
            interview.hear([answers[seat] for seat in range(market.bidders)])
        offers.append(interview.offers(seats))
    (settled,) = bidders.settle([dict(zip(seats, zip(*offers, strict=True), strict=True))])
    return type_draw, auction, settled


def require_bearable(settled: Settlement, seat: int) -> None:
    """A lie may risk what she cannot bear, and is then seen to lose. Her baseline may not."""
    if settled.utilities.min() < UNBEARABLE / 2:
        raise InputError(
            f"the utility of bidder {seat} is not finite, or is below {UNBEARABLE:g}, when she "
            f"does not lie and pays {settled.payments[settled.utilities.argmin()]:.6g}, so her "
            "regret is infinite. For an outcome that she could not bear, return a large penalty."
        )


def baseline_bids(auction: AuctionBatch, answers: Answers) -> list[BaseBids]:
    names = cast(Sequence[FalseName], auction.market.seats[len(answers) :])
    usual = [answers[seat][0] for seat in range(len(answers))]
    return auction.bids_of_all(usual + [name.silence(auction.count) for name in names])


def seated_users(
    market: Market, type_draw: TypeDraw, deviation: Deviation | None = None
) -> tuple[Ints, int] | None:
    """Who sat in each seat, if all come from one table. The seller is not told."""
    distributions = {seat.distribution for seat in market.seats}
    tables = {np.shape(each.table) for each in distributions}  # type: ignore[arg-type]
    if not all(each.is_held_out for each in distributions) or len(tables) > 1:
        return None
    seats = enumerate(market.seats)
    type_params = [type_draw.type_params(seat, index, deviation)[:, 0] for index, seat in seats]
    return np.array(type_params, dtype=np.int64), tables.pop()[0]


@dataclass(frozen=True, eq=False)
class LieTask(MeasurementTask):
    """The gain of a frozen lie, with the lie and the baseline answers on the same draws.

    A party's gain is the sum over its members. Under each of the lower `caps` on their stakes,
    auctions that pass the cap count as no gain.
    """

    strategies: Strategies
    deviation: Deviation
    caps: Sequence[float]

    @property
    def cost(self) -> int:
        return 2 * self.batches.draws

    def run(self, simulation: Simulation) -> Any:
        market, findings = simulation.market, Findings.none()
        for type_draw, truth, lie, at_stake, by_member in self._settlements(simulation):
            draws, largest = {}, {"stake": 0.0 if at_stake is None else float(at_stake.max())}
            for rung, cap in enumerate(self.caps):
                counts = at_stake <= cap if rung and at_stake is not None else None
                paid = _counted(counts, truth.payments, lie.payments)
                before, after = _counted(counts, truth.utilities, lie.utilities)
                draws[on_rung("gain", rung)] = after - before
                largest[on_rung("payment", rung)] = spread_around_zero(*paid)
                if not market.has_known_range:
                    both = np.array([truth.utilities, lie.utilities])
                    both = both if counts is None else both[:, counts]
                    largest[on_rung("utility", rung)] = float(np.ptp(both)) if both.size else 0.0
            if len(by_member) > 1:
                draws |= {gain_of(member): gains for member, gains in by_member.items()}
            findings += self._findings(market, type_draw, draws, largest)
        return findings

    def _findings(
        self,
        market: Market,
        type_draw: TypeDraw,
        draws: dict[str, Floats],
        largest: dict[str, float],
    ) -> Findings:
        is_drawn = self.deviation.type_params is None
        users = seated_users(market, type_draw, self.deviation) if is_drawn else None
        return Findings.of(market, 2 * type_draw.count, draws, users, **largest)

    def _settlements(
        self, simulation: Simulation
    ) -> Iterator[tuple[TypeDraw, Settlement, Settlement, Floats | None, dict[int, Floats]]]:
        """For each batch: what the truth and the lie bring, the stakes if they matter, and what
        each liar gains."""
        market, deviation = simulation.market, self.deviation
        liars, type_params = deviation.party.members, deviation.type_params
        simulation.bidders.brief(self.strategies, deviation)
        rivals = [seat for seat in range(market.bidders) if seat not in liars]
        drawn = (
            [*liars, *rivals] if type_params is None else rivals if len(type_params) == 1 else []
        )
        # Strata would make the calls of a batch differ, and widen a bound that goes by calls.
        stratified = () if market.call_size else tuple(drawn[:_STRATIFIED_SEATS])
        type_draws = self.batches.type_draws(stratified, deviation.region)
        claims = deque[list[Floats]]()

        def offers(auction: AuctionBatch, answers: Answers) -> dict[int, list[Offer]]:
            places = deviation.party.seats(market.bidders)
            told = zip(places, (lie for liar in liars for lie in answers[liar][1:]), strict=True)
            lies = dict(told)
            if len(self.caps) > 1:
                said = [*lies.items(), *((liar, answers[liar][0]) for liar in liars)]
                claims.append([_claims(auction, *each) for each in said])
            entries = baseline_bids(auction, answers)
            baseline = auction.clear(entries, liars)
            for place, lie in lies.items():
                entries[place] = auction.bids_of(place, lie)
            lying = member_offers(market, deviation.party, auction.clear(entries, places))
            return {liar: [own, lying[liar]] for liar, own in zip(liars, baseline, strict=True)}

        for type_draw, _, settled in run_auctions(simulation, type_draws, offers, deviation):
            for liar in liars:
                require_bearable(settled[liar][0], liar)
            truth, lie = (_together([settled[liar][told] for liar in liars]) for told in (0, 1))
            at_stake = None
            if claims:
                owned = zip(liars, type_draw.of_party(market.seats, deviation), strict=True)
                types = (market.seats[liar].distribution.types(own) for liar, own in owned)
                at_stake = np.max([*claims.popleft(), *(stakes(market, each) for each in types)], 0)
            gains = {
                liar: settled[liar][1].utilities - settled[liar][0].utilities for liar in liars
            }
            yield type_draw, truth, lie, at_stake, gains


def _claims(auction: AuctionBatch, place: int, answers: Floats) -> Floats:
    seat = auction.market.seats[place]
    return claimed_stakes(auction.market, seat, seat.read(auction.questions(place), answers))


def _together(settlements: Sequence[Settlement]) -> Settlement:
    return Settlement(*(sum(parts[1:], parts[0]) for parts in zip(*settlements, strict=True)))


class TypeByTypeTask(LieTask):
    """The mean gain of each of the deviation's types, twice over, on separate draws."""

    def run(self, simulation: Simulation) -> Floats:
        assert self.deviation.type_params is not None
        types = len(self.deviation.type_params)
        halves, seen = np.zeros((2, types)), 0
        for _, truth, lie, *_ in self._settlements(simulation):
            rows = (lie.utilities - truth.utilities).reshape(-1, types)
            np.add.at(halves, (seen + np.arange(len(rows))) % 2, rows)
            seen += len(rows)
        return halves / (seen / 2)


def _counted(counts: Bools | None, *amounts: Floats) -> Sequence[Floats]:
    return amounts if counts is None else [amount * counts for amount in amounts]


def on_rung(name: str, rung: int) -> str:
    """What a finding is called under the cap of that number."""
    return f"{name} under cap {rung}" if rung else name


def gain_of(member: int) -> str:
    """What a finding is called that is about one member of a ring."""
    return f"gain of bidder {member}"


def total(results: dict[str, Any], tasks: Sequence[Task]) -> Findings:
    """In the order of the tasks, so that the sum does not depend on which finished first."""
    return sum((results[task.name] for task in tasks), Findings.none())
