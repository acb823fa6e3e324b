"""A policy that was trained in an environment, as a strategy that the judge can play."""

import logging
import math
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import numpy as np
from gymnasium import spaces

from rlamech.core.arrays import Floats
from rlamech.core.errors import InputError, RunError
from rlamech.core.seat import Situation, Strategy, confined_answers
from rlamech.deviations.party import Party
from rlamech.deviations.side import Side
from rlamech.io.usercode.calling import GuardedFunction
from rlamech.io.usercode.function import UserFunction
from rlamech.scenario.strategies import UserStrategy, arguments_of, is_model

_NAMED = ("rng", "state")

Act = Callable[[Floats], Any]  # from a batch of observations to actions


class Steps(Protocol):
    """An environment's spaces, and how its steps make up one turn."""

    @property
    def observation_space(self) -> spaces.Box: ...

    @property
    def action_space(self) -> spaces.Space[Any]: ...

    def answers_by(self, act: Act, situation: Situation) -> Floats: ...


@dataclass(frozen=True, eq=False, kw_only=True)
class TrainedStrategy(UserStrategy):
    """It observes, acts and is clipped as it was in its environment, whatever plays it now."""

    steps: Steps
    party: Party
    baseline: Strategy | None  # whose answers the zero action stood for
    is_confined: bool
    is_batched: bool

    def _answers_at_once(self, situation: Situation) -> Floats:
        if (places := len(situation.seat.places)) != self.party.size:
            raise InputError(
                f"{self.function.label} was trained to bid from {self.party.size} of the seats, "
                f"and is now to bid from {places}. Give the coalition or the identities of its "
                "environment."
            )
        if self.is_confined:
            return confined_answers(self._answers, situation)
        return self._answers(situation)

    def _answers(self, situation: Situation) -> Floats:
        situation.memory[self] = situation.recall(self)

        def act(observations: Floats) -> Any:
            given = {"rng": situation.rng, "state": situation.memory[self]}
            named = {name: given[name] for name in self.named}
            if not self.is_batched:
                return np.array([_array(self.function(row, **named)) for row in observations])
            actions = self.function(observations, **named)
            if "state" in named:
                if not (isinstance(actions, tuple) and len(actions) == 2):
                    raise InputError(f"{self.function.label} must return (actions, state)")
                actions, situation.memory[self] = actions
            return _array(actions)

        return self.steps.answers_by(act, situation.after(self.baseline))


def trained_strategy(policy: Any, steps: Steps, side: Side) -> TrainedStrategy:
    label = f"the policy {getattr(policy, '__qualname__', type(policy).__name__)}"
    if is_model(policy):
        policy = _predicting(policy, steps)
    elif "torch" in sys.modules and isinstance(policy, sys.modules["torch"].nn.Module):
        policy = partial(_forward, policy)
    elif not callable(policy):
        raise InputError(f"{policy!r:.60} is no policy: it is no function, and no model")
    function, named = GuardedFunction(UserFunction(policy), label), arguments_of(policy, _NAMED)[1]
    function.require_arguments("observations", keywords=named)
    return TrainedStrategy(
        function,
        named=named,
        steps=steps,
        party=side.party,
        baseline=side.baseline,
        is_confined=side.party.size == 1 and side.seat.confined is side.seat,
        is_batched="state" in named or _takes_batches(function, named, steps),
    )


def _predicting(model: Any, steps: Steps) -> Callable[..., Any]:
    """Return the likeliest actions of a Stable-Baselines3 model, behind any `VecNormalize`."""
    for name in ("observation_space", "action_space"):
        if (own := getattr(model, name)) != getattr(steps, name):
            raise InputError(
                f"the model's {name} is {own}, but this environment's is {getattr(steps, name)}. "
                "Make the environment with the arguments that it was trained with. If a wrapper "
                "changed that space, give a function that does the same, and then predicts."
            )
    scaling = getattr(model, "get_vec_normalize_env", lambda: None)()
    return partial(_predict, getattr(model, "policy", model), scaling)


def _predict(network: Any, scaling: Any, observations: Floats, state: Any) -> Any:
    seen = observations if scaling is None else scaling.normalize_obs(observations)
    return network.predict(seen, state=state, deterministic=True)


def _forward(network: Any, observations: Floats) -> Any:
    torch = sys.modules["torch"]
    with torch.no_grad():
        return network(torch.from_numpy(np.ascontiguousarray(observations)))


def _array(actions: Any) -> Any:
    return actions.detach().cpu().numpy() if hasattr(actions, "detach") else actions


def _takes_batches(function: GuardedFunction, named: tuple[str, ...], steps: Steps) -> bool:
    """Try it on some observations. One that is written for a single observation may well run on a
    batch, and mix up its rows, so each row must get the action that it gets when it is alone."""
    size, shape = steps.observation_space.shape[0], steps.action_space.shape or ()
    width, count = math.prod(shape), size + sum(shape) + 3
    rows = np.random.default_rng(0).uniform(-1, 1, (count, size)).astype(np.float32)

    def actions(seen: Floats) -> Floats:
        returned = _array(function(seen.copy(), **dict.fromkeys(named, np.random.default_rng(0))))
        try:
            return np.array(returned, np.float64).reshape(*seen.shape[:-1], width)
        except (TypeError, ValueError):
            raise InputError(
                f"{function.label} must return an action in {steps.action_space} for each row of "
                f"its observations. For {count} of them, it returned {returned!r:.80}"
            ) from None

    fault = None
    try:
        whole = actions(rows)
        is_random = named or not np.allclose(whole, actions(rows))
        if is_random or np.allclose(whole[:2], actions(rows[:2]), 1e-3, 1e-4):
            return True
    except (InputError, RunError) as error:
        fault = error
    try:
        actions(rows[0])
    except (InputError, RunError):
        if fault is None:
            return True  # its rows affect each other, which the judge will find and report
        raise fault from None
    logging.getLogger("rlamech").warning(
        f"Note: {function.label} is called for one observation at a time, which is slow. To be "
        "given a batch, it must return the action for each row."
    )
    return False
