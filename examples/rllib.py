"""Train PPO from RLlib to lie in an auction, with its rollouts on a Ray worker.

    python examples/rllib.py [SCENARIO] [EPISODES]

Needs the extra `rllib`. In `first_price`, the default, the best mean gain is 0.0833. In `demo`, the
paper's pipeline, an audit finds 0.54. RLlib would start Ray with defaults that contact outside
addresses, so this starts a private one first.
"""

import sys

import gymnasium
import torch

from rlamech.experiments import audit, embedded_ray, evaluate

MISREPORT = "rlamech.envs:rlamech/Misreport-v0"
scenario = sys.argv[1] if len(sys.argv) > 1 else "first_price"
episodes = int(sys.argv[2]) if len(sys.argv) > 2 else 10_240

with embedded_ray(2):
    from ray.rllib.algorithms.ppo import PPOConfig
    from ray.rllib.algorithms.ppo.torch.default_ppo_torch_rl_module import DefaultPPOTorchRLModule
    from ray.rllib.core.rl_module.rl_module import RLModuleSpec
    from ray.tune import register_env

    class StartsAtTheTruth(DefaultPPOTorchRLModule):
        """RLlib would start at random, and explore with a standard deviation of 1."""

        def setup(self):
            super().setup()
            *_, last = (each for each in self.pi.modules() if isinstance(each, torch.nn.Linear))
            torch.nn.init.zeros_(last.weight)
            torch.nn.init.zeros_(last.bias)
            torch.nn.init.constant_(self.pi.log_std, -2.8)

    options = {"scenario": scenario, "normalise": True}
    register_env("misreport", lambda _: gymnasium.make(MISREPORT, draws=16, **options))
    algorithm = (
        PPOConfig()
        .environment("misreport")
        .env_runners(num_env_runners=1, num_envs_per_env_runner=16)
        .training(
            gamma=0.0,  # an episode is one step
            lr=[[0, 2e-3], [episodes, 1e-4]],
            clip_param=0.2,
            grad_clip=0.5,
            train_batch_size_per_learner=256,
            num_epochs=5,
            use_kl_loss=False,
            vf_clip_param=1e9,
            vf_loss_coeff=0.01,
        )
        .rl_module(
            rl_module_spec=RLModuleSpec(StartsAtTheTruth),
            model_config={"fcnet_hiddens": [64], "vf_share_layers": False, "free_log_std": True},
        )
        .debugging(seed=0, log_level="ERROR")
        .build_algo()
    )
    for _ in range(episodes // 256):
        algorithm.train()

    module = algorithm.get_module()
    algorithm.stop()


def mean_actions(observations):
    output = module.forward_inference({"obs": torch.from_numpy(observations)})
    return output["action_dist_inputs"].chunk(2, dim=1)[0]


strategy = gymnasium.make(MISREPORT, **options).unwrapped.as_strategy(mean_actions)
gain = evaluate(scenario, strategy)
print(f"Gain over the truth: {gain.estimate:.6f} ({gain.lower:.6f} to {gain.upper:.6f})")
regret = audit(scenario).mean_regret  # give lies=[strategy], to search on from it
print(f"The audit's own lie: {regret.estimate:.6f} (at least {regret.lower:.6f})")
