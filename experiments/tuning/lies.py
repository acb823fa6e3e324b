"""Regret on validation users: each one's best report against one sample of opponents.

Every report that is priced serves all users. The first are their truthful reports, their latent
types and a cover of the box; later ones come from each user's best so far, by differential
evolution.
"""

from dataclasses import dataclass

import numpy as np

from rlamech.core.arrays import Floats
from rlamech.core.bidder_view import BidderView
from rlamech.core.interim import InterimTable
from rlamech.core.market import Market, split
from rlamech.core.randomness import spread_uniforms
from rlamech.experiments.auditing.stakes import stake_caps

_FIRST_ROUNDS = 3
_ROUNDS_PER_AXIS, _MOST_ROUNDS = 6, 48
_USERS = (24, 400)  # the fewest and the most that are searched for
_FRESH_SHARE = 0.2  # of a quick search's auctions, spent on scoring


@dataclass(frozen=True, eq=False)
class _Lies:
    type_params: Floats
    truths: Floats
    reports: Floats
    gains: Floats  # against the opponents that they were chosen for


def quick_gains(market: Market, seat: int, auctions: int, rng: np.random.Generator) -> Floats:
    """Each user's gain from a short search, scored on fresh draws. Its mean errs low."""
    users = _user_count(market, auctions // 3)
    lies = _search(market, seat, users, _FIRST_ROUNDS + 1, int(auctions * (1 - _FRESH_SHARE)), rng)
    users = len(lies.type_params)
    repeats, gains = max(int(auctions * _FRESH_SHARE) // (2 * users), 1), np.zeros(users)
    for times in split(repeats, max(market.batch_size // users, 1)):
        fixed = {seat: np.tile(lies.type_params, (times, 1))}
        view = BidderView.draw(market, seat, times * users, rng, {}, fixed=fixed)
        lying, truthful = (
            view.utility(np.tile(reports, (times, 1))) for reports in (lies.reports, lies.truths)
        )
        gains += (lying - truthful).reshape(times, users).sum(axis=0)
    return gains / repeats


def deep_gains(market: Market, seat: int, auctions: int, rng: np.random.Generator) -> Floats:
    """Each user's gain from a long search, scored on the draws that chose it. That errs high."""
    rounds = min(_FIRST_ROUNDS + 1 + _ROUNDS_PER_AXIS * (market.seats[seat].rank - 1), _MOST_ROUNDS)
    return _search(market, seat, _user_count(market, auctions), rounds, auctions, rng).gains


def _user_count(market: Market, auctions: int) -> int:
    return int(np.clip(auctions**0.5 / 2 / market.valuation.cross_cost**0.5, *_USERS))


def _search(
    market: Market, index: int, users: int, rounds: int, auctions: int, rng: np.random.Generator
) -> _Lies:
    seat, box = market.seats[index], market.seats[index].reports
    listing = seat.distribution.listing() if seat.distribution.is_held_out else None
    type_params = (
        rng.permutation(listing[0])[:users] if listing else seat.distribution.sample(rng, users)
    )
    users, own = len(type_params), BidderView.alone(market, index, type_params, rng, {})
    truths = own.baseline_reports(own.situation())
    views = [
        BidderView.draw(market, index, count, rng, {}, spread=True)
        for count in market.batches(max(auctions // (rounds * users), 1))
    ]

    def utilities(reports: Floats) -> Floats:
        table = InterimTable(market, index, reports, own.types)
        for view in views:
            table.add(view)
        return table.utilities()

    table = utilities(truths)
    truthful, best, lies = table.diagonal(), table.max(axis=1), truths[table.argmax(axis=1)]
    for step in range(1, rounds):
        if step == 1:
            wanted = own.types.latent
        elif step == 2:  # a larger box, once clipped, puts reports on the faces too
            wanted = box.at(spread_uniforms(rng, users, seat.rank) * 1.2 - 0.1)
        else:
            wanted = _mutated(lies, own.types.latent, rng)
        reports = seat.reachable(wanted)
        table = utilities(reports)
        is_better = table.max(axis=1) > best
        lies[is_better] = reports[table.argmax(axis=1)[is_better]]
        best = np.maximum(best, table.max(axis=1))
    gains = best - truthful
    pays = gains > market.mechanism.rounding * stake_caps(market)[-1]
    return _Lies(type_params, truths, np.where(pays[:, None], lies, truths), gains * pays)


def _mutated(lies: Floats, latent: Floats, rng: np.random.Generator) -> Floats:
    """Steps that are shaped like the differences between users' lies."""
    offsets = lies - latent
    steps = rng.permutation(offsets) - rng.permutation(offsets)
    return lies + steps * np.exp(rng.uniform(-2.5, 0.3, (len(lies), 1)))
