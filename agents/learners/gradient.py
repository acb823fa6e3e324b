"""A policy gradient in NumPy, which sees nothing but `rlamech/Misreport-v0`.

It is REINFORCE with a Gaussian policy, whose mean is a linear term plus a small network and starts
at the truth. Each auction is played in several copies, with mirrored noise, and an action is judged
against its copies. That leaves none of the luck of her type or her rivals in the gradient.
Exploration and the step size shrink on a schedule.

A lie that takes several seats or turns may pay only once all its parts are far from the truth, as a
false name's does. No slope leads there, so it first scouts among fixed actions for a better start.
"""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rlamech.agents.arena import Arena
from rlamech.agents.learners.rules import has_own_learner
from rlamech.agents.search.racing import race
from rlamech.agents.strategies.network import NetworkPolicy
from rlamech.core.arrays import Floats
from rlamech.core.market import Market
from rlamech.core.seat import Strategy
from rlamech.deviations.fixed import Truthful
from rlamech.deviations.needs import CONTESTED_ITEMS, REPORTS
from rlamech.deviations.side import Side
from rlamech.envs.history_controls import HistoryControls
from rlamech.envs.vector import MisreportVectorEnv

COPIES = 4
_FEWEST_UPDATES, _MOST_UPDATES = 200, 1_200
_LEAST_GROUPS, _USUAL_GROUPS, _MOST_GROUPS = 16, 256, 1_024  # of copies, in one batch
_CALLS, _LEAST_UPDATES = 8_000, 40  # for all the updates; so a long game has few, but not fewer
_FEW_CALLS = 32  # in a longer game, scouting takes too many
_MOST_OBSERVED = 256  # entries of a type
_SCOUTING, _MOST_SCOUTS, _LEGS = 0.12, 256, 3  # of the budget; fixed actions; of their race


def env_options(arena: Arena) -> dict[str, Any]:
    """Where the same few users keep coming, each has tastes of her own that are worth seeing."""
    seat, sample = arena.seat, arena.situations(4_096)
    fits = sample.types.latent
    are_few = not seat.is_direct and len(np.unique(fits, axis=0)) < len(fits) / 2
    options = {"normalise": True, "reward": "advantage", "copies": COPIES}
    if REPORTS.is_met(arena.side):  # whose actions are then normalised
        # Coordinates that never vary, as a false name's, would shorten every one.
        varying = np.count_nonzero(np.ptp(sample.report, axis=0))
        options["reach"] = (seat.rank / (varying or seat.rank)) ** 0.5
    is_hidden = arena.side.start is not None  # she sees the report of that lie, and not her own
    return options | {"observe_type": (are_few or is_hidden) and seat.entries <= _MOST_OBSERVED}


def truthful_policy(env: MisreportVectorEnv, rng: np.random.Generator) -> NetworkPolicy:
    assert env.whitening is not None
    inputs, actions = len(env.whitening.mean), env.action_space.shape[1]  # type: ignore[index]
    hidden = 32 if inputs <= 2 else 48 if isinstance(env.controls, HistoryControls) else 128
    first = rng.normal(0, 1.5 / np.sqrt(inputs), (inputs, hidden)).astype(np.float32)
    weights = [first, np.zeros((hidden, actions), np.float32)]
    biases = [rng.normal(0, 0.5, hidden).astype(np.float32), np.zeros(actions, np.float32)]
    shortcut = np.zeros((inputs, actions), np.float32)
    return NetworkPolicy(env.controls, env.whitening, weights, biases, shortcut=shortcut)


def episode_rewards(env: MisreportVectorEnv, actions: Floats) -> Floats:
    """Return the rewards of a batch of episodes, in each step of which `actions` are taken."""
    while True:
        _, rewards, ended, _, _ = env.step(actions)
        if ended.any():
            return rewards


def parameters(policy: NetworkPolicy) -> list[Floats]:
    assert policy.shortcut is not None
    return [*policy.weights, *policy.biases, policy.shortcut]


def calls(market: Market) -> int:
    """Return about how many calls one batch takes, each of which has a cost of its own."""
    return market.game.turns * (market.bidders + 4)


def schedule(auctions: int, largest_batch: int, most: int = _MOST_UPDATES) -> tuple[int, int, int]:
    """(updates, batches for each, environments in a batch) that use at most `auctions`."""
    groups = auctions // (COPIES + 1)
    wanted = int(np.clip(groups // _USUAL_GROUPS, _FEWEST_UPDATES, _MOST_UPDATES))
    updates = min(wanted, most, groups // _LEAST_GROUPS)
    per_update = groups // max(updates, 1)
    batches = -(-per_update // min(max(largest_batch // COPIES, _LEAST_GROUPS), _MOST_GROUPS))
    return updates, batches, COPIES * (per_update // max(batches, 1))


class Reinforce:
    """Trains `policy` in place, over `updates` steps. `pace` scales exploration and steps."""

    def __init__(
        self,
        policy: NetworkPolicy,
        env: MisreportVectorEnv,
        updates: int,
        rng: np.random.Generator,
        pace: float = 1.0,
    ) -> None:
        self.policy, self.env, self.updates, self.rng, self.pace = policy, env, updates, rng, pace
        self._parameters = parameters(policy)
        self._moments = [(np.zeros_like(part), np.zeros_like(part)) for part in self._parameters]
        inputs, hidden = policy.weights[0].shape
        linear = min((8 / inputs) ** 0.25, 1.0)
        self._rates = (4.0, 4 / hidden**0.5, 4.0, 1.0, linear)
        # A plan over turns is often far from the truth, and a sealed lie seldom is.
        stride = 2.5 if isinstance(env.controls, HistoryControls) else 1.0
        self._step_size = stride * min(1.2 / updates, 0.006)
        self._steps, self._observations = 0, env.reset()[0]

    def update(self, batches: int) -> float:
        """One step of Adam. Returns the mean gain while exploring."""
        gradients, gains = zip(*(self._gradient() for _ in range(batches)), strict=True)
        size = self.pace * self._step_size * (1 - self._steps / self.updates)
        self._steps += 1
        parts = zip(self._parameters, self._rates, self._moments, *gradients, strict=True)
        for part, rate, (mean, square), *terms in parts:
            gradient = sum(terms)
            mean += 0.1 * (gradient - mean)
            square += 0.01 * (gradient**2 - square)
            scale = np.sqrt(square / (1 - 0.99**self._steps)) + 1e-12
            part += rate * size * mean / (1 - 0.9**self._steps) / scale
        return float(np.mean(gains))

    def _gradient(self) -> tuple[list[Floats], float]:
        first, second, first_bias, second_bias, shortcut = self._parameters
        spread = self.pace * 0.1 * 0.3 ** (self._steps / self.updates)
        distinct, ended = self.env.num_envs // COPIES, np.zeros(1, bool)
        steps: list[tuple[Floats, Floats, Floats]] = []
        while not ended.any():
            # Copies see the same until their first actions set them apart.
            inputs = self._observations if steps else self._observations[:distinct]
            hidden = np.tanh(inputs @ first + first_bias)
            means = hidden @ second + second_bias + inputs @ shortcut
            means = means.reshape(-1, distinct, means.shape[1])
            noise = self.rng.standard_normal((COPIES // 2, *means.shape[1:]), np.float32)
            noise = np.concatenate([noise, -noise])
            actions = (means + spread * noise).reshape(self.env.num_envs, -1)
            self._observations, rewards, ended, _, info = self.env.step(actions)
            steps.append((inputs, hidden, noise))
        advantages = (rewards / (rewards.std() + 1e-30)).astype(np.float32).reshape(COPIES, -1, 1)
        terms = []
        for inputs, hidden, noise in steps:
            output = (advantages * noise).reshape(-1, len(inputs), noise.shape[2]).sum(0) / COPIES
            inner = output @ second.T * (1 - hidden**2)
            terms.append(
                [
                    inputs.T @ inner,
                    hidden.T @ output,
                    inner.sum(0),
                    output.sum(0),
                    inputs.T @ output,
                ]
            )
        return list(map(sum, zip(*terms, strict=True))), info["final_info"]["gain"].mean()  # type: ignore[arg-type]


class PolicyGradient:
    name, least_auctions, heat = "gradient", 12_000, 0.6

    def weight(self, side: Side) -> float:
        if CONTESTED_ITEMS.is_met(side) and has_own_learner(side):
            return 0.0
        return 0.7 if side.seat.rank < 3 else 1.5

    def learn(self, arena: Arena, start: Strategy | None) -> Strategy:
        if not schedule(arena.remaining, arena.market.batch_size)[0]:
            return start or Truthful()
        options = env_options(arena)
        if isinstance(start, NetworkPolicy):
            options["observe_type"] = start.controls.observe_type
            return _trained(arena, copy.deepcopy(start), arena.remaining, options, pace=0.5)
        env = MisreportVectorEnv(COPIES, scenario=arena.side, **options)
        policy = truthful_policy(env, np.random.default_rng(0))
        is_long = arena.market.game.turns > 1 and calls(arena.market) > _FEW_CALLS
        if env.most_steps * arena.side.party.size > 1 and not is_long:
            policy = _better_start(arena, policy, options)
        return _trained(arena, policy, arena.remaining, options)

    def merge(self, lies: Sequence[Strategy]) -> Strategy | None:
        """Networks that set out from the same weights stay near enough to be averaged."""
        policies = [lie for lie in lies if isinstance(lie, NetworkPolicy)]
        if len(policies) < 2 or len({each.controls.observe_type for each in policies}) > 1:
            return None
        mean = [np.mean(parts, axis=0) for parts in zip(*map(parameters, policies), strict=True)]
        return replace(policies[0], weights=mean[:2], biases=mean[2:4], shortcut=mean[4])


def _trained(
    arena: Arena, policy: NetworkPolicy, budget: int, options: dict[str, Any], pace: float = 1.0
) -> NetworkPolicy:
    market = arena.market
    most = max(_CALLS // calls(market), _LEAST_UPDATES) if market.game.turns > 1 else _MOST_UPDATES
    updates, batches, size = schedule(budget, market.batch_size, most)
    if updates:
        trainer = Reinforce(policy, arena.env(size, **options), updates, arena.rng, pace)
        for _ in range(updates):
            arena.log(trainer.update(batches))
    return policy


def _better_start(arena: Arena, truthful: NetworkPolicy, options: dict[str, Any]) -> NetworkPolicy:
    """A fixed action that gains may still lead to a lower peak than the truth does, so try both."""
    budget, scouted = int(_SCOUTING * arena.remaining), copy.deepcopy(truthful)
    scouted.biases[-1] += _best_fixed_action(arena, len(scouted.biases[-1]), budget, options)
    if not scouted.biases[-1].any():
        return truthful
    starts = [_trained(arena, each, budget, options) for each in (truthful, scouted)]
    return starts[arena.gains(starts, budget // 6).argmax()]


def _best_fixed_action(arena: Arena, size: int, budget: int, options: dict[str, Any]) -> Floats:
    """Return the fixed action of so many numbers that gains most; zeros if none gains."""
    budget, rng = budget // _LEGS, arena.rng
    count = min(budget // _LEAST_GROUPS - 1, _MOST_SCOUTS)
    if count < 2:
        return np.zeros(size)
    lengths = np.minimum(2 * rng.random((count, 1)), 1.0)

    def score(actions: Floats, _: int) -> Floats:
        draws = budget // (len(actions) + 1)
        each = min(draws, max(arena.market.batch_size // len(actions), _LEAST_GROUPS))
        env = arena.env(len(actions) * each, **options | {"reward": "gain", "copies": len(actions)})
        env.reset()
        repeated = np.repeat(actions, each, axis=0)
        gains = [episode_rewards(env, repeated) for _ in range(draws // each)]
        return np.reshape(gains, (-1, len(actions), each)).mean(axis=(0, 2))

    actions = lengths * rng.integers(-1, 2, (count, size))
    leaders, gains = race(actions, _LEGS, score, lambda count: count // 6 + 1)
    return leaders[0] if gains[0] > 0 else np.zeros(size)
