"""Train PPO from Stable-Baselines3 to lie in an auction, and judge what it has learned.

    python examples/stable_baselines.py [SCENARIO] [EPISODES]

Needs the extra `rl`. In `first_price`, the default, the best mean gain is 0.0833. In `demo`, the
paper's pipeline, an audit finds 0.54.
"""

import sys

import gymnasium
from stable_baselines3 import PPO

from rlamech.experiments import audit, evaluate

MISREPORT = "rlamech.envs:rlamech/Misreport-v0"
scenario = sys.argv[1] if len(sys.argv) > 1 else "first_price"
episodes = int(sys.argv[2]) if len(sys.argv) > 2 else 20_480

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

strategy = env.unwrapped.as_strategy(model)
gain = evaluate(scenario, strategy)
print(f"Gain over the truth: {gain.estimate:.6f} ({gain.lower:.6f} to {gain.upper:.6f})")
regret = audit(scenario).mean_regret  # give lies=[strategy], to search on from it
print(f"The audit's own lie: {regret.estimate:.6f} (at least {regret.lower:.6f})")
