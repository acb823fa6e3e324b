"""A PettingZoo environment in which all bidders learn at once. One episode is one auction."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from gymnasium import spaces
from pettingzoo import ParallelEnv

from rlamech.core.arrays import Floats
from rlamech.core.auction_batch import AuctionBatch
from rlamech.core.errors import InputError, RunError
from rlamech.core.market import Market
from rlamech.envs.controls import Controls, unit_box
from rlamech.envs.episodes import (
    NOT_UNDER_WAY,
    Playing,
    Reward,
    Source,
    check_reward,
    playing_market,
)
from rlamech.envs.misreport import observation_size
from rlamech.envs.turn_controls import AnyControls, TurnControls, controls_for
from rlamech.games.sale import truthful_bidders


def parallel_env(
    scenario: Source = "first_price",
    *,
    action: Literal["latent", "answers"] = "latent",
    reward: Reward = "utility",
    reach: float = 1.0,
    observe_type: bool = False,
    render_mode: str | None = None,
    max_episode_steps: int | None = None,
) -> ParallelEnv:
    """A PettingZoo environment whose agents are "bidder_0", "bidder_1" and so on.

    Each has the spaces of `rlamech/Misreport-v0`, and an episode is one auction, with a step
    for each round.

    Args:
        scenario: a Scenario, a file, or a built-in name.
        action: "latent" moves her report, and "answers" moves each answer. Zeros are the truth.
        reward: her "utility", or its "gain" over the truth against the same rivals.
        reach: how far an action of 1 moves, as a share of her range.
        observe_type: whether she also sees the latent type that fits her best.
        render_mode: accepted for trainers that pass it. There is nothing to draw.
        max_episode_steps: accepted likewise. It cuts no auction short.

    Examples:
        >>> env = parallel_env("second_price")
        >>> observations, _ = env.reset(seed=0)
        >>> _, utilities, *_ = env.step({agent: [0.0] for agent in env.agents})
        >>> min(utilities.values())  # that of the loser
        0.0
    """
    check_reward(reward)
    market = playing_market(scenario)
    controls = controls_for(market, market.seats, Controls(action, reach, observe_type))
    return AuctionEnv(market, controls, reward)


class AuctionEnv(ParallelEnv):
    """With reward "gain", a seat is compared with her own truth against her rivals' actions."""

    metadata = {"name": "rlamech_auction_v0", "render_modes": []}  # noqa: RUF012
    render_mode = None

    def __init__(self, market: Market, controls: AnyControls, reward: Reward) -> None:
        self.market, self.controls, self.reward = market, controls, reward
        self.possible_agents = [f"bidder_{seat}" for seat in range(market.bidders)]
        self.agents: list[str] = []
        self.observation_spaces = self._named(
            [unit_box(observation_size(controls, seat)) for seat in market.seats]
        )
        self.action_spaces = self._named([unit_box(controls.action_size(s)) for s in market.seats])
        # None until it is seeded. Copies would share a generator that was made for them.
        self._rng: np.random.Generator | None = None

    def observation_space(self, agent: str) -> spaces.Box:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Box:
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Floats], dict[str, Any]]:
        if seed is not None:
            self._rng = np.random.default_rng(seed)
        self.agents = list(self.possible_agents)
        rng = self._rng or np.random.default_rng()
        self._batch, self._actions = AuctionBatch(self.market, 1, rng), list[list[Floats]]()
        self._type_params = self.market.draw_types(rng, 1)
        self._playing = self._start()
        return self._observations(), {agent: {} for agent in self.agents}

    def step(self, actions: dict[str, Floats]) -> tuple[Any, Any, Any, Any, Any]:
        if not self.agents:
            raise RunError(NOT_UNDER_WAY)
        if missing := [agent for agent in self.agents if agent not in actions]:
            raise InputError(f"there is no action for {', '.join(missing)}")
        given = [np.array(actions[agent])[None] for agent in self.agents]
        self._act(self._playing, given)
        self._actions.append(given)
        seats, is_over = range(self.market.bidders), not self._playing.state.turns()
        rewards, infos = [0.0 for _ in seats], [dict[str, float]() for _ in seats]
        if is_over:
            self.agents, rewards = [], self._utilities(self._playing, seats)
            infos = [{"utility": utility} for utility in rewards]
            if self.reward == "gain":
                rewards = [rewards[seat] - self._truthful_utility(seat) for seat in seats]
        ended, cut = (dict.fromkeys(self.possible_agents, flag) for flag in (is_over, False))
        return self._observations(), self._named(rewards), ended, cut, self._named(infos)

    def _start(self) -> Playing:
        bidders = truthful_bidders(self.market, self._type_params)
        return Playing(self._batch, bidders, len(bidders))

    def _act(self, playing: Playing, actions: Sequence[Floats]) -> None:
        playing.answer(list(map(self.controls.answers, playing.situations, actions)))

    def _observations(self) -> dict[str, Floats]:
        """A report is seen again once the game is over."""
        if self.agents or isinstance(self.controls, TurnControls):
            self._shown = self._playing.situations
        return self._named([self.controls.observe(each)[0] for each in self._shown])

    def _truthful_utility(self, seat: int) -> float:
        playing, actions = self._start(), iter(self._actions)
        while playing.state.turns():
            given = next(actions, None) or [0 * action for action in self._actions[0]]
            self._act(playing, [*given[:seat], 0 * given[seat], *given[seat + 1 :]])
        return self._utilities(playing, [seat])[0]

    def _utilities(self, playing: Playing, seats: Sequence[int]) -> list[float]:
        utilities = []
        for index, offer in zip(seats, playing.state.outcomes(seats), strict=True):
            seat, types = self.market.seats[index], playing.bidders[index].types
            values = seat.distribution.values(self._type_params[index], types)
            utilities.append(float(seat.utility.settle(values, *offer).utilities[0]))
        return utilities

    def _named(self, values: list[Any]) -> dict[str, Any]:
        return dict(zip(self.possible_agents, values, strict=True))
