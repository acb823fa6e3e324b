"""Two ways for all bidders to learn at once, in search of an equilibrium.

`dual_averaging` solves a sealed game on grids, which `grids` lays out. `gradient_play` suits any
game, but nothing makes it converge. Each goes from one of the `STARTS`, and returns `Stage`s.
"""

from dataclasses import dataclass

from rlamech.core.seat import Strategy

STARTS = ("the truth", "timid bids", "one bid for all")


@dataclass(frozen=True, eq=False)
class Stage:
    """How all play after some steps."""

    step: int
    auctions: int  # used so far
    strategies: list[Strategy]  # by seat
    gain: float  # of this play over the truth, for the average bidder
    regret: float  # the mean in the worst seat, as far as the method itself can tell
    spacing: float | None = None  # between the bids that it could tell apart, if it has a grid
