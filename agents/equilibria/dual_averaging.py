"""Simultaneous online dual averaging: SODA, of Bichler, Fichtl and Oberlechner (2023).

Types and bids are put on grids. Each type keeps a running score for every bid, which is the sum of
what it would have earned, and plays bids with chances that grow exponentially with their scores.
In auctions this is known to settle near an equilibrium.

After each pass the bids are laid out again, more densely where they are made, and the mechanism is
run against a new sample of rivals.

Bidders who are alike play alike. A public context gives a game of its own for each of its cells.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from rlamech.agents.equilibria import STARTS, Stage
from rlamech.agents.equilibria.grids import TypeGrid, bid_grid, log_widths
from rlamech.agents.equilibria.rivals import RivalSample
from rlamech.agents.region import Region
from rlamech.agents.strategies.tables import BidTable, ContextCells, TablesByContext
from rlamech.core.arrays import Floats
from rlamech.core.auction_batch import AuctionBatch
from rlamech.core.box import Box
from rlamech.core.market import Market
from rlamech.core.randomness import draw_seed, spread_uniforms
from rlamech.core.seat import Strategy

_MOST_BIDS = {1: (256, 320, 320, 320), 2: (300, 700, 1_600)}  # in each pass, by rank
_STEPS = 1_000  # of one pass
_SHOWN_STEPS = (1, 3, 10, 30, 100, 300)  # of the first pass; of the others, only the end is kept
_STEP_SIZE = 14.0  # of a score, for a utility of one standard deviation of the types
_FIRST_PULL, _LATER_PULL = 4.0, 16.0  # of a score, towards the bids that a pass starts from
_FLOOR = -30.0  # of a score below her best, for its chance; smaller ones would only be slow
_APART = 1e-6  # of the types' spread: rivals' bids are moved by so much, to split ties both ways
_MOST_OUTCOMES = 4_000_000  # her bids, times the profiles of her rivals' bids
_MOST_SAMPLED_BIDS, _PROFILES = 200, 30  # where profiles are a sample; and the fewest for each bid
_LEAST_BUDGET = 2_000  # to the power of the rank
_MOST_GROUPS, _MOST_CELLS, _LEAST_TYPES, _DRAWS = 16, 24, 64, 2**17


def suits(market: Market, budget: int) -> bool:
    """Whether it can be tried. It takes types for independent, which only an audit can excuse."""
    rank, seats = market.seats[0].rank, set(market.seats)
    listings = filter(None, (seat.distribution.listing() for seat in seats))
    are_plain = all(
        seat.is_direct
        and seat.archetypes is None
        and seat.protocol.bids_are_types
        and not seat.channel.noise
        and seat.utility.is_linear
        for seat in seats
    )
    is_sealed = market.game.turns == 1 and not market.mechanism.has_rounds
    is_private = not market.has_signals
    if not (are_plain and is_sealed and is_private and rank in _MOST_BIDS) or market.robustifier:
        return False
    is_smooth = all(len(types) >= _LEAST_TYPES for types, _ in listings)
    # Seats that are not known to be alike may each need a table of their own.
    groups = len(seats) if market.is_anonymous else market.bidders
    return is_smooth and groups <= _MOST_GROUPS and budget >= _LEAST_BUDGET**rank


def dual_averaging(
    market: Market, start: str, budget: int, rng: np.random.Generator
) -> list[Stage]:
    type_params = market.draw_types(rng, _DRAWS // max(market.bidders // 8, 1))
    if market.joint is None:  # quasi-random types are more even
        type_params = [
            own.draw(spread_uniforms(rng, len(type_params[0]), own.uniform_count))
            for own in (seat.distribution for seat in market.seats)
        ]
    draws = AuctionBatch(market, len(type_params[0]), rng)
    draws.set_context(type_params[0])
    types = [
        seat.distribution.types(own) for seat, own in zip(market.seats, type_params, strict=True)
    ]
    values = np.stack([own.latent for own in types], axis=1)
    groups = _alike(market, draws, values, rng)

    cells, cell_of, units = None, np.zeros(draws.count, int), np.ones((draws.count, 1))
    if (contexts := types[0].context) is not None:
        cells = _cells(market, contexts)
        cell_of, units = cells.of(contexts), cells.units(contexts)
    passes = []
    for cell in range(cell_of.max() + 1):
        rows = np.flatnonzero(cell_of == cell)
        part = draws.take(rows, draws.mechanism_seed)
        game = _Game(part, values[rows] / units[rows, None], units[rows], groups, rng)
        passes.append(list(game.solve(start, budget * len(rows) // draws.count)))

    stages, shares = [], np.bincount(cell_of) / draws.count
    for by_cell in zip(*passes, strict=True):
        plays: dict[int, Strategy] = {}
        for place, group in enumerate(groups):
            tables = [each.tables[place] for each in by_cell]
            plays |= dict.fromkeys(group, TablesByContext(cells, tables) if cells else tables[0])
        standing = shares @ [(each.gain, each.regret, each.spacing) for each in by_cell]
        auctions = sum(each.auctions for each in by_cell)
        stages.append(
            Stage(by_cell[0].step, auctions, [plays[i] for i in sorted(plays)], *standing.tolist())
        )
    return stages


def _alike(
    market: Market, draws: AuctionBatch, bids: Floats, rng: np.random.Generator
) -> list[list[int]]:
    """Return groups of seats that are known to be alike, or that a change of seats shows to be."""
    groups: dict[object, list[int]] = {}
    for index, seat in enumerate(market.seats):
        groups.setdefault(seat, []).append(index)
    if market.is_anonymous:
        return list(groups.values())
    batch = draws.take(np.arange(min(market.batch_size, 256)), draws.mechanism_seed)
    batch.has_come, order = None, np.arange(market.bidders)
    bids = np.stack([rng.permutation(own)[: batch.count] for own in bids.swapaxes(0, 1)])
    bids = bids + _APART * bids.std() * rng.random(bids.shape)
    for group in groups.values():
        order[group] = np.roll(group, 1)
    before, after = (np.dstack(batch.base_outcome(list(own))) for own in (bids, bids[order]))
    if np.allclose(before[:, order], after, rtol=1e-4):
        return list(groups.values())
    return [[seat] for seat in range(market.bidders)]


def _cells(market: Market, contexts: Floats) -> ContextCells:
    """Tell auctions apart by as many entries of their context as give few cells."""
    columns: list[int] = []
    for column in range(contexts.shape[1]):
        if len(np.unique(contexts[:, [*columns, column]], axis=0)) <= _MOST_CELLS:
            columns.append(column)
    centres = np.unique(contexts[:, columns], axis=0) if columns else np.empty((1, 0))
    draw = market.joint.context if market.joint else None
    return ContextCells(columns, centres, draw.scale if draw else None)


@dataclass(frozen=True, eq=False)
class _Solved:
    step: int
    auctions: int
    tables: list[BidTable]  # of each group
    gain: float
    regret: float
    spacing: float


class _Game:
    """The auctions of one cell. `values` is (auctions, bidders, k), in `units` of each auction."""

    def __init__(
        self,
        draws: AuctionBatch,
        values: Floats,
        units: Floats,
        groups: list[list[int]],
        rng: np.random.Generator,
    ) -> None:
        self.market, self.draws, self.units = draws.market, draws, units
        self.groups, self.rng, self.auctions = groups, rng, 0
        self.group_of = {seat: place for place, group in enumerate(groups) for seat in group}
        has_come = np.ones(values.shape[:2], bool) if draws.has_come is None else draws.has_come
        self.bidders = max(has_come.sum(axis=1).mean(), 1.0)
        # Then every bid of her one rival is tried, and no sample is needed.
        self.is_duel = (
            self.market.bidders <= 2 and draws.has_come is None and draws.contexts is None
        )
        samples = [values[:, group][has_come[:, group]] for group in groups]
        self.types = [TypeGrid.of(own if len(own) else values[:, 0]) for own in samples]
        accepted = Box.around([seat.accepted_reports for seat in set(self.market.seats)])
        accepted = Box(accepted.low / units[0], accepted.high / units[0])
        if np.ptp(units):  # each bid is clipped to what is accepted, in its own auction's units
            accepted = Box(values.min(axis=(0, 1)), values.max(axis=(0, 1))).with_origin()
        self.region = Region.around(accepted, values[has_come] if has_come.any() else values[:, 0])

    def solve(self, start: str, budget: int) -> Iterator[_Solved]:
        types, sizes = self.types, _MOST_BIDS[self.types[0].values.shape[1]]
        sign = [self.market.seats[group[0]].utility.sign for group in self.groups]
        means = list(map(_opening_bids, [start] * len(types), types, sign))
        for number, size in enumerate(sizes):
            used = means if number else [each.values for each in types]
            outcomes = budget * size // (sum(sizes) * len(types))
            if not self.is_duel:
                outcomes = min(outcomes, _MOST_OUTCOMES)
                size = min(size, _MOST_SAMPLED_BIDS * types[0].values.shape[1] ** 2)
            size = int(np.clip((outcomes / (2 if self.is_duel else _PROFILES)) ** 0.5, 48, size))
            bids = bid_grid(self.region, size, types, used)
            pull = _LATER_PULL if number else _FIRST_PULL
            scores = [
                log_widths(bids) - pull * scipy.spatial.distance.cdist(own, bids) / grid.spread
                for own, grid in zip(means, types, strict=True)
            ]
            plays = [grid.chances @ _chances(own) for grid, own in zip(types, scores, strict=True)]
            profiles = 2 * len(bids) if self.is_duel else max(outcomes // len(bids), 4 * len(bids))
            rivals = [self._rivals(group[0], bids, plays, profiles) for group in self.groups]
            for step, mixed, menus in self._learn(bids, scores, rivals, number):
                means = [own @ bids for own in mixed]
                tables = list(map(TypeGrid.table, types, mixed, [bids] * len(types), menus))
                standing = self._standing(bids, mixed, menus)
                yield _Solved(step, self.auctions, tables, *standing, self._spacing(bids, means))

    def _spacing(self, bids: Floats, means: Sequence[Floats]) -> float:
        """Return the mean step of the grid where bids are made, in money."""
        steps = np.exp(log_widths(bids) / bids.shape[1])
        nearest = (scipy.spatial.KDTree(bids).query(own)[1] for own in means)
        pairs = zip(self.types, nearest, strict=True)
        return float(self.units.mean() * np.mean([own.chances @ steps[at] for own, at in pairs]))

    def _learn(
        self, bids: Floats, scores: list[Floats], rivals: Sequence[RivalSample], number: int
    ) -> Iterator[tuple[int, list[Floats], list[Floats]]]:
        """Run one pass. Yield steps, each with the mean mixed bids and menus since the last."""
        types, groups = self.types, range(len(scores))
        size = _STEP_SIZE * (2 if self.is_duel else 1) / self.bidders**0.5
        sizes = [size / grid.spread for grid in types]
        # Rivals tremble, less and less, so that a bid which is never better dies out. But not far
        # from their values, where the rare win would be worth more than any usual one.
        far = [
            np.abs(bids - bids.clip(*np.quantile(g.values, (0, 1), 0))).sum(1) / g.spread
            for g in types
        ]
        slips = _chances(-np.array(far))
        previous, done = None, 0
        for stop in (*(() if number else _SHOWN_STEPS), _STEPS // 2, _STEPS):
            mixed_sums, menu_sums = [0.0 * own for own in scores], [np.zeros(1)] * len(scores)
            for step in range(number * _STEPS + done, number * _STEPS + stop):
                mixed = list(map(_chances, scores))
                tremble = 0.1 / (step + 4)
                plays = [
                    (1 - tremble) * types[g].chances @ mixed[g] + tremble * slips[g] for g in groups
                ]
                by_seat = {seat: plays[group] for seat, group in self.group_of.items()}
                menus = [own.menu(by_seat) for own in rivals]
                utilities = list(map(_utilities, types, menus))
                for g, before in zip(groups, previous or utilities, strict=True):
                    # The latest counts twice, which damps cycles.
                    scores[g] += sizes[g] * (2 * utilities[g] - before)
                    mixed_sums[g] += mixed[g]
                    menu_sums[g] = menu_sums[g] + menus[g]
                previous = utilities
            mixed, menus = (
                [own / (stop - done) for own in sums] for sums in (mixed_sums, menu_sums)
            )
            yield number * _STEPS + stop, mixed, menus
            done = stop

    def _standing(
        self, bids: Floats, mixed: Sequence[Floats], menus: Sequence[Floats]
    ) -> tuple[float, float]:
        """Return the mean gain over the truth, and the regret of the worst group, in money."""
        gains, regrets = [], []
        for types, chances, menu in zip(self.types, mixed, menus, strict=True):
            utilities = _utilities(types, menu)
            truthful = scipy.spatial.KDTree(bids).query(types.values)[1]
            earned = (utilities * chances).sum(axis=1)
            gains.append(types.chances @ (earned - utilities[np.arange(len(earned)), truthful]))
            regrets.append(types.chances @ (utilities.max(axis=1) - earned))
        unit = self.units.mean()
        return unit * np.average(gains, weights=list(map(len, self.groups))), unit * max(regrets)

    def _rivals(self, seat: int, bids: Floats, plays: Sequence[Floats], count: int) -> RivalSample:
        """A sample leans towards the present `plays`, but leaves no bid out."""
        rng, even = self.rng, np.full(len(bids), 1 / len(bids))
        chances = {
            rival: even if self.is_duel else 0.7 * plays[group] + 0.3 * even
            for rival, group in sorted(self.group_of.items())
            if rival != seat
        }
        rows, nudge = rng.integers(self.draws.count, size=count), _APART * self.types[0].spread
        batch = self.draws.take(rows, draw_seed(rng))
        self.auctions += count * len(bids)
        return RivalSample.draw(batch, self.units[rows], seat, bids, chances, nudge, rng)


def _opening_bids(start: str, types: TypeGrid, sign: float) -> Floats:
    if start == STARTS[1]:
        least_keen = types.values.min(axis=0) if sign > 0 else types.values.max(axis=0)
        return least_keen + (types.values - least_keen) / 4
    return types.values if start == STARTS[0] else np.tile(types.mean, (len(types.values), 1))


def _utilities(types: TypeGrid, menu: Floats) -> Floats:
    """Return (types, bids)."""
    return types.values @ menu[:, :-1].T + menu[:, -1]


def _chances(scores: Floats) -> Floats:
    odds = np.exp(np.maximum(scores - scores.max(axis=1, keepdims=True), _FLOOR))
    return odds / odds.sum(axis=1, keepdims=True)
