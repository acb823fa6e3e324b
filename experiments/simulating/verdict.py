"""What an audit says of the play that one run has ended in."""

from dataclasses import asdict
from typing import Any

import numpy as np

from rlamech.agents.arena import Arena
from rlamech.agents.bidder import TypeDraw
from rlamech.core.arrays import Floats
from rlamech.core.market import Market
from rlamech.core.randomness import draw_seed
from rlamech.experiments.auditing.judging.judge import run_auctions
from rlamech.experiments.results.figures import Figures
from rlamech.experiments.results.summary import lie_phrase, number, regret_phrase
from rlamech.experiments.running.work import Simulation

_SMALL = 0.05  # regret, as a share of her utility
_HELD_DOWN = 0.1  # the least that the seller loses by collusion, as a share of truthful revenue
HEADLINES = {
    "collusion": "No equilibrium: the bidders hold back",
    "no equilibrium": "No equilibrium",
    "near": "Near an equilibrium, as far as was found",
    "none found": "No profitable deviation was found",
    "suspected": "A deviation may pay, but that is not proved",
    "no verdict": "No verdict",
}


def mean_utilities(arena: Arena) -> Floats:
    """Return each bidder's, if all keep to their strategies. It is the scale of her regret."""
    market, totals = arena.market, np.zeros(arena.market.bidders)
    counts = market.batches(arena.budget)
    draws = [TypeDraw((draw_seed(arena.rng),), count) for count in counts]
    for _, _, settled in run_auctions(Simulation.in_process(market), draws, arena.side.strategies):
        totals += [settled[seat][0].utilities.sum() for seat in range(market.bidders)]
    return totals / arena.budget


def judged(market: Market, figures: Figures, utilities: Floats) -> dict[str, Any]:
    """Return a row of a result's `audits`."""
    assert figures.strategic_play is not None
    worst = max(figures.regret.by_bidder, key=lambda seat: (seat.mean.lower, seat.max.lower))
    regret, utility = worst.mean, float(utilities[worst.bidder])
    revenue, truthful = figures.strategic_play.revenue.estimate, figures.revenue.estimate
    lies = [lie for lie in figures.witnesses if lie.bidder == worst.measured_in_seat]
    sign = market.seats[worst.bidder].utility.sign
    bids_more = bool(lies) and all(
        sign * (sum(lie.answers) - sum(lie.truthful_answers)) > 0 for lie in lies
    )
    text = (
        f"Bidder {worst.bidder} can gain {regret_phrase(regret)} on average by leaving it, beside "
        f"her utility of {number(utility)}."
    )
    if not figures.regret.found:
        status = "suspected" if figures.regret.suspected else "none found"
        status = "no verdict" if figures.doubts else status
        text = f"Mean regret: {regret_phrase(figures.regret.mean)}."
        text += " That is no proof of an equilibrium." * (figures.regret.mean.upper is None)
    elif regret.estimate <= _SMALL * abs(utility):
        status = "near"
    elif regret.lower > 0 and bids_more and revenue < truthful - _HELD_DOWN * abs(truthful):
        status = "collusion"
        text += " She gains by bidding more keenly. That is tacit collusion, if learning is over."
    else:
        status = "no equilibrium"
    return {
        "status": status,
        "text": text,
        "example": lie_phrase(lies[0]) if lies else None,
        "bidder": worst.bidder,
        "utility": utility,
        "mean_regret": asdict(figures.regret.mean),
        "max_regret": asdict(figures.regret.max),
        "warnings": figures.warnings,
    }
