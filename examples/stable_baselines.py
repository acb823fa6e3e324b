"""Train PPO from Stable-Baselines3 to bid in a first-price auction.

Needs the extra `rl`.
"""

import gymnasium
from stable_baselines3 import PPO

env = gymnasium.make("rlamech.envs:rlamech/Misreport-v0", scenario="first_price")
model = PPO("MlpPolicy", env, n_steps=512, gamma=0.0, policy_kwargs={"log_std_init": -1.5}, seed=0)
model.learn(8_192)

many = gymnasium.make_vec("rlamech.envs:rlamech/Misreport-v0", 100_000, scenario="first_price")
observations, _ = many.reset(seed=1)
actions, _ = model.predict(observations, deterministic=True)
print(f"Gain over the truth: {many.step(actions)[1].mean():.4f} (the best possible is 0.0833)")
