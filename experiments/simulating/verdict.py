"""What an audit says of the play that one run has ended in."""

from collections.abc import Collection
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np

from rlamech.agents.arena import Arena
from rlamech.agents.bidder import TypeDraw
from rlamech.agents.online.tabular import TablePlay
from rlamech.core.arrays import Floats
from rlamech.core.market import Market
from rlamech.core.randomness import draw_seed
from rlamech.deviations.fixed import from_the_truth
from rlamech.experiments.auditing.judging.judge import run_auctions
from rlamech.experiments.auditing.judging.statistics import Tally
from rlamech.experiments.results.figures import Figures, SeatRegret
from rlamech.experiments.results.summary import lie_phrase, number, regret_phrase
from rlamech.experiments.running.work import Simulation

_SMALL = 0.05  # regret, as a share of her utility
_HELD_DOWN = 0.1  # the least that the seller loses by collusion, as a share of truthful revenue
_MOST_DRAWS = 200_000
HEADLINES = {
    "holding back": "No equilibrium: it pays to bid more keenly",
    "no equilibrium": "No equilibrium",
    "near": "Near an equilibrium, as far as was found",
    "none found": "No profitable deviation was found",
    "suspected": "A deviation may pay, but that is not proved",
    "no verdict": "No verdict",
}


class Standing(NamedTuple):
    """What a bidder's regret is set beside."""

    utility: float
    grid_gain: Tally | None  # of the best reply that her own table could hold


def standings(arena: Arena, seats: Collection[int]) -> dict[int, Standing]:
    """Measure each of `seats`, if all keep to their strategies."""
    market, plays, totals = arena.market, arena.side.strategies, np.zeros(arena.market.bidders)
    count = min(arena.budget // 4, _MOST_DRAWS)
    draws = [TypeDraw((draw_seed(arena.rng),), size) for size in market.batches(count)]
    for _, _, settled in run_auctions(Simulation.in_process(market), draws, plays):
        totals += [settled[seat][0].utilities.sum() for seat in range(market.bidders)]
    each = (arena.budget - count) // len(seats)
    return {
        seat: Standing(
            float(totals[seat] / count), _grid_gain(Arena(market, seat, plays, each, arena.rng))
        )
        for seat in seats
    }


def _grid_gain(arena: Arena) -> Tally | None:
    """Each cell takes its best action on half of the draws, and is scored on the rest."""
    play = getattr(arena.side.baseline, "strategy", None)
    if not isinstance(play, TablePlay):
        return None
    cells, actions = play.chances.shape
    if (count := arena.budget // (actions + 1)) < 4:
        return None
    always = [TablePlay(play.table, np.tile(row, (cells, 1))) for row in np.eye(actions)]
    lies = [from_the_truth(each, play) for each in always]
    type_params, gains = arena.gains_by_auction(lies, count)
    own, half = play.table.cells(arena.situation_of(type_params)), count // 2
    sums: Floats = np.zeros((cells, actions))
    np.add.at(sums, own[:half], gains.T[:half])
    return Tally.of(gains[sums.argmax(axis=1)[own[half:]], np.arange(half, count)])


def judged(market: Market, figures: Figures, seats: dict[int, Standing]) -> dict[str, Any]:
    """Return a row of a result's `audits`. Only the `seats` that learned are judged."""

    def rank(row: SeatRegret) -> tuple[bool, float]:
        """Whether a gain is proved; and the far end of its error, as a share of her utility."""
        most = 2 * row.mean.estimate - row.mean.lower
        return row.max.lower > 0, most / (abs(seats[row.bidder].utility) or 1e-300)

    worst = max((row for row in figures.regret.by_bidder if row.bidder in seats), key=rank)
    (is_found, share), (utility, grid_gain) = rank(worst), seats[worst.bidder]
    lies = [lie for lie in figures.witnesses if lie.bidder == worst.measured_in_seat]
    text = (
        f"Bidder {worst.bidder} can gain {regret_phrase(worst.mean)} on average by leaving it, "
        f"beside her utility of {number(utility)}."
    )
    if is_found and not worst.mean.lower:
        text = (
            f"Some type of bidder {worst.bidder} can gain {regret_phrase(worst.max)}. Her mean "
            f"regret: {regret_phrase(worst.mean)}, beside a utility of {number(utility)}."
        )
    if is_found and grid_gain is not None:
        text += (
            f" On her own grid she can gain about {number(max(grid_gain.mean, 0.0))}"
            f" ± {2 * grid_gain.standard_error:.2g}."
        )
    if not is_found:
        status = "suspected" if figures.regret.suspected else "none found"
        status = "no verdict" if figures.doubts else status
        text = f"Mean regret of bidder {worst.bidder}: {regret_phrase(worst.mean)}."
        text += " That is no proof of an equilibrium."
    elif share <= _SMALL:
        status = "near"
    elif len(seats) > 1 and _holds_back(market, figures, worst, seats[worst.bidder]):
        status = "holding back"
        text += " Tacit collusion looks like this, and so may unfinished learning."
    else:
        status = "no equilibrium"
    return {
        "status": status,
        "text": text,
        "example": lie_phrase(lies[0]) if lies else None,
        "bidder": worst.bidder,
        "utility": utility,
        "mean_regret": asdict(worst.mean),
        "max_regret": asdict(worst.max),
        "grid_gain": grid_gain and grid_gain.mean,
        "warnings": figures.warnings,
    }


def _holds_back(market: Market, figures: Figures, seat: SeatRegret, own: Standing) -> bool:
    """Whether she gains by keener bids, her grid is not to blame, and the seller loses much."""
    assert figures.strategic_play is not None
    sign, small = market.seats[seat.bidder].utility.sign, _SMALL * abs(own.utility)
    changes = [
        sign * (np.array(lie.answers) - lie.truthful_answers).sum()
        for lie in figures.witnesses
        if lie.bidder == seat.measured_in_seat
    ]
    grid, truthful = own.grid_gain, figures.revenue.estimate
    return (
        min(changes, default=0.0) > 0
        and seat.mean.lower > small
        and (grid is None or grid.mean - 2 * grid.standard_error > small)
        and figures.strategic_play.revenue.estimate < truthful - _HELD_DOWN * abs(truthful)
    )
