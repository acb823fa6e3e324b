"""A policy gradient in NumPy, which sees nothing but `rlamech/Misreport-v0`.

REINFORCE with a Gaussian policy whose mean is a small network. The reward is the gain over the
truth on the same draws, which already removes most of the noise. Exploration and the step size
shrink on a schedule.
"""

import copy
from dataclasses import asdict

import numpy as np

from rlamech.agents.arena import Arena
from rlamech.agents.network import NetworkPolicy, Whitening
from rlamech.agents.strategies import Truthful
from rlamech.core.arrays import Floats
from rlamech.core.market import Market
from rlamech.core.seat import Strategy
from rlamech.envs.controls import Controls

_HIDDEN = 32
_UPDATES = 400
_LEAST_BATCH = 128


def survey(observations: Floats, rank: int) -> tuple[Controls, Whitening]:
    """Controls and whitening that suit a sample of observations, which begin with her report.

    An action of 1 moves her report by three standard deviations.
    """
    reach = 3 * float(observations[:, :rank].std(axis=0).mean()) / 2
    return Controls(reach=float(np.clip(reach, 0.05, 1.0))), Whitening.of(observations)


def new_policy(
    controls: Controls, whitening: Whitening, rank: int, rng: np.random.Generator
) -> NetworkPolicy:
    """A network that tells the truth."""
    inputs = len(whitening.mean)
    first = rng.normal(0, 0.7 / np.sqrt(inputs), (inputs, _HIDDEN))
    weights = [first.astype(np.float32), np.zeros((_HIDDEN, rank), np.float32)]
    biases = [rng.normal(0, 0.5, _HIDDEN).astype(np.float32), np.zeros(rank, np.float32)]
    return NetworkPolicy(controls, whitening, weights, biases)


class Reinforce:
    """Trains `policy` in place, over `updates` steps."""

    def __init__(
        self, policy: NetworkPolicy, updates: int, rng: np.random.Generator, spread: float = 0.2
    ) -> None:
        self.policy, self.updates, self.rng, self.first_spread = policy, updates, rng, spread
        self._parameters = [*policy.weights, *policy.biases]
        self._gradients = [np.zeros_like(part) for part in self._parameters]
        self._moments = [(np.zeros_like(part), np.zeros_like(part)) for part in self._parameters]
        self._steps = 0

    def explore(self, observations: Floats) -> Floats:
        (first, second), (first_bias, second_bias) = self.policy.weights, self.policy.biases
        self._inputs = self.policy.whitening(observations).astype(np.float32)
        self._hidden = np.tanh(self._inputs @ first + first_bias)
        self._noise = self.rng.standard_normal((len(observations), len(second_bias)), np.float32)
        spread = self.first_spread * 0.15 ** (self._steps / self.updates)
        return self._hidden @ second + second_bias + spread * self._noise

    def observe(self, rewards: Floats) -> None:
        """Add the gradient of the last `explore`. The baseline is a linear fit to the rewards."""
        inputs, centred = self._inputs, rewards - rewards.mean()
        advantages = centred - inputs @ (centred @ inputs / (len(inputs) + 4 * inputs.shape[1]))
        output = (advantages / (advantages.std() + 1e-30)).astype(np.float32)[:, None] * self._noise
        hidden = output @ self.policy.weights[1].T * (1 - self._hidden**2)
        terms = (inputs.T @ hidden, self._hidden.T @ output, hidden.sum(0), output.sum(0))
        for gradient, term in zip(self._gradients, terms, strict=True):
            gradient += term

    def update(self) -> None:
        """One step of Adam."""
        size = 0.03 * self.first_spread * (1 - self._steps / self.updates) ** 2
        self._steps += 1
        for part, gradient, (mean, square) in zip(
            self._parameters, self._gradients, self._moments, strict=True
        ):
            mean += 0.1 * (gradient - mean)
            square += 0.01 * (gradient**2 - square)
            scale = np.sqrt(square / (1 - 0.99**self._steps)) + 1e-12
            part += size * mean / (1 - 0.9**self._steps) / scale
            gradient[:] = 0


def schedule(episodes: int, largest_batch: int) -> tuple[int, int, int]:
    """(updates, batches for each, episodes in a batch) that use at most `episodes`."""
    updates = min(_UPDATES, episodes // _LEAST_BATCH)
    per_update = episodes // max(updates, 1)
    batches = -(-per_update // min(largest_batch, 4_096))
    return updates, batches, per_update // max(batches, 1)


class PolicyGradient:
    name, least_auctions = "gradient", 12_000

    def weight(self, market: Market, seat: int) -> float:
        return 0.7

    def learn(self, arena: Arena, start: Strategy | None) -> Strategy:
        updates, batches, size = schedule(arena.remaining // 2, arena.market.batch_size)
        if not updates:
            return Truthful()
        if isinstance(start, NetworkPolicy):
            trainer = Reinforce(copy.deepcopy(start), updates, arena.rng, spread=0.1)
        else:
            sample = arena.env(1_024)
            rank = sample.action_space.shape[1]  # type: ignore[index]
            policy = new_policy(*survey(sample.reset()[0], rank), rank, arena.rng)
            trainer = Reinforce(policy, updates, arena.rng)
        env = arena.env(size, **asdict(trainer.policy.controls))
        observations, _ = env.reset()
        for _update in range(updates):
            earned = 0.0
            for _batch in range(batches):
                observations, rewards, *_ = env.step(trainer.explore(observations))
                trainer.observe(rewards)
                earned += rewards.mean() / batches
            trainer.update()
            arena.log(earned)
        return trainer.policy
