"""Train PPO from RLlib to bid in a first-price auction.

Needs the extra `rllib`. RLlib would start Ray with defaults that contact outside addresses, so
this starts a private one first.
"""

import gymnasium
import torch

from rlamech.experiments import embedded_ray

MISREPORT = "rlamech.envs:rlamech/Misreport-v0"

with embedded_ray(1):
    from ray.rllib.algorithms.ppo import PPOConfig
    from ray.tune import register_env

    register_env("first_price", lambda _: gymnasium.make(MISREPORT, scenario="first_price"))
    algorithm = (
        PPOConfig()
        .environment("first_price")
        .env_runners(num_env_runners=0)
        .training(
            gamma=0.0, lr=5e-3, train_batch_size_per_learner=512, num_epochs=10, use_kl_loss=False
        )
        .rl_module(model_config={"fcnet_hiddens": [32], "free_log_std": True})
        .debugging(seed=0, log_level="ERROR")
        .build_algo()
    )
    for _ in range(7):
        algorithm.train()

    many = gymnasium.make_vec(MISREPORT, 100_000, scenario="first_price")
    observations, _ = many.reset(seed=1)
    output = algorithm.get_module().forward_inference({"obs": torch.from_numpy(observations)})
    actions = output["action_dist_inputs"][:, :1].detach().numpy()  # the means
    algorithm.stop()
print(f"Gain over the truth: {many.step(actions)[1].mean():.4f} (the best possible is 0.0833)")
