"""Self-play: all bidders learn at once, on a grid if the game is small, or by policy gradients.

The first method is simultaneous online dual averaging (SODA), of Bichler, Fichtl and Oberlechner.
Types and bids are put on grids, and the mechanism is run once on every profile of bids. Each type
then keeps a running score for every bid, and plays bids with chances that grow exponentially with
their scores. In auctions this is known to settle near an equilibrium. The mixed play of each type
is then made one bid, and types in between interpolate.

The second is in the manner of NPGA (Bichler, Fichtl, Heidekrüger, Kohring and Sutterer). It suits
any game, but nothing makes it converge.
"""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np
import scipy

from rlamech.agents.arena import Arena
from rlamech.agents.learners.gradient import Reinforce, env_options, schedule, truthful_policy
from rlamech.agents.region import Region
from rlamech.core.arrays import Floats
from rlamech.core.errors import InputError
from rlamech.core.market import Market, split
from rlamech.core.randomness import draw_seed, spread_uniforms
from rlamech.core.seat import Seat, Situation, Strategy

Curve = list[tuple[int, float]]  # the auctions used, and the mean gain over the truth

_MOST_PROFILES = 2**19
_MOST_BIDS, _FEWEST_BIDS = 256, 20  # on one axis
_TYPES = {1: 128, 2: 21}  # on each axis, by rank
_PASSES, _ITERATIONS = {1: 2, 2: 1}, 1_500
_FLOOR = -30.0  # of a score below her best, for its chance; smaller ones would only be slow
_STEP = 30.0  # of a score, for the largest utility in the game
_APART = 1e-6  # of the range: bids are moved by so much, to split every tie both ways


@dataclass(frozen=True, eq=False)
class BidTable:
    """A bid for each type of a grid, interpolated in between."""

    axes: list[Floats]  # the grid's points along each coordinate
    bids: Floats  # (*grid, k)

    def answers(self, situation: Situation) -> Floats:
        ends = np.array([[axis[0], axis[-1]] for axis in self.axes]).T
        between = scipy.interpolate.RegularGridInterpolator(self.axes, self.bids)
        bids = between(np.clip(situation.types.latent, *ends))
        return situation.imitate(_rounded(bids, np.abs(self.bids).max()))


def _rounded(bids: Floats, largest: float) -> Floats:
    """So that bids which are meant to tie do tie."""
    return np.round(bids, 9 - math.ceil(math.log10(largest or 1.0)))


def grid_size(market: Market, budget: int) -> int:
    """Bids on each axis. It is 0 if this game, or this budget, does not suit the method."""
    rank = market.seats[0].rank
    are_plain = all(
        seat.is_direct
        and seat.archetypes is None
        and not seat.channel.noise
        and seat.utility.is_linear
        and seat.distribution.listing() is None
        for seat in market.seats
    )
    if (
        not (are_plain and market.game.has_reports)
        or market.joint
        or market.robustifier
        or rank not in _TYPES
    ):
        return 0
    profiles = min(budget // 4, _MOST_PROFILES)  # two passes, each with both orders of a tie
    size = min(int(profiles ** (1 / (rank * market.bidders))), _MOST_BIDS)
    return size if size >= _FEWEST_BIDS else 0


def solve(market: Market, size: int, rng: np.random.Generator) -> tuple[list[Strategy], Curve]:
    """With one number to a bid, a second pass puts most of its grid where the first found bids."""
    by_seat = {seat: _TypeGrid.of(seat, rng) for seat in dict.fromkeys(market.seats)}
    types = [by_seat[seat] for seat in market.seats]
    regions = [Region.of(seat) for seat in market.seats]
    widest = max(regions, key=lambda region: float(region.core.width.sum()))
    shares = np.linspace(0, 1, size)[:, None] * np.ones(market.seats[0].rank)
    curve: Curve = []
    for done in range(1, 1 + _PASSES[shares.shape[1]]):
        points = np.array(list(product(*widest.at(shares).T)))
        bids, gain = _settle(_Game.of(market, types, points, rng))
        curve.append((2 * done * len(points) ** market.bidders, gain))
        used = np.vstack([own[grid.chances > 0] for own, grid in zip(bids, types, strict=True)])
        shares = _zoomed(widest.shares(used), size)
    tables = zip(types, bids, strict=True)
    return [
        BidTable(grid.axes, own.reshape(*map(len, grid.axes), -1)) for grid, own in tables
    ], curve


def _zoomed(used: Floats, size: int) -> Floats:
    """Shares on each axis, ten times as dense over those that are `used` as elsewhere."""
    low, high = np.clip([used.min(axis=0) - 0.02, used.max(axis=0) + 0.02], 0, 1)
    columns = []
    for start, end in zip(low, high, strict=True):
        mass = np.cumsum([0, start, 10 * (end - start), 1 - end])
        columns.append(np.interp(np.linspace(0, mass[-1], size), mass, [0, start, end, 1]))
    return np.column_stack(columns)


@dataclass(frozen=True, eq=False)
class _TypeGrid:
    axes: list[Floats]
    values: Floats  # (types, k)
    chances: Floats

    @classmethod
    def of(cls, seat: Seat, rng: np.random.Generator) -> "_TypeGrid":
        """Its points lie halfway between even spacing and even chances."""
        distribution, steps = seat.distribution, np.linspace(0, 1, _TYPES[seat.rank])
        drawn = distribution.draw(spread_uniforms(rng, 2**17, distribution.uniform_count))
        sample = distribution.types(drawn).latent
        axes, edges = [], []
        for column in sample.T:
            even = column.min() + steps * (np.ptp(column) or 1.0)
            axes.append(axis := (np.quantile(column, steps) + even) / 2)
            edges.append([-np.inf, *(axis[1:] + axis[:-1]) / 2, np.inf])
        chances = np.histogramdd(sample, edges)[0].ravel() / len(sample)
        return cls(axes, np.array(list(product(*axes))), chances)


@dataclass(frozen=True, eq=False)
class _Game:
    types: list[_TypeGrid]
    bids: list[Floats]  # each seat's, (bids, k)
    # For each seat: (her bids, her signed allocation and then minus her payment, rivals' profiles)
    outcomes: list[Floats]

    @classmethod
    def of(
        cls, market: Market, types: list[_TypeGrid], points: Floats, rng: np.random.Generator
    ) -> "_Game":
        table = _outcome_table(market, points, rng)
        kept = [_distinct(table, seat, points, grid) for seat, grid in enumerate(types)]
        table, outcomes = table[np.ix_(*kept)], []
        for index, seat in enumerate(market.seats):
            signs = np.append(np.full(table.shape[-1] - 1, seat.utility.sign), -1)
            own = np.moveaxis(table[..., index, :] * signs, (index, -1), (0, 1))
            outcomes.append(np.ascontiguousarray(own.reshape(*own.shape[:2], -1), np.float32))
        return cls(types, [points[rows] for rows in kept], outcomes)

    def utilities(self, seat: int, plays: list[Floats]) -> Floats:
        """(types, bids), if each rival makes her bids with the chances `plays`."""
        rivals: Floats = np.ones(1)
        for play in plays[:seat] + plays[seat + 1 :]:
            rivals = np.kron(rivals, play)
        outcomes = self.outcomes[seat]
        means = outcomes.reshape(-1, len(rivals)) @ rivals.astype(np.float32)
        means = means.reshape(outcomes.shape[:2]).astype(np.float64)
        return self.types[seat].values @ means[:, :-1].T + means[:, -1]


def _outcome_table(market: Market, points: Floats, rng: np.random.Generator) -> Floats:
    """(each seat's bid..., seat, her allocation and her payment)."""
    shape, boxes = (len(points),) * market.bidders, [seat.accepted_reports for seat in market.seats]
    low, high = np.array([box.low for box in boxes]), np.array([box.high for box in boxes])
    apart = _APART * np.linspace(-1, 1, market.bidders)[:, None] * (high - low)
    parts, done = [], 0
    for count in split(math.prod(shape), market.batch_size):
        bids = points[np.column_stack(np.unravel_index(np.arange(done, done + count), shape))]
        seed, done = draw_seed(rng), done + count
        orders = (np.clip(bids + way * apart, low, high) for way in (1, -1))
        both = [np.dstack(market.mechanism(each, np.random.default_rng(seed))) for each in orders]
        parts.append((both[0] + both[1]) / 2)
    return np.concatenate(parts).reshape(*shape, market.bidders, -1)


def _distinct(table: Floats, seat: int, points: Floats, types: _TypeGrid) -> Floats:
    """Of bids that act alike, such as two amounts in either order, the nearest to her values."""
    order = np.argsort(((points - types.chances @ types.values) ** 2).sum(axis=1), kind="stable")
    slices = np.moveaxis(table, seat, 0).reshape(len(points), -1)
    prints = slices @ np.random.default_rng(0).random(slices.shape[1])
    _, first = np.unique(
        np.round(prints[order] / (np.abs(prints).max() or 1), 12), return_index=True
    )
    return np.sort(order[first])


def _settle(game: _Game) -> tuple[list[Floats], float]:
    """Each seat's bid for each of her types, and the mean gain of that play over the truth."""
    seats = range(len(game.types))
    gaps = [
        scipy.spatial.distance.cdist(game.types[seat].values, game.bids[seat]) for seat in seats
    ]
    scores = [-4 * gap / gap.max() for gap in gaps]
    previous: list[Floats] = []
    for iteration in range(_ITERATIONS):
        mixed = [_chances(score) for score in scores]
        # Rivals tremble, less and less, so that a bid which is never better than another dies out.
        tremble = 1 / (iteration + 4)
        plays = [game.types[seat].chances @ mixed[seat] for seat in seats]
        plays = [(1 - tremble) * play + tremble / len(play) for play in plays]
        utilities = [game.utilities(seat, plays) for seat in seats]
        if not iteration:
            previous, step = utilities, _STEP / (max(np.ptp(each) for each in utilities) or 1.0)
        for score, now, before in zip(scores, utilities, previous, strict=True):
            score += step * (2 * now - before)  # the latest counts twice, which damps cycles
        previous = utilities
    truthful = [np.take_along_axis(utilities[s], gaps[s].argmin(1)[:, None], 1) for s in seats]
    gains = [
        game.types[s].chances @ (mixed[s] * (utilities[s] - truthful[s])).sum(1) for s in seats
    ]
    return [mixed[seat] @ game.bids[seat] for seat in seats], float(np.mean(gains))


def _chances(scores: Floats) -> Floats:
    odds = np.exp(np.maximum(scores - scores.max(axis=1, keepdims=True), _FLOOR))
    return odds / odds.sum(axis=1, keepdims=True)


def learn_together(
    market: Market, budget: int, rng: np.random.Generator
) -> tuple[list[Strategy], Curve]:
    each = budget // market.bidders
    updates, batches, size = schedule(each, market.batch_size)
    if not updates:
        raise InputError(f"a budget of {budget:,} auctions is too small for self-play")
    alone = [Arena(market, seat, {}, 0, rng) for seat in range(market.bidders)]
    options = [env_options(arena) for arena in alone]
    policies = [
        truthful_policy(arena.env(size, **own), rng)
        for arena, own in zip(alone, options, strict=True)
    ]
    arenas, trainers = [], []
    for seat, policy in enumerate(policies):
        rivals = {other: play for other, play in enumerate(policies) if other != seat}
        arenas.append(Arena(market, seat, rivals, each, rng))
        trainers.append(Reinforce(policy, arenas[-1].env(size, **options[seat]), updates, rng))
    curve = []
    for _ in range(updates):
        earned = np.mean([trainer.update(batches) for trainer in trainers])
        curve.append((sum(arena.spent for arena in arenas), float(earned)))
    return list(policies), curve
