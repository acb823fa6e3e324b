"""A sealed auction, written as a game in rounds or repeated without state, keeps its regret.

Let S be the sum of the discounts. A generator of one round changes nothing. With fresh values, the
mean is S times as large, and the max is hers for one round and the mean for the rest. With fixed
values both are S times as large, but only if her rivals are new in each round. If their values are
fixed too, each outcome tells her something about them, and S times is the least that she can gain.

Games in rounds get a general search and no upper bound. The margin of an estimate is its distance
from its lower bound, which stands for 1.645 standard errors or more. A game in rounds fails by:

- an excess, if its lower bound is above the sealed upper bound, or the sealed estimate plus margin;
- a miss, if its estimate plus margin is below three quarters of the sealed lower bound;
- a lost proof, as in `relations`;
- its revenue, if the two intervals for that do not meet.
"""

import random
from dataclasses import dataclass, replace
from functools import lru_cache

from metamorphic.games import Liar, auction, draw, random_game, scenario_keys
from metamorphic.relations import (
    BUDGETS,
    LEAST_SHARE_FOUND,
    ROUNDING,
    Comparison,
    lost_proofs,
    proves_gain,
)
from rlamech import Scenario
from rlamech.experiments import audit


def game_over_time(seed):
    """The first small game drawn from this seed whose utility adds up over rounds."""
    choose = random.Random(f"over time {seed}")
    while True:
        game = random_game(choose, seed, Liar())
        if game.utility == "quasilinear" and not game.circle and game.bidders * game.items <= 4:
            return replace(game, own_mechanism=True)


def repetition_of(game):
    choose = random.Random(game.seed)
    return {
        "rounds": choose.choice([2, 3, 4]),
        "discount": choose.choice([1.0, 0.9, 0.5]),
        "shows": choose.choice(["outcome", "price", "bids"]),
    }


def as_generator(keys):
    sell = keys["mechanism"]["python"]

    def one_round(bids, rng):
        yield from ()
        return sell(bids, rng)

    return keys | {"mechanism": one_round}


def against_new_rivals(game):
    """The keys of a game for the first seat alone, in which the mechanism draws her rivals."""

    def market(bids, rng):
        profiles = draw(game, rng, len(bids))
        profiles[:, :1] = bids
        allocation, payments = auction(game, profiles, rng)
        return allocation[:, :1], payments[:, :1]

    alone = scenario_keys(replace(game, ranges=game.ranges[:1]))
    return alone | {"mechanism": market, "bids": {"high": game.highest_bids.tolist()}}


def _audit(game, keys):
    return audit(Scenario(**keys), game.seed, BUDGETS[game.bidders]).to_dict()


@lru_cache(maxsize=8)  # the relations of one game share these audits
def _sealed_audit(game, written):
    return _audit(game, written(game))


def implied_regret(seats, total, is_fresh):
    """The intervals over all rounds, from each seat's in one. `total` is the sum of discounts."""

    def implied(seat, figure, key):
        first, later = seat[figure][key], seat["mean" if is_fresh else figure][key]
        return None if None in (first, later) else first + (total - 1) * later

    def largest(figure, key):
        found = [implied(seat, figure, key) for seat in seats]
        return None if None in found else max(found)

    return {
        figure: {key: largest(figure, key) for key in ("estimate", "lower", "upper")}
        for figure in ("mean", "max")
    }


def _plus_margin(interval):
    return 2 * interval["estimate"] - interval["lower"]


def excesses(implied, found):
    for figure, sealed in implied.items():
        most, proved = _plus_margin(sealed), found[figure]["lower"]
        if sealed["upper"] is not None:
            most = min(most, sealed["upper"])
        if proved > most + ROUNDING:
            yield f"excess: {figure} at least {proved:.4g}, and {most:.4g} implied at most"


def misses(implied, found, figures):
    for figure in figures:
        proved, estimate = implied[figure]["lower"], found[figure]["estimate"]
        if _plus_margin(found[figure]) < LEAST_SHARE_FOUND * proved - ROUNDING:
            yield f"miss: {figure} at least {proved:.4g} implied, and {estimate:.4g} found"


@dataclass(frozen=True)
class OverTime:
    values: str | None = None  # as in [repeat], or None for a generator of one round
    has_new_rivals: bool = False
    risk = 0.05

    def compare(self, game):
        written = against_new_rivals if self.has_new_rivals else scenario_keys
        keys, is_fresh = written(game), self.values == "fresh"
        if self.values:
            repeat = repetition_of(game) | {"values": self.values}
            keys["repeat"] = repeat
            total = sum(repeat["discount"] ** turn for turn in range(repeat["rounds"]))
        else:
            keys, total = as_generator(keys), 1
        sealed, result = _sealed_audit(game, written), _audit(game, keys)
        implied = implied_regret(sealed["regret"]["by_bidder"], total, is_fresh)
        found = {figure: result["regret"][figure] for figure in implied}

        # With fresh values the max is over regions of types, and so may be less.
        faults = [*misses(implied, found, ["mean"] if is_fresh else implied)]
        faults += lost_proofs(implied, found)
        # At the second price, what she learns of her rivals is of no use.
        if self.values != "fixed" or self.has_new_rivals or game.price == "second":
            faults += excesses(implied, found)
        once, in_all = sealed["revenue"], result["revenue"]
        gap = max(total * once["lower"] - in_all["upper"], in_all["lower"] - total * once["upper"])
        if gap > ROUNDING:
            faults.append(f"revenue: {in_all['estimate']:.4g}, and {once['estimate']:.4g} in one")
        return Comparison(proves_gain(implied), tuple(faults))


OVER_TIME = {
    "one round": OverTime(),
    "fresh values": OverTime("fresh"),
    "fixed values": OverTime("fixed", has_new_rivals=True),
    "fixed rivals": OverTime("fixed"),
}
