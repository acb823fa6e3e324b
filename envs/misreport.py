"""`rlamech/Misreport-v0`: one episode is one auction, played from one seat in one step."""

from typing import Any, Literal

import gymnasium
import numpy as np

from rlamech.core.arrays import Floats
from rlamech.core.errors import InputError
from rlamech.core.seat import Situation
from rlamech.envs.controls import Controls, unit_box
from rlamech.envs.game import Reward, SeatGame, Source
from rlamech.envs.normalising import LARGEST_OBSERVATION, normalised
from rlamech.scenario.strategies import Plays


class MisreportEnv(gymnasium.Env):
    """The reward is her utility, or its gain over the truth on the same draws.

    docs/learning.md describes the arguments, observations and actions.
    """

    def __init__(
        self,
        scenario: Source = "first_price",
        *,
        seat: int = 0,
        action: Literal["latent", "answers"] = "latent",
        reward: Reward = "gain",
        opponents: Plays = None,
        reach: float = 1.0,
        observe_type: bool = False,
        normalise: bool = False,
        draws: int = 1,
        copies: int = 1,
        render_mode: str | None = None,
    ) -> None:
        self.game = game = SeatGame(scenario, seat, reward, opponents, draws, copies)
        self.controls = Controls(action, reach, observe_type)
        self.controls.require_reach([game.seat])
        size, self.whitening = self.controls.observation_size(game.seat), None
        if normalise:
            baseline = game.strategies.get(game.index)
            self.controls, self.whitening = normalised(self.controls, game.seat, baseline)
        self.observation_space = unit_box(size, LARGEST_OBSERVATION if normalise else 1.0)
        self.action_space = unit_box(self.controls.action_size(game.seat))

    def observe(self, situation: Situation) -> Floats:
        """A batch of observations."""
        seen = self.controls.observe(situation)
        return seen if self.whitening is None else self.whitening(seen).astype(np.float32)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats, dict[str, Any]]:
        super().reset(seed=seed)
        if self.game.copies > 1:
            raise InputError("copies needs a vector environment, as gymnasium.make_vec gives")
        return self.observe(self.game.draw_types(self.np_random, 1))[0], {}

    def step(self, action: Floats) -> tuple[Floats, float, bool, bool, dict[str, Any]]:
        situation = self.game.situation
        paid = self.game.play(self.controls.answers(situation, np.asarray(action)[None]))
        info = {"utility": float(paid.utilities[0])}
        return self.observe(situation)[0], float(paid.rewards[0]), True, False, info
