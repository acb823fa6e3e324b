"""A policy gradient that learns from the auctions that she really plays.

Her action changes her true answers, as in `rlamech/Misreport-v0`, and starts at the truth. It is
linear in features of what she observes: the observation itself, and a fixed random layer. If she is
shown only her outcome, this is REINFORCE: she adds Gaussian noise, and compares her utility with
what she has learned to expect. If she is shown all bids, she plays without noise, and works out
what mirrored noise would have brought.
"""

from dataclasses import dataclass, replace

import numpy as np

from rlamech.agents.online.feedback import Feedback
from rlamech.agents.strategies.network import NetworkPolicy
from rlamech.core.arrays import Floats
from rlamech.core.randomness import stream
from rlamech.core.seat import Situation, Strategy
from rlamech.deviations.side import Side
from rlamech.envs.interface import Interface

_HIDDEN, _PAIRS = 24, 2
_SETTLING = 2_000  # rounds, after which steps have begun to shrink
_EXPECTING = 0.05  # the rate at which she learns what to expect


@dataclass(eq=False)
class GradientLearner:
    network: NetworkPolicy  # whose first layer all runs share
    weights: Floats  # (runs, features, actions)
    expected: Floats  # (runs, features): her utility, from the features of her first turn
    squares: Floats  # (runs,): the running mean square of her advantages
    rate: float
    noise: float
    sees_bids: bool
    rounds: int = 0

    def __post_init__(self) -> None:
        self.alternatives: Floats | None = None
        self._steps: list[tuple[Floats, Floats]] = []  # the features and noise of each turn

    @classmethod
    def of(
        cls, side: Side, runs: int, rate: float, noise: float, sees_bids: bool
    ) -> "GradientLearner":
        interface, rng = Interface.of(side, normalise=True), stream(0, "features")
        assert interface.whitening is not None
        inputs, actions = len(interface.whitening.mean), interface.controls.action_size(side.seat)
        layers = [rng.normal(0, 1.5 / inputs**0.5, (inputs, _HIDDEN))], [rng.normal(0, 1, _HIDDEN)]
        network = NetworkPolicy(interface.controls, interface.whitening, *layers)
        weights = np.zeros((runs, _HIDDEN + 1 + inputs, actions))
        return cls(network, weights, weights[..., 0].copy(), np.zeros(runs), rate, noise, sees_bids)

    def answers(self, situation: Situation) -> Floats:
        assert situation.rng is not None
        controls, features = self.network.controls, self._features(situation)
        means = (features[:, None] @ self.weights)[:, 0]
        noise = situation.rng.standard_normal((_PAIRS if self.sees_bids else 1, *means.shape))
        self._steps.append((features, noise))
        spread = self.noise * (1 + self.rounds / _SETTLING) ** -0.35
        if not self.sees_bids:
            return controls.answers(situation, means + spread * noise[0])
        tried = means + spread * np.concatenate([noise, -noise])
        self.alternatives = np.array([controls.answers(situation, each) for each in tried])
        return controls.answers(situation, means)

    def learn(self, feedback: Feedback) -> None:
        if not self._steps:  # her turn never came
            return
        self.rounds += 1
        advantages = self._advantages(feedback, self._steps[0][0])
        self.squares += ((advantages**2).mean(axis=0) - self.squares) / min(self.rounds, _SETTLING)
        # Steps of this size have the same effect in any units, and with any number of features.
        size = self.rate * (1 + self.rounds / _SETTLING) ** -0.7
        scaled = size * advantages / np.sqrt(self.squares + 1e-300)
        for features, noise in self._steps:
            direction = (scaled[..., None] * noise).mean(axis=0)
            self.weights += _step(features)[..., None] * direction[:, None]
        self._steps = []

    def strategy(self, run: int) -> Strategy:
        """It leaves out her noise."""
        network, own = self.network, self.weights[run].copy()
        weights, biases = [*network.weights, own[:_HIDDEN]], [*network.biases, own[_HIDDEN]]
        return replace(network, weights=weights, biases=biases, shortcut=own[_HIDDEN + 1 :])

    def _features(self, situation: Situation) -> Floats:
        network = self.network
        inputs = network.whitening(network.controls.observe(situation))
        hidden = np.tanh(inputs @ network.weights[0] + network.biases[0])
        return np.hstack([hidden, np.ones((len(inputs), 1)), inputs])

    def _advantages(self, feedback: Feedback, features: Floats) -> Floats:
        """Return how much each draw of noise did better than it might have: (draws, runs)."""
        if feedback.alternatives is not None:
            return feedback.alternatives[:_PAIRS] - feedback.alternatives[_PAIRS:]
        surprise = feedback.utility - (features * self.expected).sum(axis=1)
        self.expected += _EXPECTING * surprise[:, None] * _step(features)
        return surprise[None]


def _step(features: Floats) -> Floats:
    """Return the least change of weights that raises their product with `features` by 1."""
    return features / (features**2).sum(axis=1, keepdims=True)
