"""`rlamech/Misreport-v0`: one episode is one auction, played from one seat in one step."""

from typing import Any, Literal

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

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
        render_mode: None = None,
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


class MisreportVectorEnv(VectorEnv):
    """`num_envs` auctions in one batch. Every step ends them all, and draws the next at once."""

    metadata = {"autoreset_mode": AutoresetMode.SAME_STEP, "render_modes": []}  # noqa: RUF012
    single: type[MisreportEnv] = MisreportEnv

    def __init__(self, num_envs: int = 1, **options: Any) -> None:
        if num_envs < 1:
            raise InputError(f"num_envs must be at least 1, not {num_envs}")
        single = self.single(**options)
        self.num_envs, self.game, self.controls = num_envs, single.game, single.controls
        self.whitening, self._observe = single.whitening, single.observe
        if num_envs % self.game.copies:
            raise InputError(
                f"num_envs, {num_envs}, must be a multiple of copies, {self.game.copies}"
            )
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
        paid = self.game.play(self.controls.answers(self.game.situation, actions))
        ended = np.ones(self.num_envs, dtype=bool)
        final = {"utility": paid.utilities.copy(), "_utility": ended.copy()}
        if self.game.reward == "advantage":
            final |= {"gain": np.array(paid.gains), "_gain": ended.copy()}
        info = {
            "final_obs": self._observations,
            "_final_obs": ended.copy(),
            "final_info": final,
            "_final_info": ended.copy(),
        }
        return self._next_auctions(), paid.rewards, ended, ~ended, info

    def _next_auctions(self) -> Floats:
        self._observations = self._observe(self.game.draw_types(self.np_random, self.num_envs))
        return self._observations.copy()
