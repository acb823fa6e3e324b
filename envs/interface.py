"""One agent's spaces: what she observes of a turn, and the answers that an action stands for."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from gymnasium import spaces

from rlamech.core.arrays import Floats
from rlamech.core.errors import InputError, suggest
from rlamech.core.seat import Player, Situation
from rlamech.deviations.side import Side
from rlamech.envs.bid_controls import BidControls, Grid, bid_controls
from rlamech.envs.controls import ACTIONS, Controls, checked_observations, unit_box
from rlamech.envs.normalising import LARGEST_OBSERVATION, Whitening, normalised
from rlamech.envs.trained import Act
from rlamech.envs.turn_controls import AnyControls, by_turn, controls_for

Action = Literal["latent", "answers", "bids"]


@dataclass(frozen=True, eq=False)
class Interface:
    controls: AnyControls
    whitening: Whitening | None
    bids: BidControls | None  # if an action is a bid, and not a change to the truth
    observation_space: spaces.Box
    action_space: spaces.Space[Any]

    @classmethod
    def of(
        cls,
        side: Side,
        action: Action = "latent",
        reach: float = 1.0,
        observe_type: bool = False,
        normalise: bool = False,
        grid: Grid | None = None,
        is_by_turn: bool = False,
    ) -> "Interface":
        """The arguments are those of `rlamech/Misreport-v0`."""
        if action not in (choices := (*ACTIONS, "bids")):
            raise InputError(f"unknown action {action!r}. {suggest(str(action), choices)}")
        if grid is not None and action == "answers":
            raise InputError('a grid is one of bids, and does not go with action="answers"')
        market, seat = side.market, side.seat
        wanted = Controls("answers" if action == "answers" else "latent", reach, observe_type)
        controls = (
            by_turn(market, reach)
            if is_by_turn
            else controls_for(market, [seat], wanted, normalise)
        )
        size = _observation_size(controls, seat)
        whitening = Whitening(np.zeros(size), None) if normalise else None
        if normalise and isinstance(controls, Controls):
            controls, whitening = normalised(controls, side)
        seen = unit_box(size, LARGEST_OBSERVATION if normalise else 1.0)
        if action != "bids" and grid is None:
            return cls(controls, whitening, None, seen, unit_box(controls.action_size(seat)))
        bids = bid_controls(side, controls.action_size(seat), grid)
        return cls(controls, whitening, bids, seen, bids.space)

    def observe(self, situation: Situation) -> Floats:
        seen = checked_observations(self.controls.observe(situation), self.observation_space)
        return seen if self.whitening is None else self.whitening(seen).astype(np.float32)

    def answers(self, situation: Situation, actions: Any) -> Floats:
        return (self.bids or self.controls).answers(situation, actions)

    def answers_by(self, act: Act, situation: Situation) -> Floats:
        return self.answers(situation, act(self.observe(situation)))


def _observation_size(controls: AnyControls, seat: Player) -> int:
    rng = np.random.default_rng(0)
    rows = seat.ask(rng, 1)
    return controls.observe(seat.situation(seat.distribution.sample(rng, 1), rows, rng)).shape[1]
