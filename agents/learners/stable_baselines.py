"""PPO and SAC from Stable-Baselines3. They see nothing but `rlamech/Misreport-v0`."""

import random
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from rlamech.agents.arena import Arena
from rlamech.agents.learners.gradient import COPIES, env_options, episode_rewards
from rlamech.agents.strategies.network import NetworkPolicy
from rlamech.core.arrays import Floats
from rlamech.core.errors import InputError
from rlamech.core.seat import Strategy
from rlamech.deviations.fixed import Truthful

try:
    import torch
    from stable_baselines3 import PPO, SAC
    from stable_baselines3.common.logger import Logger
    from stable_baselines3.common.vec_env import VecEnv
except ImportError:
    raise InputError('ppo and sac need the extra "rl": pip install ".[rl]" in a clone') from None

_PROBE = 256  # episodes that show the size of rewards


class _Batched(VecEnv):
    """The batched environment in Stable-Baselines3's terms, with rewards of size 1."""

    def __init__(self, arena: Arena, size: int, options: dict[str, Any]) -> None:
        probe = arena.env(_PROBE, **options)
        probe.reset()
        rewards = episode_rewards(probe, arena.rng.normal(0, 0.1, probe.action_space.shape))
        self.reward_scale = float(rewards.std()) or 1.0
        self.arena, self.env = arena, arena.env(size, **options)
        super().__init__(size, self.env.single_observation_space, self.env.single_action_space)

    def reset(self) -> Floats:
        return self.env.reset()[0]

    def step_async(self, actions: Floats) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[Floats, Floats, Any, list[dict[str, Any]]]:
        observations, rewards, ended, _, info = self.env.step(self._actions)
        if ended.any():
            self.arena.log(info["final_info"]["gain"].mean())
        return observations, rewards / self.reward_scale, ended, [{} for _ in ended]

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [getattr(self.env, attr_name)] * self.num_envs

    def env_is_wrapped(self, wrapper_class: Any, indices: Any = None) -> list[bool]:
        return [False] * self.num_envs

    def close(self) -> None:
        self.env.close()

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        setattr(self.env, attr_name, value)

    def env_method(self, method_name: str, *args: Any, indices: Any = None, **kwargs: Any) -> Any:
        return [getattr(self.env, method_name)(*args, **kwargs)] * self.num_envs


@contextmanager
def _private_torch() -> Iterator[None]:
    """Stable-Baselines3 seeds the global generators. Put them back, and use one thread."""
    python_state, numpy_state = random.getstate(), np.random.get_state()  # noqa: NPY002
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with torch.random.fork_rng(devices=[]):
            yield
    finally:
        random.setstate(python_state)
        np.random.set_state(numpy_state)  # noqa: NPY002
        torch.set_num_threads(threads)


class _Algorithm:
    """Each call trains afresh, and stops at `most_episodes`: their updates cost far more than
    auctions do."""

    envs: int
    most_episodes: int
    activation: Any
    squashed: bool

    def build(self, env: _Batched, episodes: int, seed: int) -> Any:
        raise NotImplementedError

    def layers(self, model: Any) -> list[Any]:
        raise NotImplementedError

    def options(self, arena: Arena) -> dict[str, Any]:
        return env_options(arena)

    def learn(self, arena: Arena, start: Strategy | None) -> Strategy:
        affordable = arena.remaining * COPIES // (COPIES + 1) - _PROBE
        episodes = min(affordable, self.most_episodes) // self.envs * self.envs
        if episodes < 2 * self.envs:
            return Truthful()
        env = _Batched(arena, self.envs, self.options(arena))
        with _private_torch():
            model = self.build(env, episodes, int(arena.rng.integers(2**31)))
            model.set_logger(Logger(None, []))
            # The budget may run out sooner, in a game that can end before its last turn.
            cost = self.envs * (COPIES + 1) // COPIES
            model.learn(episodes * env.env.most_steps, lambda *_: arena.remaining >= cost)
        linear = [layer for layer in self.layers(model) if isinstance(layer, torch.nn.Linear)]
        weights = [layer.weight.detach().numpy().T.copy() for layer in linear]
        biases = [layer.bias.detach().numpy().copy() for layer in linear]
        controls, whitening = env.env.controls, env.env.whitening
        assert whitening is not None
        return NetworkPolicy(controls, whitening, weights, biases, self.activation, self.squashed)


class Ppo(_Algorithm):
    name, envs, most_episodes, activation, squashed = "ppo", 1_024, 2_000_000, "tanh", False

    def build(self, env: _Batched, episodes: int, seed: int) -> PPO:
        return PPO(
            "MlpPolicy",
            env,
            n_steps=env.env.most_steps,
            batch_size=1_024,
            n_epochs=2,
            gamma=1.0,
            gae_lambda=1.0,
            learning_rate=lambda left: min(1_000 / episodes, 3e-3) * left,
            policy_kwargs={"net_arch": {"pi": [128], "vf": []}, "log_std_init": -2.6},
            seed=seed,
            device="cpu",
        )

    def layers(self, model: PPO) -> list[Any]:
        return [*model.policy.mlp_extractor.policy_net, model.policy.action_net]


class Sac(_Algorithm):
    name, envs, most_episodes, activation, squashed = "sac", 64, 160_000, "relu", True

    def options(self, arena: Arena) -> dict[str, Any]:
        """Its critic must tell small actions apart, which many inputs or a wide reach hide."""
        reach = 1.0 if arena.seat.is_direct else 0.5
        return env_options(arena) | {"observe_type": False, "reach": reach}

    def build(self, env: _Batched, episodes: int, seed: int) -> SAC:
        model = SAC(
            "MlpPolicy",
            env,
            buffer_size=episodes * env.env.most_steps,
            learning_starts=0,
            batch_size=512,
            gamma=1.0,
            ent_coef="auto_0.1",
            target_entropy=-1.5 * env.action_space.shape[0],  # type: ignore[index]
            learning_rate=lambda left: 4e-3 * left + 1e-4,
            policy_kwargs={"net_arch": {"pi": [32, 32], "qf": [64, 64]}},
            seed=seed,
            device="cpu",
        )
        for layer, bias in ((model.actor.mu, 0.0), (model.actor.log_std, -2.0)):  # start truthful
            torch.nn.init.zeros_(layer.weight)  # type: ignore[arg-type, union-attr]
            torch.nn.init.constant_(layer.bias, bias)  # type: ignore[arg-type, union-attr]
        return model

    def layers(self, model: SAC) -> list[Any]:
        return [*model.actor.latent_pi, model.actor.mu]
