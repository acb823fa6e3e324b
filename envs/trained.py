"""A policy that was trained in an environment, as a strategy that the judge can play."""

import logging
import math
import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol

import numpy as np
from gymnasium import spaces

from rlamech.core.arrays import Floats
from rlamech.core.errors import InputError, RunError
from rlamech.core.randomness import stream
from rlamech.core.seat import Situation, Strategy, confined_answers
from rlamech.deviations.party import Party
from rlamech.deviations.side import Side
from rlamech.io.usercode.calling import GuardedFunction, unbound
from rlamech.io.usercode.function import UserFunction
from rlamech.io.usercode.generators import own_generators, seeded_from
from rlamech.scenario.strategies import UserStrategy, arguments_of, is_model

_NAMED = ("rng", "state")
_TRIED, _COMPARED = 2_053, 16  # observations; a prime, which no other axis is likely to match

Act = Callable[[Floats], Floats]  # from a batch of observations to actions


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
    had_opponents: bool
    is_confined: bool
    is_batched: bool = True

    def act(self, seen: Floats, rng: np.random.Generator | None, state: Any) -> tuple[Floats, Any]:
        """Return the actions for a batch of observations, and the policy's next state."""
        if self.is_batched:
            return self._call(seen, rng, state)
        states = state or [None] * len(seen)
        calls = [self._call(row, rng, own) for row, own in zip(seen, states, strict=True)]
        return np.array([actions for actions, _ in calls]), [own for _, own in calls]

    def _call(self, seen: Floats, rng: Any, state: Any) -> tuple[Floats, Any]:
        given, space = {"rng": rng, "state": state}, self.steps.action_space
        returned = self.function(seen, **{name: given[name] for name in self.named})
        if "state" in self.named:
            if not (isinstance(returned, tuple) and len(returned) == 2):
                raise InputError(f"{self.function.label} must return (actions, state)")
            returned, state = returned
        if hasattr(returned, "detach"):
            returned = returned.detach().cpu().numpy()
        rows, shape = seen.shape[:-1], space.shape or ()
        try:
            actions = np.asarray(returned)
            is_sound = actions.dtype.kind in "biuf" and actions.shape[: len(rows)] == rows
        except (TypeError, ValueError):
            is_sound = False
        if not (is_sound and actions.size == math.prod((*rows, *shape))):
            raise InputError(
                f"{self.function.label} must return an action in {space} for each observation. "
                f"Given an array of shape {seen.shape}, it returned {returned!r:.80}"
            )
        return actions.reshape((*rows, *shape)), state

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

        def act(seen: Floats) -> Floats:
            actions, situation.memory[self] = self.act(seen, situation.rng, situation.memory[self])
            return actions

        return self.steps.answers_by(act, situation.after(self.baseline))


def trained_strategy(policy: Any, steps: Steps, side: Side) -> TrainedStrategy:
    label = f"the policy {getattr(policy, '__qualname__', type(policy).__name__)}"
    written = policy
    if is_model(policy):
        written = policy = _predicting(policy, steps)
    elif "torch" in sys.modules and isinstance(policy, sys.modules["torch"].nn.Module):
        written, policy = policy.forward, partial(_forward, policy)
    elif not callable(policy):
        raise InputError(f"{policy!r:.60} is no policy: it is no function, and no model")
    if unbound(written, ["observations"], named := arguments_of(written, _NAMED)[1], True):
        raise InputError(f"{label} must take observations, and may name only state and rng")
    strategy = TrainedStrategy(
        GuardedFunction(UserFunction(policy), label),
        named=named,
        steps=steps,
        party=side.party,
        baseline=side.baseline,
        had_opponents=bool(side.strategies),
        is_confined=side.party.size == 1 and side.seat.confined is side.seat,
    )
    return _as_written(strategy)


def _as_written(batched: TrainedStrategy) -> TrainedStrategy:
    """Find whether it takes a batch. One that is written for a single observation may well run on
    a batch and mix up its rows, so a row's action must not change when all the others do."""
    space, label = batched.steps.observation_space, batched.function.label
    rows = stream(0).uniform(space.low, space.high, (_TRIED, *space.shape)).astype(np.float32)
    generators = own_generators(batched.function.code)

    def actions(strategy: TrainedStrategy, seen: Floats, seed: int = 0) -> Floats:
        with seeded_from(stream(seed), generators):
            return strategy.act(seen.copy(), stream(seed), None)[0] * 1.0

    def is_same(first: Floats, second: Floats) -> bool:
        return np.allclose(first, second, 1e-3, 1e-4, equal_nan=True)

    is_random = False
    fault: Exception = InputError(f"in {label}, the action for one row depends on the other rows")
    try:
        whole = actions(batched, rows)
        alike = (actions(batched, rows[[i] * _TRIED])[i] for i in range(_COMPARED))
        if all(map(is_same, whole, alike)):
            return batched
        is_random = not is_same(whole, actions(batched, rows, seed=1))
    except (InputError, RunError) as error:
        fault = error
    try:
        actions(single := replace(batched, is_batched=False), rows[:_COMPARED])
    except (InputError, RunError):
        if is_random:  # its draws may only have gone to other rows, which the judge will test
            return batched
        raise fault from None
    logging.getLogger("rlamech").warning(
        f"Note: {label} is called for one observation at a time, which is slow. To be given a "
        "batch, it must return an action for each row that depends on that row alone."
    )
    return single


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


def _forward(network: Any, observations: Floats, **named: Any) -> Any:
    """Run a torch module without dropout, and leave it in the mode that it was in."""
    torch, modes = sys.modules["torch"], [(part, part.training) for part in network.modules()]
    seen = torch.from_numpy(np.ascontiguousarray(observations))
    try:
        with torch.no_grad():
            return network.eval()(seen.to(next(network.parameters(), seen)), **named)
    finally:
        for part, is_training in modes:
            part.training = is_training
