"""`rlamech/Misreport-v0`: one episode is one auction, played from one seat in one step."""

from typing import Any, Literal

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from rlamech.core.arrays import Floats
from rlamech.core.errors import InputError
from rlamech.envs.controls import Controls, unit_box
from rlamech.envs.game import Reward, SeatGame, Source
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
        render_mode: None = None,
    ) -> None:
        self.game = SeatGame(scenario, seat, reward, opponents)
        self.controls = Controls(action, reach, observe_type)
        self.controls.require_reach([self.game.seat])
        self.observation_space = unit_box(self.controls.observation_size(self.game.seat))
        self.action_space = unit_box(self.controls.action_size(self.game.seat))

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats, dict[str, Any]]:
        super().reset(seed=seed)
        return self.controls.observe(self.game.draw_types(self.np_random, 1))[0], {}

    def step(self, action: Floats) -> tuple[Floats, float, bool, bool, dict[str, Any]]:
        situation = self.game.situation
        rewards, utility = self.game.play(
            self.controls.answers(situation, np.asarray(action)[None])
        )
        info = {"utility": float(utility[0])}
        return self.controls.observe(situation)[0], float(rewards[0]), True, False, info


class MisreportVectorEnv(VectorEnv):
    """`num_envs` auctions in one batch. Every step ends them all, and draws the next at once."""

    metadata = {"autoreset_mode": AutoresetMode.SAME_STEP, "render_modes": []}  # noqa: RUF012
    single: type[MisreportEnv] = MisreportEnv

    def __init__(self, num_envs: int = 1, **options: Any) -> None:
        if num_envs < 1:
            raise InputError(f"num_envs must be at least 1, not {num_envs}")
        single = self.single(**options)
        self.num_envs, self.game, self.controls = num_envs, single.game, single.controls
        self.single_observation_space = single.observation_space
        self.single_action_space = single.action_space
        self.observation_space = batch_space(single.observation_space, num_envs)
        self.action_space = batch_space(single.action_space, num_envs)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats, dict[str, Any]]:
        super().reset(seed=seed)
        return self._next_auctions(), {}

    def step(self, actions: Floats) -> tuple[Floats, Floats, Any, Any, dict[str, Any]]:
        rewards, utility = self.game.play(self.controls.answers(self.game.situation, actions))
        ended = np.ones(self.num_envs, dtype=bool)
        info = {
            "final_obs": self._observations,
            "_final_obs": ended.copy(),
            "final_info": {"utility": utility.copy(), "_utility": ended.copy()},
            "_final_info": ended.copy(),
        }
        return self._next_auctions(), rewards, ended, ~ended, info

    def _next_auctions(self) -> Floats:
        self._observations = self.controls.observe(
            self.game.draw_types(self.np_random, self.num_envs)
        )
        return self._observations.copy()
