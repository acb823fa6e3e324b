"""Measurements: real bidders answer real questions, through the whole pipeline, on fresh draws."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np

from rlamech.agents.bidder import Briefing, Deviation, TypeDraw
from rlamech.core.arrays import Bools, Floats, Ints
from rlamech.core.auction_batch import AuctionBatch
from rlamech.core.errors import InputError
from rlamech.core.game import State, play
from rlamech.core.market import Market
from rlamech.core.mechanism import Offer
from rlamech.core.randomness import stream
from rlamech.core.seat import Strategies
from rlamech.core.true_types import ExactTypes
from rlamech.core.utility import UNBEARABLE, Settlement
from rlamech.deviations.false_names import with_false_names
from rlamech.deviations.interim import spread_around_zero
from rlamech.deviations.side import Side, member_offers
from rlamech.experiments.auditing.judging.betting import Residuals
from rlamech.experiments.auditing.judging.contexts import draws_by_context
from rlamech.experiments.auditing.judging.exposure import Exposure
from rlamech.experiments.auditing.judging.splitting import MeasurementTask, batches_at_once
from rlamech.experiments.auditing.judging.stakes import stakes
from rlamech.experiments.auditing.judging.statistics import Tally, UserTally
from rlamech.experiments.running.work import Simulation

EXPOSED = "gain under the cap on exposure"
_STRATIFIED_SEATS = 3
_GRID_BLOCKS, _LEAST_IN_BLOCKS = 8, 8_192  # for the shift and two seats; auctions in a batch
_EXPOSED_TYPES, _EXPOSURE_ROOM = 1_024, 1.25  # that set the cap on exposure; times their highest


@dataclass(frozen=True, eq=False)
class Findings:
    """What some auctions showed. Findings of separate auctions add up."""

    auctions: int
    tallies: dict[str, Tally]
    by_user: dict[str, UserTally]
    largest: dict[str, float]
    residuals: dict[str, Residuals] = field(default_factory=dict)  # of gains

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

    def resting_on(self, draws: float) -> "Findings":
        """Return them as they are if their auctions were drawn from a sample of so many `draws`."""
        if math.isinf(draws):
            return self
        tallies = {
            name: tally.at_most(max(int(1 / (1 / draws + 1 / tally.count)), 1))
            for name, tally in self.tallies.items()
        }
        return replace(self, tallies=tallies, residuals={})

    def __add__(self, other: "Findings") -> "Findings":
        if not self.auctions:
            return other
        return Findings(
            self.auctions + other.auctions,
            {name: tally + other.tallies[name] for name, tally in self.tallies.items()},
            {name: tally + other.by_user[name] for name, tally in self.by_user.items()},
            {name: max(size, other.largest[name]) for name, size in self.largest.items()},
            {name: own + other.residuals[name] for name, own in self.residuals.items()},
        )

    def __neg__(self) -> "Findings":
        tallies = {name: -tally for name, tally in self.tallies.items()}
        residuals = {name: -own for name, own in self.residuals.items()}
        return replace(self, tallies=tallies, residuals=residuals)


def call_means(draws: Floats, call_size: int | None) -> Floats:
    """Where the auctions of a call share a random draw, only whole calls are independent."""
    if call_size is None:
        return draws
    starts = np.arange(0, len(draws), call_size)
    return (np.add.reduceat(draws, starts).T / np.diff(starts, append=len(draws))).T


def run_auctions(
    simulation: Simulation,
    type_draws: Sequence[TypeDraw],
    strategies: Strategies,
    deviation: Deviation | None = None,
) -> Iterator[tuple[TypeDraw, list[State], dict[int, list[Settlement]]]]:
    """Play each batch with the real bidders, and yield its end and what it was worth to them.

    With a deviation there are two ends, the usual one and the lie's, and only the liars settle.
    """
    market, bidders = simulation.market, simulation.bidders
    seated = market if deviation is None else with_false_names(market, deviation.party)

    def start(type_draw: TypeDraw, playings: int) -> list[State]:
        batch = AuctionBatch(seated, type_draw.count, stream(*type_draw.key, "seller"))
        if market.joint and market.joint.context:
            batch.set_context(type_draw.type_params(market.seats[0], 0, deviation))
        if type_draw.blocks > 1 and deviation is not None:
            seats = dict.fromkeys([*deviation.party.members, *type_draw.stratified])
            batch.stratify([*seats][:2], type_draw.block_size)
        if deviation is not None:
            batch.admit(deviation.party.seats(market.bidders))
        if deviation is not None and deviation.profiles is not None:
            batch.ask(deviation.profiles.asked(type_draw.count))
        return [seated.game.start(batch) for _ in range(playings)]

    def offers(ends: list[State]) -> dict[int, list[Offer]]:
        if deviation is None:
            return {i: [own] for i, own in enumerate(ends[0].outcomes(range(market.bidders)))}
        party = deviation.party
        usual = ends[0].outcomes(party.members)
        lying = member_offers(market, party, ends[1].outcomes(party.seats(market.bidders)))
        return {liar: [own, lying[liar]] for liar, own in zip(party.members, usual, strict=True)}

    step = batches_at_once(market, type_draws) if bidders.is_remote else 1
    for first in range(0, len(type_draws), step):
        briefing = Briefing(strategies, deviation, type_draws[first : first + step])
        bidders.brief(briefing)
        batches = [start(type_draw, briefing.playings) for type_draw in briefing.type_draws]
        play([state for states in batches for state in states], bidders.answer)
        settled = bidders.settle(map(offers, batches))
        yield from zip(briefing.type_draws, batches, settled, strict=True)


def require_bearable(settled: Settlement, seat: int) -> None:
    """A lie may risk what she cannot bear, and is then seen to lose. Her baseline may not."""
    if settled.utilities.min() < UNBEARABLE / 2:
        raise InputError(
            f"the utility of bidder {seat} is not finite, or is below {UNBEARABLE:g}, when she "
            f"does not lie and pays {settled.payments[settled.utilities.argmin()]:.6g}, so her "
            "regret is infinite. For an outcome that she could not bear, return a large penalty."
        )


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


class _Played(NamedTuple):
    type_draw: TypeDraw
    truth: Settlement
    lie: Settlement
    gains: dict[int, Floats]  # of each liar
    ends: list[State]  # without the lie, and with it


@dataclass(frozen=True, eq=False)
class LieTask(MeasurementTask):
    """The gain of a frozen lie, with the lie and the baseline answers on the same draws.

    A party's gain is the sum over its members. Under each of the lower `caps` on their stakes,
    auctions that pass the cap count as no gain. So do those that pass a cap on her exposure, where
    that takes the place of the only cap.
    """

    strategies: Strategies
    deviation: Deviation
    caps: Sequence[float]
    by_profile: bool = False  # whether to tally the mean gain of each profile too
    call_size: int | None = None  # in place of the market's

    @property
    def cost(self) -> int:
        return 2 * self.batches.draws

    def logged_auctions(self, market: Market) -> float:
        """Only whole auctions count here. A gain against pooled bids is one against that list."""
        if market.joint is None or self.deviation.profiles is not None:
            return math.inf
        region = self.deviation.region
        return market.joint.halves[1].listed_auctions * (region.chance if region else 1.0)

    def run(self, simulation: Simulation) -> Any:
        if self.call_size:
            market = replace(simulation.market, call_size=self.call_size)
            simulation = replace(simulation, market=market)
        market, exposed = simulation.market, self._exposure(simulation.market)
        batches = (self._found(market, each, exposed) for each in self._settlements(simulation))
        findings = sum(batches, Findings.none())
        compact = {name: own.compact() for name, own in findings.residuals.items()}
        return replace(findings, residuals=compact)

    def _found(
        self, market: Market, played: _Played, exposed: tuple[Exposure, float] | None
    ) -> Findings:
        type_draw, truth, lie, by_member, ends = played
        gains, draws, largest = lie.utilities - truth.utilities, {}, {"stake": 0.0}
        _require_declared_loss(market, self.deviation, played)
        at_stake = self._stakes(market, type_draw, *ends) if len(self.caps) > 1 else None
        for level, cap in enumerate(self.caps):
            counts = at_stake <= cap if level and at_stake is not None else None
            paid = _counted(counts, truth.payments, lie.payments)
            (draws[under_cap("gain", level)],) = _counted(counts, gains)
            largest[under_cap("payment", level)] = spread_around_zero(*paid)
            if not market.has_known_range:
                both = np.array([truth.utilities, lie.utilities])
                both = both if counts is None else both[:, counts]
                largest[under_cap("utility", level)] = float(np.ptp(both)) if both.size else 0.0
        if at_stake is not None:
            largest["stake"] = float(at_stake.max())
        if exposed is not None:
            (exposure, cap), (seat,) = exposed, self.deviation.party.members
            (own,) = type_draw.of_party(market.seats, self.deviation)
            values = market.seats[seat].distribution.types(own).dense
            at_risk = exposure.of_lie(values, *(end.report(seat) for end in ends))
            draws[EXPOSED] = gains * (at_risk <= cap)
            largest |= {"exposure": float(at_risk.max()), "exposure cap": cap}
        bounded = list(draws)
        draws |= draws_by_context(market, ends[0].batch.contexts, gains)
        if len(by_member) > 1:
            draws |= {gain_of(member): own for member, own in by_member.items()}
        is_drawn = self.deviation.type_params is None
        users = seated_users(market, type_draw, self.deviation) if is_drawn else None
        found = Findings.of(market, 2 * type_draw.count, draws, users, **largest)
        found.tallies["usual utility"] = Tally.of(truth.utilities)
        if self.by_profile and (profiles := self.deviation.profiles):
            for level in range(len(self.caps)):
                means = draws[under_cap("gain", level)].reshape(len(profiles), -1).mean(axis=1)
                found.tallies[under_cap("profile", level)] = Tally.of(means)
        else:
            for name in bounded[-1:] if exposed else bounded:
                found.residuals[name] = Residuals.of(call_means(draws[name], market.call_size))
        return found

    def _exposure(self, market: Market) -> tuple[Exposure, float] | None:
        """Return her exposure and a cap on it, where the rule states its prices.

        The cap comes from types that are not judged. It leaves room for a lie that they missed.
        """
        side, deviation = Side.of(market, self.deviation.party, self.strategies), self.deviation
        is_apt = len(self.caps) == 1 and deviation.profiles is None
        if not is_apt or (exposure := Exposure.of(side)) is None:
            return None
        key, given = (*self.batches.key, "exposure"), deviation.type_params
        count = _EXPOSED_TYPES if given is None else max(len(given), _EXPOSED_TYPES)
        (own,) = TypeDraw(key, count, within=deviation.region).of_party(market.seats, deviation)
        usual = side.situation(own, stream(*key))
        lie = usual.after(deviation.strategy).report
        cap = _EXPOSURE_ROOM * float(exposure.of_lie(usual.types.dense, usual.report, lie).max())
        return exposure, min(max(cap, market.value_spread) or math.inf, 2 * self.caps[0])

    def _settlements(self, simulation: Simulation) -> Iterator[_Played]:
        market, deviation = simulation.market, self.deviation
        liars, type_params = deviation.party.members, deviation.type_params
        rivals = [seat for seat in range(market.bidders) if seat not in liars]
        drawn = (
            [*liars, *rivals] if type_params is None else rivals if len(type_params) == 1 else []
        )
        # Strata would make the calls of a batch differ, and widen a bound that goes by calls.
        stratified = () if market.call_size else tuple(drawn[:_STRATIFIED_SEATS])
        type_draws = self.batches.type_draws(stratified, deviation.region)
        if market.has_grid and stratified and rivals:  # the seller's draws are stratified too
            type_draws = [
                replace(each, blocks=_GRID_BLOCKS) if each.count >= _LEAST_IN_BLOCKS else each
                for each in type_draws
            ]
        played = run_auctions(simulation, type_draws, self.strategies, deviation)
        for type_draw, ends, settled in played:
            for liar in liars:
                require_bearable(settled[liar][0], liar)
            truth, lie = (_together([settled[liar][told] for liar in liars]) for told in (0, 1))
            gains = {
                liar: settled[liar][1].utilities - settled[liar][0].utilities for liar in liars
            }
            yield _Played(type_draw, truth, lie, gains, ends)

    def _stakes(self, market: Market, type_draw: TypeDraw, usual: State, lying: State) -> Floats:
        """Return the most that any liar has at stake in each auction, by her values or her bids."""
        party = self.deviation.party
        owned = zip(party.members, type_draw.of_party(market.seats, self.deviation), strict=True)
        types = [market.seats[liar].distribution.types(own) for liar, own in owned]
        for state, seats in ((usual, party.members), (lying, party.seats(market.bidders))):
            types += [ExactTypes(state.market.seats[i].archetypes, state.report(i)) for i in seats]
        return np.max([stakes(market, each) for each in types], axis=0)


def _require_declared_loss(market: Market, deviation: Deviation, played: _Played) -> None:
    if (declared := market.mechanism.largest_loss) is None or deviation.party.size > 1:
        return
    truth, lie = played.truth, played.lie
    losses = truth.utilities - lie.utilities
    rounding = market.rounding * (np.abs(truth.payments) + np.abs(lie.payments) + declared)
    if losses[row := int((losses - rounding).argmax())] > declared + rounding[row]:
        raise InputError(
            f"mechanism.largest_loss = {declared:g} is false: in one auction, a lie took the "
            f"utility of bidder {deviation.party.label} from {truth.utilities[row]:.9g} to "
            f"{lie.utilities[row]:.9g}, and her payment from {truth.payments[row]:.9g} to "
            f"{lie.payments[row]:.9g}"
        )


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


def under_cap(name: str, level: int) -> str:
    """Return the name of a finding under the cap of that number."""
    return f"{name} under cap {level}" if level else name


def gain_of(member: int) -> str:
    """Return the name of the finding about one member of a ring."""
    return f"gain of bidder {member}"
