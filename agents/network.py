"""A policy network in NumPy. Every RL learner returns one, so playing it needs no torch."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from rlamech.core.arrays import Floats
from rlamech.core.errors import InputError
from rlamech.core.seat import Situation
from rlamech.envs.controls import Controls


@dataclass(frozen=True, eq=False)
class Whitening:
    """Makes observations uncorrelated, with unit variance.

    A report and the latent type behind it are nearly equal, and it is their difference that pays.
    """

    mean: Floats
    matrix: Floats

    @classmethod
    def of(cls, observations: Floats) -> "Whitening":
        variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(observations.T.astype(np.float64))))
        floor = 1e-4 * variances.max() + 1e-6
        return cls(
            observations.mean(axis=0), (axes / np.sqrt(np.maximum(variances, floor))) @ axes.T
        )

    def __call__(self, observations: Floats) -> Floats:
        return np.clip((observations - self.mean) @ self.matrix, -5, 5)


@dataclass(frozen=True, eq=False)
class NetworkPolicy:
    controls: Controls
    whitening: Whitening
    weights: list[Floats]  # (inputs, outputs) for each layer
    biases: list[Floats]
    activation: Literal["tanh", "relu"] = "tanh"
    squashed: bool = False  # whether tanh is applied to the output too

    def actions(self, observations: Floats) -> Floats:
        signal = self.whitening(observations)
        for weights, biases in zip(self.weights[:-1], self.biases, strict=False):
            signal = signal.astype(weights.dtype, copy=False) @ weights + biases
            signal = np.tanh(signal) if self.activation == "tanh" else np.maximum(signal, 0)
        signal = signal @ self.weights[-1] + self.biases[-1]
        return np.tanh(signal) if self.squashed else signal

    def answers(self, situation: Situation) -> Floats:
        observations = self.controls.observe(situation)
        shape = (observations.shape[1], self.controls.action_size(situation.seat))
        trained = (len(self.whitening.mean), len(self.biases[-1]))
        if shape != trained:
            raise InputError(
                f"this policy takes {trained[0]} observations and gives {trained[1]} actions, but "
                f"this scenario has {shape[0]} and {shape[1]}"
            )
        return self.controls.answers(situation, self.actions(observations))
