"""A PettingZoo environment in which all bidders learn at once. One episode is one auction."""

from collections.abc import Sequence
from copy import deepcopy
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.vector.utils import batch_space
from pettingzoo import ParallelEnv

from rlamech.core.arrays import Floats
from rlamech.core.auction_batch import AuctionBatch
from rlamech.core.errors import InputError, RunError, suggest
from rlamech.core.market import Market
from rlamech.core.seat import Strategy
from rlamech.deviations.side import Side
from rlamech.envs.bid_controls import Grid
from rlamech.envs.controls import Controls, unit_box
from rlamech.envs.episodes import (
    NOT_UNDER_WAY,
    Playing,
    Reward,
    Source,
    check_reward,
    playing_market,
    require_count,
)
from rlamech.envs.interface import Action, Interface
from rlamech.envs.trained import trained_strategy
from rlamech.games.sale import truthful_bidders


def parallel_env(
    scenario: Source = "first_price",
    *,
    num_envs: int | None = None,
    action: Action = "latent",
    grid: Grid | None = None,
    reward: Reward = "utility",
    reach: float = 1.0,
    observe_type: bool = False,
    normalise: bool = False,
    render_mode: str | None = None,
    max_episode_steps: int | None = None,
) -> ParallelEnv:
    """A PettingZoo environment whose agents are "bidder_0", "bidder_1" and so on.

    Each has the spaces of `rlamech/Misreport-v0`, and an episode is one auction, with a step
    for each round.

    Args:
        scenario: a Scenario, a file, or a built-in name.
        num_envs: run so many auctions as one batch, which is then the first axis of every array.
        action: "latent" moves her report, and "answers" moves each answer; zeros are the truth.
            With "bids", an action is her bid itself.
        grid: a list of bids, or a number of even steps. An action then chooses one of them.
        reward: her "utility", or its "gain" over the truth against the same rivals.
        reach: how far an action of 1 moves, as a share of her range.
        observe_type: whether she also sees all her values.
        normalise: put observations and actions on scales that suit a learner.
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
    alike = {
        seat: Interface.of(Side.of(market, index, {}), action, reach, observe_type, normalise, grid)
        for seat, index in {seat: index for index, seat in enumerate(market.seats)}.items()
    }
    count = None if num_envs is None else require_count(num_envs, "num_envs")
    return AuctionEnv(market, [alike[seat] for seat in market.seats], reward, count)


class AuctionEnv(ParallelEnv):
    """With reward "gain", a seat is compared with her own truth against her rivals' actions."""

    metadata = {"name": "rlamech_auction_v0", "render_modes": []}  # noqa: RUF012
    render_mode = None

    def __init__(
        self, market: Market, interfaces: Sequence[Interface], reward: Reward, num_envs: int | None
    ) -> None:
        self.market, self.reward, self.num_envs = market, reward, num_envs
        self.possible_agents = [f"bidder_{seat}" for seat in range(market.bidders)]
        self.agents: list[str] = []
        self._interfaces, seen = interfaces, [each.observation_space for each in interfaces]
        self.single_observation_spaces = self._named(seen)
        self.single_action_spaces = self._named(
            [deepcopy(each.action_space) for each in interfaces]
        )
        self.observation_spaces = self._named(list(map(self._batched, seen)))
        self.action_spaces = self._named(
            list(map(self._batched, self.single_action_spaces.values()))
        )
        state = unit_box(sum(each.shape[0] for each in seen), seen[0].high[0])
        self.state_space = self._batched(state)
        # None until it is seeded. Copies would share a generator that was made for them.
        self._rng: np.random.Generator | None = None
        self._seen: list[Floats] = []

    def observation_space(self, agent: str) -> spaces.Space[Any]:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space[Any]:
        return self.action_spaces[agent]

    def state(self) -> Floats:
        """Return the observations of all the agents, side by side, as for a central critic."""
        if not self._seen:
            raise RunError(NOT_UNDER_WAY)
        return self._given(np.hstack(self._seen))

    def as_strategy(self, policy: Any, agent: str = "bidder_0") -> Strategy:
        """As for `rlamech/Misreport-v0`, with the spaces and the seat of this agent."""
        if agent not in self.possible_agents:
            raise InputError(
                f"unknown agent {agent!r}. {suggest(str(agent), self.possible_agents)}"
            )
        seat = self.possible_agents.index(agent)
        return trained_strategy(policy, self._interfaces[seat], Side.of(self.market, seat, {}))

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Floats], dict[str, Any]]:
        if seed is not None:
            self._rng = np.random.default_rng(seed)
        self.agents = list(self.possible_agents)
        rng, count = self._rng or np.random.default_rng(), self.num_envs or 1
        self._batch, self._actions = AuctionBatch(self.market, count, rng), list[list[Any]]()
        self._type_params = self.market.draw_types(rng, count, for_search=True)
        self._playing = self._start()
        return self._observations(), {agent: {} for agent in self.agents}

    def step(self, actions: dict[str, Any]) -> tuple[Any, Any, Any, Any, Any]:
        if not self.agents:
            raise RunError(NOT_UNDER_WAY)
        if missing := [agent for agent in self.agents if agent not in actions]:
            raise InputError(f"there is no action for {', '.join(missing)}")
        given = [
            np.array(actions[agent] if self.num_envs else [actions[agent]]) for agent in self.agents
        ]
        self._act(self._playing, given)
        self._actions.append(given)
        seats, is_over = range(self.market.bidders), not self._playing.state.turns()
        count = self._batch.count
        rewards, infos = [np.zeros(count) for _ in seats], [dict[str, Any]() for _ in seats]
        if is_over:
            self.agents, rewards = [], self._utilities(self._playing, seats)
            infos = [{"utility": self._given(utility.copy())} for utility in rewards]
            if self.reward == "gain":
                rewards = [rewards[seat] - self._truthful_utility(seat) for seat in seats]
        ended, cut = ([np.full(count, flag) for _ in seats] for flag in (is_over, False))
        parts = (self._named(list(map(self._given, part))) for part in (rewards, ended, cut))
        return self._observations(), *parts, self._named(infos)  # type: ignore[return-value]

    def _start(self) -> Playing:
        bidders = truthful_bidders(self._batch, self._type_params)
        return Playing(self._batch, bidders, len(bidders))

    def _act(self, playing: Playing, actions: Sequence[Any]) -> None:
        """An action of None is the truth."""
        parts = zip(self._interfaces, playing.situations, actions, strict=True)
        playing.answer(
            [turn.answers if own is None else each.answers(turn, own) for each, turn, own in parts]
        )

    def _observations(self) -> dict[str, Floats]:
        """A report is seen again once the game is over."""
        if self.agents or not isinstance(self._interfaces[0].controls, Controls):
            self._seen = list(map(Interface.observe, self._interfaces, self._playing.situations))
        return self._named([self._given(seen.copy()) for seen in self._seen])

    def _truthful_utility(self, seat: int) -> Floats:
        playing, actions = self._start(), iter(self._actions)
        while playing.state.turns():
            given = next(actions, [None] * self.market.bidders)
            self._act(playing, [*given[:seat], None, *given[seat + 1 :]])
        return self._utilities(playing, [seat])[0]

    def _utilities(self, playing: Playing, seats: Sequence[int]) -> list[Floats]:
        utilities = []
        for index, offer in zip(seats, playing.state.outcomes(seats), strict=True):
            seat, types = self.market.seats[index], playing.bidders[index].types
            values = seat.distribution.values(self._type_params[index], types)
            utilities.append(seat.utility.settle(values, *offer).utilities)
        return utilities

    def _batched(self, space: spaces.Space[Any]) -> spaces.Space[Any]:
        return batch_space(space, self.num_envs) if self.num_envs else space

    def _given(self, batch: np.ndarray) -> Any:
        """Return a batch as the user gets it: whole, or as its only row or number."""
        return batch if self.num_envs else batch[0] if batch.ndim > 1 else batch[0].item()

    def _named(self, values: list[Any]) -> dict[str, Any]:
        return dict(zip(self.possible_agents, values, strict=True))
