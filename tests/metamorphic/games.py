"""Seeded random games. A `Game` is a frozen description, from which a scenario is written.

Each item is sold by itself to a highest bidder. The same game can be written with built-in parts or
with a user's functions, and in any unit of money.
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from itertools import product

import numpy as np

from rlamech import Scenario

BUILT_IN_RULES = {"first": "first_price", "second": "second_price", "all pay": "all_pay"}
POWER = 2  # of the distribution function of a power law
POINTS = {0.0: 0.5, 0.5: 0.3, 1.0: 0.2}  # of a finite prior: a place in her range, and its chance
CRRA_POWER = 0.5

# In seat order, the one seat that each bidder must outbid. Only a rotation makes these seats alike.
OPPOSITE = (2, 3, 0, 1)
CIRCLES = {3: [(1, 2, 0)], 4: [OPPOSITE, (1, 2, 3, 0)]}


@dataclass(frozen=True)
class Liar:
    """Who lies, as the keyword arguments of `audit`."""

    notion: str = "interim"
    coalition: int = 1
    identities: int = 1

    def __str__(self):
        if self.coalition > 1:
            return f"{self.notion} ring"
        return f"{self.notion} names" if self.identities > 1 else self.notion


@dataclass(frozen=True)
class Game:
    """Amounts are given before `money` scales them."""

    seed: int  # of its audit
    liar: Liar
    shape: str  # of every prior: "uniform", "power" or "finite"
    ranges: tuple  # for each seat and item, the lowest and the highest value
    utility: str  # "quasilinear", "cara" or "crra"
    price: str  # "first", "second", "average" of those two, "half" of her bid, or "all pay"
    reserves: tuple  # for each item
    weights: tuple  # for each seat; bids are ranked by their product with it
    circle: tuple | None  # as in CIRCLES, or None if she must outbid everyone
    draws_ties: bool  # a user's mechanism may share them instead
    own_mechanism: bool
    own_utility: bool
    own_prior: bool = False
    money: float = 1.0
    bid_room: float = 1.0  # the highest bid, as a multiple of the highest value
    penalty: float = 0.0  # in a user's utility, for an outcome that the rule never gives
    declares: str | None = None

    @property
    def bidders(self):
        return len(self.ranges)

    @property
    def items(self):
        return len(self.reserves)

    @property
    def has_even_rule(self):
        return len(set(self.weights)) == 1

    @property
    def has_even_priors(self):
        return len(set(self.ranges)) == 1

    @property
    def has_built_in_rule(self):
        if self.price == "all pay" and any(self.reserves):
            return False
        return self.price in BUILT_IN_RULES and self.has_even_rule and self.circle is None

    @property
    def highest_bids(self):
        return self.money * self.bid_room * np.array(self.ranges)[:, :, 1].max(axis=0)

    @property
    def unit_of_utility(self):
        return self.money**CRRA_POWER if self.utility == "crra" else self.money


def random_game(choose, seed, liar):
    """Draw a game from the `random.Random` called `choose`."""
    bidders, items = choose.choice([2, 2, 2, 2, 3, 3, 4]), choose.choice([1, 1, 1, 2])
    circle = None
    if bidders > 2 and liar.identities == 1 and choose.random() < 0.5:  # no room for a false name
        circle = choose.choice(CIRCLES[bidders])
    ranges = [_random_ranges(choose, items)] * bidders
    if choose.random() < 0.3:
        ranges = [_random_ranges(choose, items) for _ in range(bidders)]
    weights = [1.0] * bidders
    if choose.random() < 0.2:
        weights[choose.randrange(bidders)] = 0.5
    utility = choose.choice(["quasilinear"] * 4 + ["cara", "crra"])
    game = Game(
        seed=seed,
        liar=liar,
        shape=choose.choice(["uniform", "uniform", "power", "finite"]),
        ranges=tuple(ranges),
        utility=utility,
        price=choose.choice(["first"] * 4 + ["second"] * 2 + ["average", "half", "all pay"]),
        reserves=tuple(choose.choice([0.0, 0.0, 0.0, 0.125, 0.25]) for _ in range(items)),
        weights=tuple(weights),
        circle=circle,
        draws_ties=utility != "quasilinear" or choose.random() < 0.4,
        own_mechanism=choose.random() < 0.6,
        own_utility=choose.random() < 0.25,
    )
    return game if game.has_built_in_rule else replace(game, own_mechanism=True)


def _random_ranges(choose, items):
    lows, highs = [0.0, 0.0, 0.0, 0.25], [0.75, 1.0, 1.0, 1.5]
    return tuple((choose.choice(lows), choose.choice(highs)) for _ in range(items))


def scenario_keys(game):
    keys = {
        "bidders": game.bidders,
        "items": game.items,
        "prior": _prior_keys(game),
        "utility": _utility_keys(game),
        "mechanism": _mechanism_keys(game),
    }
    if game.circle:
        keys["supply"] = game.bidders
    if game.bid_room != 1 or game.own_prior:  # the range of a user's draw is only estimated
        keys["bids"] = {"high": game.highest_bids.tolist()}
    return keys


def scenario(game):
    return Scenario(**scenario_keys(game))


def _prior_keys(game):
    if game.own_prior:
        return {"python": partial(draw, game)}
    tables = [_prior_table(game.shape, game.money * np.array(own)) for own in game.ranges]
    return tables[0] if game.has_even_priors else tables


def _prior_table(shape, ranges):
    low, high = ranges.T
    if shape == "uniform":
        return {"kind": "uniform", "low": low.tolist(), "high": high.tolist()}
    if shape == "power":
        law = {"distribution": "powerlaw", "a": POWER}
        marginals = [law | {"loc": start, "scale": end - start} for start, end in ranges.tolist()]
        return {"kind": "product", "marginals": marginals}
    places = list(product(POINTS, repeat=len(ranges)))
    return {
        "kind": "discrete",
        "types": (low + (high - low) * np.array(places)).tolist(),
        "probabilities": [math.prod(POINTS[place] for place in row) for row in places],
    }


def _utility_keys(game):
    if game.own_utility:
        return {"python": partial(utility, game)}
    if game.utility == "quasilinear":
        return {"kind": "quasilinear"}
    aversion = 1 / game.money if game.utility == "cara" else 1 - CRRA_POWER
    return {"kind": game.utility, "aversion": aversion}


def _mechanism_keys(game):
    if not game.own_mechanism:
        keys = {"kind": BUILT_IN_RULES[game.price]}
        if any(game.reserves):
            keys["reserve"] = [game.money * reserve for reserve in game.reserves]
        return keys
    keys = {"python": partial(auction, game)}
    if game.declares == "payments":
        keys["payments"] = [0.0, float(game.highest_bids.sum())]
    elif game.declares:
        keys[game.declares] = True
    return keys


def draw(game, rng, count):
    """The prior, as a user's function."""
    size = (count, game.bidders, game.items)
    if game.shape == "uniform":
        places = rng.random(size)
    elif game.shape == "power":
        places = rng.power(POWER, size)
    else:
        places = rng.choice(list(POINTS), size, p=list(POINTS.values()))
    low, high = np.moveaxis(game.money * np.array(game.ranges), 2, 0)
    return low + (high - low) * places


def utility(game, values, allocation, payments):
    """The utility, as a user's function. Its penalty is for winning far below the reserve."""
    surplus = (values * allocation).sum(axis=1) - payments
    if game.utility == "cara":
        surplus = -game.money * np.expm1(np.minimum(-surplus / game.money, 50))
    elif game.utility == "crra":
        surplus = np.sign(surplus) * np.abs(surplus) ** CRRA_POWER
    if not game.penalty:
        return surplus
    least_due = game.money * allocation @ game.reserves
    return surplus - game.penalty * ((least_due > 0) & (payments < least_due / 2))


def auction(game, bids, rng):
    """The mechanism, as a user's function. A false name takes a further seat, of weight 1."""
    count, seats, _ = bids.shape
    weights = game.weights + (1.0,) * (seats - game.bidders)
    reserves = game.money * np.array(game.reserves)
    by_seat = np.ascontiguousarray(bids.swapaxes(0, 1))
    scores = np.where(by_seat >= reserves, by_seat * np.reshape(weights, (-1, 1, 1)), -np.inf)
    tickets = rng.random((count, seats)).T[:, :, None] if game.draws_ties else None
    allocation, payments = np.empty(bids.shape), np.empty((count, seats))
    for seat, bid in enumerate(by_seat):
        rivals = [game.circle[seat]] if game.circle else [s for s in range(seats) if s != seat]
        to_beat, tied = scores[rivals].max(axis=0), scores[rivals] == scores[seat]
        won = (bid >= reserves) & (scores[seat] >= to_beat)
        if game.draws_ties:
            won = won & ~(tied & (tickets[rivals] > tickets[seat])).any(axis=0)
        else:
            won = won / (1 + tied.sum(axis=0))
        threshold = np.maximum(to_beat / weights[seat], reserves)
        allocation[:, seat] = won
        payments[:, seat] = _charges(game.price, won, bid, threshold, reserves).sum(axis=1)
    return allocation, payments


def _charges(price, won, bid, threshold, reserves):
    """What one bidder pays for each item. `threshold` is the least bid that would win it."""
    if price == "first":
        return won * bid
    if price == "second":
        return won * threshold
    if price == "average":
        return won * (bid + threshold) / 2
    if price == "half":
        return won * np.maximum(bid / 2, reserves)
    return bid
