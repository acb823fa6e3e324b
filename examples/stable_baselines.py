"""Train PPO from Stable-Baselines3 to lie in an auction.

    python examples/stable_baselines.py [SCENARIO] [EPISODES]

Needs the extra `rl`. In `first_price`, the default, the best mean gain is 0.0833. In `demo`, the
paper's pipeline, an audit finds 0.54.
"""

import sys

import gymnasium
import numpy as np
from stable_baselines3 import PPO

MISREPORT = "rlamech.envs:rlamech/Misreport-v0"
scenario = sys.argv[1] if len(sys.argv) > 1 else "first_price"
episodes = int(sys.argv[2]) if len(sys.argv) > 2 else 10_240

env = gymnasium.make(MISREPORT, scenario=scenario, normalise=True, draws=16)
model = PPO(
    "MlpPolicy",
    env,
    n_steps=512,
    batch_size=128,
    n_epochs=5,
    gamma=0.0,  # an episode is one step
    learning_rate=lambda left: 2e-3 * left,
    policy_kwargs={"net_arch": {"pi": [64], "vf": [64, 64]}, "log_std_init": -2.8},
    seed=0,
)
model.learn(episodes)

many = gymnasium.make_vec(MISREPORT, 1_000, scenario=scenario, normalise=True)
observations, gains = many.reset(seed=1)[0], []
for _ in range(100):
    observations, rewards, *_ = many.step(model.predict(observations, deterministic=True)[0])
    gains.append(rewards.mean())
print(f"Gain over the truth: {np.mean(gains):.4f}")
