"""A policy network in NumPy. Every RL learner returns one, so playing it needs no torch."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from rlamech.core.arrays import Floats
from rlamech.core.errors import InputError
from rlamech.core.seat import Situation
from rlamech.envs.normalising import Whitening
from rlamech.envs.turn_controls import AnyControls


@dataclass(frozen=True, eq=False)
class NetworkPolicy:
    controls: AnyControls
    whitening: Whitening
    weights: list[Floats]  # (inputs, outputs) for each layer
    biases: list[Floats]
    activation: Literal["tanh", "relu"] = "tanh"
    squashed: bool = False  # whether tanh is applied to the output too
    shortcut: Floats | None = None  # (inputs, actions): a linear term beside the layers

    def actions(self, observations: Floats) -> Floats:
        signal = inputs = self.whitening(observations)
        for weights, biases in zip(self.weights[:-1], self.biases, strict=False):
            signal = signal.astype(weights.dtype, copy=False) @ weights + biases
            signal = np.tanh(signal) if self.activation == "tanh" else np.maximum(signal, 0)
        signal = signal @ self.weights[-1] + self.biases[-1]
        signal = signal if self.shortcut is None else signal + inputs @ self.shortcut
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
