"""What auctions give when nobody deviates: revenue, welfare, efficiency, IR and budget balance."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rlamech.core.arrays import Bools, Floats, Ints
from rlamech.core.auction_batch import AuctionBatch
from rlamech.core.errors import InputError
from rlamech.core.market import Market
from rlamech.core.mechanism import Profile
from rlamech.core.seat import Seat, Strategies
from rlamech.core.true_types import ExactTypes, Types
from rlamech.experiments.auditing.judging.interim_ir import MOST_AUCTIONS, band_tallies
from rlamech.experiments.auditing.judging.judge import (
    Findings,
    require_bearable,
    run_auctions,
    seated_users,
)
from rlamech.experiments.auditing.judging.splitting import MeasurementTask
from rlamech.experiments.auditing.judging.stakes import outlier
from rlamech.experiments.auditing.judging.statistics import Tally
from rlamech.experiments.running.work import Simulation
from rlamech.io.usercode.calling import shown
from rlamech.mechanisms.efficiency import auctions_to_solve, has_most_welfare, most_welfare


def has_full_information(market: Market) -> bool:
    """Whether the base mechanism can be run on true types, and its prices would be paid."""
    if market.has_signals or not all(utility.is_quasilinear for utility in market.utilities):
        return False
    if not market.game.ends_in_one_sale:
        return False
    return market.mechanism.by_values is not None or all(
        seat.archetypes is None or seat.distribution.is_exact for seat in set(market.seats)
    )


def _full_information_revenue(auction: AuctionBatch, type_params: Sequence[Floats]) -> Floats:
    market = auction.market
    drawn = zip(market.seats, type_params, strict=True)
    types = [seat.distribution.types(own) for seat, own in drawn]
    if rule := market.mechanism.by_values:
        profile = Profile(auction.count, market.bidders, types.__getitem__)
        rng = np.random.default_rng(auction.mechanism_seed)
        return rule(profile, rng, market.call_size)[1].sum(axis=1)
    bids = [each.latent for each in types]
    if market.states_bids:  # it may not accept them all
        bids = [
            seat.accepted_reports.clip(own) for seat, own in zip(market.seats, bids, strict=True)
        ]
    return auction.base_outcome(bids)[1].T.sum(axis=0)


def _outside_options(market: Market, type_params: Sequence[Floats]) -> Floats | float:
    """What each bidder would have if she stayed out: (bidders, batch)."""
    if not market.outside_options:
        return 0.0
    options = np.zeros((market.bidders, len(type_params[0])))
    for index, option in market.outside_options.items():
        values = true_values(market.seats[index], type_params[index])
        for number, weight in enumerate(market.game.weights):
            options[index] += weight * option(values.in_round(number))
    return options


def best_welfare(market: Market, values: Sequence[Types], has_come: Bools | None) -> Floats:
    """Return that of those who came, over all rounds. Budgets do not limit it."""
    most = np.zeros(len(values[0]))
    for number, weight in enumerate(market.game.weights):
        now = [own.in_round(number) for own in values]
        if has_come is not None:
            now = [ExactTypes(None, own.dense * has_come[:, [i]]) for i, own in enumerate(now)]
        most += weight * most_welfare(market, now)
    return most


def true_values(seat: Seat, type_params: Floats) -> Types:
    return seat.distribution.values(type_params, seat.distribution.types(type_params))


@dataclass(frozen=True, eq=False)
class PlayTask(MeasurementTask):
    """Revenue, welfare, efficiency, IR and budget balance, when everyone follows `strategies`."""

    strategies: Strategies
    with_benchmark: bool  # also run the same types with full information
    ordinary_stake: float

    @property
    def cost(self) -> int:
        return self.batches.draws * (1 + self.with_benchmark)

    def run(self, simulation: Simulation) -> Findings:
        market, findings = simulation.market, Findings.none()
        bands: dict[str, Tally] = {}
        for type_draw, (end,), settled in run_auctions(
            simulation, self.batches.type_draws(), self.strategies
        ):
            by_seat = (settled[seat][0] for seat in range(market.bidders))
            values, payments, utilities = map(np.array, zip(*by_seat, strict=True))
            worst = int(utilities.min(axis=1).argmin())
            require_bearable(settled[worst][0], worst)
            type_params = [type_draw.type_params(seat, i) for i, seat in enumerate(market.seats)]
            losses = _outside_options(market, type_params) - utilities
            if (has_come := end.batch.has_come) is not None:
                losses = np.where(has_come.T, losses, 0.0)
            if findings.auctions < MOST_AUCTIONS:
                more = band_tallies(market, type_params, losses, has_come)
                bands = {name: bands.get(name, Tally()) + own for name, own in more.items()}
            amounts = np.abs(values).sum(axis=0)
            # Prices may be differences of sums over all bidders, and are rounded as those are.
            units = market.utility_span(self.ordinary_stake) / self.ordinary_stake
            is_loss = losses > market.rounding * units * np.maximum(amounts, self.ordinary_stake)
            revenue = payments.sum(axis=0)
            moved = np.maximum(np.abs(payments).sum(axis=0), self.ordinary_stake)
            is_deficit = revenue < -market.rounding * moved
            draws = {
                "revenue": revenue,
                "welfare": values.sum(axis=0),
                "violations": is_loss.mean(axis=0),
                "deficits": is_deficit * 1.0,
            }
            if (misfits := end.misfits()) is not None:
                draws["misfits"] = misfits.mean(axis=1)
            if self.with_benchmark:
                draws["full_information"] = _full_information_revenue(end.batch, type_params)
            largest = {
                "loss": float(losses[is_loss].max(initial=0.0)),
                "deficit": float(-revenue[is_deficit].min(initial=0.0)),
                "overdraft": end.overdraft
                * (end.overdraft > market.rounding * self.ordinary_stake),
                "outlier": outlier(market.seats, type_params),
            }
            auctions = type_draw.count * (1 + self.with_benchmark)
            users = seated_users(market, type_draw)
            found = Findings.of(market, auctions, draws, users, **largest)
            if has_most_welfare(market):
                has_come = None if market.counts_bidders else has_come  # the absent want nothing
                efficiency = self._efficiency(
                    market, type_params, has_come, draws["welfare"], users
                )
                found.tallies.update(efficiency.tallies)
                found.by_user.update(efficiency.by_user)
            findings += found
        findings.tallies.update(bands)
        return findings

    def _efficiency(
        self,
        market: Market,
        type_params: Sequence[Floats],
        has_come: Bools | None,
        welfare: Floats,
        users: tuple[Ints, int] | None,
    ) -> Findings:
        count = auctions_to_solve(market, len(welfare))
        values = list(map(true_values, market.seats, (own[:count] for own in type_params)))
        most = best_welfare(market, values, None if has_come is None else has_come[:count])
        lost = most - welfare[:count]
        lost[np.abs(lost) <= market.rounding * np.maximum(np.abs(most), self.ordinary_stake)] = 0.0
        if market.mechanism.states_most_welfare and lost.min() < 0:
            row = int(lost.argmin())
            raise InputError(
                f"mechanism.most_welfare is false: it gives {most[row]:.6g} for the values "
                f"{shown(np.array([each.dense[row] for each in values]))}, but the auction "
                f"reached a welfare of {welfare[row]:.6g}"
            )
        draws = {"most_welfare": most, "lost_welfare": lost}
        return Findings.of(market, count, draws, users and (users[0][:, :count], users[1]))
