"""`rlamech/Misreport-v0`: an episode is one auction from one seat, with a step for each turn."""

from typing import Any

import gymnasium
import numpy as np

from rlamech.core.arrays import Floats
from rlamech.core.errors import InputError
from rlamech.core.seat import Strategy
from rlamech.deviations.side import Side
from rlamech.envs.bid_controls import Grid
from rlamech.envs.episodes import Episodes, Payoffs, Reward, SeatGame, Source, side_of, under_way
from rlamech.envs.interface import Action, Interface
from rlamech.envs.trained import trained_strategy
from rlamech.scenario.strategies import Plays


class MisreportEnv(gymnasium.Env):
    """The reward is her utility, or its gain over the truth on the same draws.

    docs/reference/environments.md describes the arguments, observations and actions.
    """

    is_by_turn = False  # whether an action changes answers, even where it could move a report

    def __init__(
        self,
        scenario: Source | Side = "first_price",
        *,
        seat: int = 0,
        action: Action = "latent",
        grid: Grid | None = None,
        reward: Reward = "gain",
        opponents: Plays = None,
        reach: float = 1.0,
        observe_type: bool = False,
        normalise: bool = False,
        draws: int = 1,
        copies: int = 1,
        render_mode: str | None = None,
    ) -> None:
        side = side_of(scenario, seat, opponents)
        self.game = SeatGame(side, reward, draws, copies)
        self.interface = Interface.of(
            side, action, reach, observe_type, normalise, grid, self.is_by_turn
        )
        self.observation_space = self.interface.observation_space
        self.action_space = self.interface.action_space
        self._episodes: Episodes | None = None

    def as_strategy(self, policy: Any) -> Strategy:
        """Return a policy for this environment as a strategy, to be judged or played.

        It is a function from observations to actions, or a Stable-Baselines3 model.
        """
        return trained_strategy(policy, self.interface, self.game.side)

    def observe(self, episodes: Episodes) -> Floats:
        return np.vstack(list(map(self.interface.observe, episodes.situations)))

    def act(self, episodes: Episodes, actions: Floats) -> Payoffs | None:
        """Take a batch of actions. Return the payoffs if that ends the episodes."""
        parts = np.array_split(np.atleast_1d(actions), len(episodes.situations))
        episodes.answer(list(map(self.interface.answers, episodes.situations, parts)))
        return self.game.payoffs(episodes) if episodes.is_over else None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats, dict[str, Any]]:
        super().reset(seed=seed)
        if self.game.copies > 1:
            raise InputError("copies needs a vector environment, as gymnasium.make_vec gives")
        self._episodes = self.game.draw(self.np_random, 1)
        return self.observe(self._episodes)[0], {}

    def step(self, action: Floats) -> tuple[Floats, float, bool, bool, dict[str, Any]]:
        episodes = under_way(self._episodes)
        paid = self.act(episodes, np.asarray(action)[None])
        observation = self.observe(episodes)[0]
        if paid is None:
            return observation, 0.0, False, False, {}
        info = {"utility": float(paid.utilities[0])}
        return observation, float(paid.rewards[0]), True, False, info


class RoundsEnv(MisreportEnv):
    """`rlamech/Rounds-v0`: the same, with a shorter reach, and an action that is always by turn."""

    is_by_turn = True

    def __init__(
        self,
        scenario: Source = "gsvm",
        *,
        seat: int = 0,
        reward: Reward = "gain",
        opponents: Plays = None,
        reach: float = 0.25,
        action: Action = "latent",
        grid: Grid | None = None,
        render_mode: str | None = None,
    ) -> None:
        super().__init__(
            scenario,
            seat=seat,
            action=action,
            grid=grid,
            reward=reward,
            opponents=opponents,
            reach=reach,
        )
