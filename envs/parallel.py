"""A PettingZoo environment in which all bidders learn at once. One episode is one auction."""

from typing import Any, Literal

import numpy as np
from gymnasium import spaces
from pettingzoo import ParallelEnv

from rlamech.core.arrays import Floats
from rlamech.core.errors import InputError, RunError
from rlamech.envs.controls import Controls, unit_box
from rlamech.envs.game import Reward, Source, playing_market
from rlamech.envs.table import TableGame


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

    Each has the spaces of `rlamech/Misreport-v0`, and an episode is one auction.

    Args:
        scenario: a Scenario, a file, or a built-in name.
        action: "latent" moves her report, and "answers" moves each answer. Zeros are the truth.
        reward: her "utility", or its "gain" over the truth against the same rivals.
        reach: how far an action of 1 moves, as a share of her range.
        observe_type: whether she also sees the latent type that fits her best.
        render_mode: accepted for trainers that pass it. There is nothing to draw.
        max_episode_steps: accepted likewise. An episode is one step.

    Examples:
        >>> env = parallel_env("second_price")
        >>> observations, _ = env.reset(seed=0)
        >>> _, utilities, *_ = env.step({agent: [0.0] for agent in env.agents})
        >>> min(utilities.values())  # that of the loser
        0.0
    """
    return AuctionEnv(
        TableGame(playing_market(scenario), Controls(action, reach, observe_type), reward)
    )


class AuctionEnv(ParallelEnv):
    metadata = {"name": "rlamech_auction_v0", "render_modes": []}  # noqa: RUF012
    render_mode = None

    def __init__(self, game: TableGame) -> None:
        self.game = game
        self.possible_agents = [f"bidder_{seat}" for seat in range(game.market.bidders)]
        self.agents: list[str] = []
        seats, controls = game.market.seats, game.controls
        self.observation_spaces = self._named(
            [unit_box(controls.observation_size(s)) for s in seats]
        )
        self.action_spaces = self._named([unit_box(controls.action_size(s)) for s in seats])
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
        observations = [batch[0] for batch in self.game.draw_types(rng, 1)]
        return self._named(observations), {agent: {} for agent in self.agents}

    def step(self, actions: dict[str, Floats]) -> tuple[Any, Any, Any, Any, Any]:
        if not self.agents:
            raise RunError("the episode is over, or has not begun: call reset() first")
        if missing := [agent for agent in self.agents if agent not in actions]:
            raise InputError(f"there is no action for {', '.join(missing)}")
        rewards, utilities = self.game.play([np.asarray(actions[a])[None] for a in self.agents])
        self.agents = []
        return (
            self._named([batch[0] for batch in self.game.observations()]),
            self._named([float(batch[0]) for batch in rewards]),
            dict.fromkeys(self.possible_agents, True),
            dict.fromkeys(self.possible_agents, False),
            self._named([{"utility": float(batch[0])} for batch in utilities]),
        )

    def _named(self, values: list[Any]) -> dict[str, Any]:
        return dict(zip(self.possible_agents, values, strict=True))
