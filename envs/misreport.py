"""`rlamech/Misreport-v0`: an episode is one auction from one seat, with a step for each turn."""

from typing import Any, Literal

import gymnasium
import numpy as np

from rlamech.core.arrays import Floats
from rlamech.core.errors import InputError
from rlamech.core.seat import Player
from rlamech.deviations.side import Side
from rlamech.envs.controls import Controls, unit_box
from rlamech.envs.episodes import Episodes, Payoffs, Reward, SeatGame, Source, side_of, under_way
from rlamech.envs.normalising import LARGEST_OBSERVATION, Whitening, normalised
from rlamech.envs.turn_controls import AnyControls, TurnControls, controls_for
from rlamech.scenario.strategies import Plays


class MisreportEnv(gymnasium.Env):
    """The reward is her utility, or its gain over the truth on the same draws.

    docs/learning.md describes the arguments, observations and actions.
    """

    is_by_turn = False  # whether an action changes answers, even where it could move a report

    def __init__(
        self,
        scenario: Source | Side = "first_price",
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
        side = side_of(scenario, seat, opponents)
        self.game = SeatGame(side, reward, draws, copies)
        self.controls: AnyControls = (
            TurnControls.of(side.market, reach)
            if self.is_by_turn
            else controls_for(
                side.market, [side.seat], Controls(action, reach, observe_type), normalise
            )
        )
        size = observation_size(self.controls, side.seat)
        self.whitening = Whitening(np.zeros(size), None) if normalise else None
        if normalise and isinstance(self.controls, Controls):
            self.controls, self.whitening = normalised(self.controls, side)
        self.observation_space = unit_box(size, LARGEST_OBSERVATION if normalise else 1.0)
        self.action_space = unit_box(self.controls.action_size(side.seat))
        self._episodes: Episodes | None = None

    def observe(self, episodes: Episodes) -> Floats:
        seen = np.vstack([self.controls.observe(each) for each in episodes.situations])
        return seen if self.whitening is None else self.whitening(seen).astype(np.float32)

    def act(self, episodes: Episodes, actions: Floats) -> Payoffs | None:
        """Take a batch of actions. Return the payoffs if that ends the episodes."""
        parts = np.array_split(np.atleast_1d(actions), len(episodes.situations))
        episodes.answer(list(map(self.controls.answers, episodes.situations, parts)))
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
        render_mode: str | None = None,
    ) -> None:
        super().__init__(scenario, seat=seat, reward=reward, opponents=opponents, reach=reach)


def observation_size(controls: AnyControls, seat: Player) -> int:
    rng = np.random.default_rng(0)
    rows = seat.ask(rng, 1)
    return controls.observe(seat.situation(seat.distribution.sample(rng, 1), rows, rng)).shape[1]
