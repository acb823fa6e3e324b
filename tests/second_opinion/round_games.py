"""Seeded random games in rounds, written as generators or as classes under [repeat].

The kinds take turns, so that a few seeds cover them all. Most start from a truthful auction, in
which the highest level wins and pays the lowest bid that would have won. Its reserves depend on
the seller's state. The first three kinds have no regret, but would have some if a liar saw too much
or a strategy were shown the wrong thing:

- fair bets: each bid is also a fair bet on the seller's draw, and at first on the hidden state.
- rebates: bids move the state, and a rebate makes up for the effect on her next, unseen, value.
- keys: a bid is read through the key that she was last shown, and her strategy undoes that.

In the rest a lie usually pays:

- tables: all shares and payments are random.
- ratchet: bids move the state, and so later reserves.
- reactions: the rules are truthful, but some bidders react to what they are shown.
- first price: the winner pays the floor of her level.
- budget: the rules are truthful in each round, but money runs out.
- tips: later bids are bets on the state, of which what she is shown tells something.
"""

import itertools
import random
from dataclasses import replace
from functools import partial
from math import inf, prod

import numpy as np

from rlamech import Scenario
from second_opinion.games import Case
from second_opinion.round_solver import HIGH_PRICE, Reaction, RoundGame, Tables, solve_rounds

TRUTHFUL_KINDS = ("fair bets", "rebates", "keys")
KINDS = (*TRUTHFUL_KINDS, "tables", "ratchet", "reactions", "first price", "budget", "tips")
FORMS = {"rebates": ["fresh"], "keys": ["generator"], "budget": ["fresh", "fixed"]}
BUDGET = 60_000
TOP = 6  # no value is higher, in ticks
STATES = 2
DRAWS = 4  # two coins: one for ties, signals and the next state, and one for bets
LEEWAY = 0.25  # a level starts this far below its floor, where rounding cannot matter


def kind_of(seed):
    return KINDS[seed % len(KINDS)]


def random_round_case(seed):
    choose = random.Random(f"rounds {seed}")
    game = random_round_game(choose, np.random.default_rng(seed), kind_of(seed))
    has_context = game.is_start_public or choose.random() < 0.3
    return written_case(game, choose.choice([0.2, 0.2, 0.003, 70.0]), has_context)


def random_round_game(choose, rng, kind):
    bidders, rounds = choose.choice([2, 2, 3]), choose.choice([2, 3])
    form = choose.choice(FORMS.get(kind, ["generator", "generator", "fresh", "fixed"]))
    priors = [_random_prior(choose) for _ in range(bidders)]
    priors = priors[:1] * bidders if choose.random() < 0.3 else priors
    top = max(value for prior in priors for value, _ in prior)
    floors = (0, *sorted(choose.sample(range(1, top + 1), choose.choice([2, 2, 3]))))
    discount = choose.choice([1.0, 1.0, 0.9, 0.5])
    weights, shows = [1 / rounds] * rounds, "signal"  # a generator sells the item in equal parts
    if form != "generator":
        weights = [discount**turn for turn in range(rounds)]
        shows = choose.choice(["outcome", "price"] + ["bids"] * (kind != "budget"))
    reactions = [None] * bidders
    if kind == "reactions" or (kind in ("tables", "first price") and choose.random() < 0.5):
        for seat in choose.sample(range(bidders), choose.randint(1, bidders - 1)):
            reactions[seat] = _random_reaction(choose, len(floors))
    game = RoundGame(
        tuple(priors),
        floors,
        _auction_tables(rng, rounds, bidders, floors, pays_bid=kind == "first price"),
        tuple(weights),
        shows,
        tuple(reactions),
        starts=(1 / STATES,) * STATES,
        is_start_public=form == "generator" and kind != "fair bets" and choose.random() < 0.25,
        is_fresh=form == "fresh",
        budget=choose.randint(floors[1], floors[-1] + 1) if kind == "budget" else inf,
    )
    for twist in TWISTS.get(kind, []):
        game = twist(game, rng)
    return game


def _random_prior(choose):
    values = [choose.randint(3, TOP)]
    values += choose.sample(range(values[0]), choose.randint(1, 2))
    weights = [choose.choice([1, 2, 4, 8]) for _ in values]
    return tuple((v, w / sum(weights)) for v, w in zip(values, weights, strict=True))


def _random_reaction(choose, levels):
    roused = tuple(choose.randrange(levels) for _ in range(levels))
    return Reaction((tuple(range(levels)), roused), stays_roused=choose.random() < 0.5)


def _auction_tables(rng, rounds, bidders, floors, pays_bid):
    """An auction in each round. Bids affect the signals, but not the state."""
    shape = (rounds, STATES, *[len(floors)] * bidders, DRAWS)
    shares, payments = np.zeros((2, *shape, bidders))
    reserves = rng.integers(len(floors), size=(rounds, STATES, bidders))
    priorities = [rng.permutation(bidders) for _ in range(2)]
    for cell in np.ndindex(shape):
        turn, state, *levels, draw = cell
        ranks = priorities[draw % 2]
        for seat, level in enumerate(levels):
            rivals = [other for other in range(bidders) if other != seat]
            to_beat = max(levels[other] + (ranks[other] > ranks[seat]) for other in rivals)
            needed = max(to_beat, reserves[turn, state, seat])
            if level >= needed:
                shares[cell][seat] = 1
                payments[cell][seat] = floors[level if pays_bid else needed]
    signals = rng.integers(2, size=(*shape[:-1], 2, bidders))[..., np.arange(DRAWS) % 2, :]
    states = rng.integers(STATES, size=(rounds, STATES, *[1] * bidders, 2))
    states = np.broadcast_to(states[..., np.arange(DRAWS) % 2], shape)
    return Tables(shares, payments, signals, states)


def _with_tables(game, **tables):
    return replace(game, tables=game.tables._replace(**tables))


def _with_random_outcomes(game, rng):
    """Each half of the item goes to any seat or to none, for any price up to half the top value."""
    *shape, bidders = game.tables.shares.shape
    winners = rng.integers(bidders + 1, size=(2, *shape, 1))
    shares = (winners == np.arange(bidders)).mean(axis=0)
    return _with_tables(game, shares=shares, payments=rng.integers(TOP, size=shares.shape) / 2)


def _with_state_moved_by_bids(game, rng):
    states = rng.integers(STATES, size=game.tables.states.shape[:-1])
    return _with_tables(game, states=np.repeat(states[..., None], DRAWS, axis=-1))


def _indices(game):
    """The round, state, bidder's own level and draw, each to broadcast against the payments."""
    turn, state, *levels, draw = np.indices(game.tables.states.shape)
    return turn[..., None], state[..., None], np.stack(levels, axis=-1), draw[..., None]


def _random_stakes(game, rng, own_level):
    return rng.permutation(np.linspace(-1, 1, len(game.floors)))[own_level]


def _with_fair_bets(game, rng):
    turn, state, own_level, draw = _indices(game)
    bets = _random_stakes(game, rng, own_level) * (2 * (draw // 2) - 1)
    bets += _random_stakes(game, rng, own_level) * (2 * state - 1) * (turn == 0)
    return _with_tables(game, payments=game.tables.payments + bets)


def _with_tips(game, rng):
    """The state never changes, and her signal names it in three draws of four."""
    turn, state, own_level, draw = _indices(game)
    bets = _random_stakes(game, rng, own_level) * (2 * state - 1) * (turn > 0)
    signals = np.broadcast_to(state ^ (draw == 0), own_level.shape)
    payments = game.tables.payments + bets
    return _with_tables(game, payments=payments, signals=signals, states=state[..., 0])


def _with_rebates(game, rng):
    """Pay each bidder what she expects to lose in the next round, against her best state."""
    shares, payments, _, states = game.tables
    surplus = np.zeros((*states.shape[:2], len(game.priors)))
    for drawn in itertools.product(*game.priors):
        values = np.array([value for value, _ in drawn])
        cells = (slice(None), slice(None), *_levels(game, values))
        gains = (values * shares[cells] - payments[cells]).mean(axis=2)
        surplus += prod(chance for _, chance in drawn) * gains
    losses, payments = surplus.max(axis=1, keepdims=True) - surplus, payments.copy()
    for turn, (now, later) in enumerate(itertools.pairwise(game.weights)):
        payments[turn] -= later / now * losses[turn + 1][states[turn]]
    return _with_tables(game, payments=payments)


def _with_keys(game, rng):
    """After a signal of 1, her bid counts as one of the level below, and the lowest as the top."""
    count, bidders = len(game.floors), len(game.priors)
    keys = np.array([rng.permutation(STATES) for _ in range(bidders)]).T
    turn, state, *levels, draw = np.indices(game.tables.states.shape)
    read = [(level - keys[state, seat] * (turn > 0)) % count for seat, level in enumerate(levels)]
    shares, payments, _, states = (table[turn, state, *read, draw] for table in game.tables)
    reaction = Reaction((tuple(range(count)), (*range(1, count), 0)))
    tables = Tables(shares, payments, keys[states], states)
    return replace(game, tables=tables, reactions=(reaction,) * bidders)


TWISTS = {
    "fair bets": [_with_fair_bets],
    "rebates": [_with_state_moved_by_bids, _with_rebates],
    "keys": [_with_keys],
    "tables": [_with_random_outcomes, _with_state_moved_by_bids],
    "ratchet": [_with_state_moved_by_bids],
    "tips": [_with_tips],
}


def written_case(game, tick, has_context=False):
    """The game as a user would write it. A generator may take its first state as a context."""
    keys = {"mechanism": _written_class(game, tick)}
    if game.shows != "signal":
        keys["repeat"] = {
            "rounds": len(game.weights),
            "values": "fresh" if game.is_fresh else "fixed",
            "shows": game.shows,
            "discount": game.weights[1],
        }
        if game.budget < inf:
            keys["repeat"]["budget"] = game.budget * tick
    elif has_context:
        keys["mechanism"] = _written_generator(game, tick)[1]
        keys["context"] = {
            "python": lambda rng, count: _first_states(game, rng, count)[:, None].astype(float),
            "public": game.is_start_public,
        }
    else:
        keys["mechanism"] = _written_generator(game, tick)[0]
    priors = [
        {
            "kind": "discrete",
            "types": [[value * tick] for value, _ in prior],
            "probabilities": [chance for _, chance in prior],
        }
        for prior in game.priors
    ]
    strategies = {
        seat: _written_strategy(game, tick, seat)
        for seat, reaction in enumerate(game.reactions)
        if reaction
    }
    return Case(
        partial(solve_rounds, game, tick),
        TOP * tick * sum(game.weights),
        Scenario(bidders=len(priors), prior=priors, **keys),
        strategies=strategies or None,
        budget=BUDGET,
    )


def _levels(game, ticks):
    return np.searchsorted(game.floors[1:], ticks + LEEWAY, side="right")


def _first_states(game, rng, count):
    return rng.choice(len(game.starts), count, p=game.starts)


def _run(game, tick, turn, states, bids, rng):
    draws = rng.integers(game.tables.states.shape[-1], size=len(bids))
    cells = (turn, states, *_levels(game, bids[:, :, 0] / tick).T, draws)
    shares, payments, signals, states = (table[cells] for table in game.tables)
    return shares[..., None], payments * tick, signals[..., None].astype(float), states


def _written_generator(game, tick):
    """The mechanism without a context, and with one."""

    def with_context(bids, rng, context):
        states, allocation, payments = context[:, 0].astype(int), 0.0, 0.0
        for turn, weight in enumerate(game.weights):
            won, paid, signals, states = _run(game, tick, turn, states, bids, rng)
            allocation, payments = allocation + weight * won, payments + weight * paid
            if turn + 1 < len(game.weights):
                bids = yield signals
        return allocation, payments

    def auction(bids, rng):
        return (yield from with_context(bids, rng, _first_states(game, rng, len(bids))[:, None]))

    return auction, with_context


def _written_class(game, tick):
    class Seller:
        def __init__(self):
            self.turn, self.states = 0, None

        def __call__(self, bids, rng):
            if self.turn == 0:
                self.states = _first_states(game, rng, len(bids))
            won, paid, _, self.states = _run(game, tick, self.turn, self.states, bids, rng)
            self.turn += 1
            return won, paid

    return Seller


def _written_strategy(game, tick, seat):
    reaction, neighbour = game.reactions[seat], (seat - 1) % len(game.priors)

    def is_rousing(row):
        if game.shows == "price":
            return row[:, 2] > HIGH_PRICE * tick
        if game.shows == "bids":
            return _levels(game, row[:, 3 + neighbour] / tick) == len(game.floors) - 1
        return row[:, 0] > 0

    def strategy(reports, shown):
        if not shown:
            return reports
        remembered = shown if reaction.stays_roused else shown[-1:]
        roused = np.any([is_rousing(row) for row in remembered], axis=0).astype(int)
        levels = np.array(reaction.levels)[roused[:, None], _levels(game, reports / tick)]
        return tick * np.array(game.floors)[levels]

    return strategy
