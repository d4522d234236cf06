"""Stable-Baselines3's PPO through SuperSuit, as for any PettingZoo environment. sb3_ppo.py is the direct way.

python agents/sb3_supersuit.py --scenario duopoly
"""

from dataclasses import dataclass
from typing import Any

import supersuit
import torch
import tyro
from numpy.typing import NDArray
from stable_baselines3 import PPO
from stable_baselines3.common.utils import set_random_seed
from stable_baselines3.common.vec_env import VecNormalize

import bm_env


@dataclass
class Settings:
    scenario: str = "italy"
    """A built-in scenario or a folder."""
    train: int = 160
    """Days of learning, summed over the copies."""
    evaluate: int = 200
    """Days played with the policy frozen."""
    copies: int = 1
    """Markets played at once."""
    batch: int = 2400
    """Agent-steps in an update."""
    learning_rate: float = 3e-3
    """Adam's step size."""
    seed: int = 0
    """The same seed gives the same result."""


def main(settings: Settings) -> bm_env.Result:
    # SuperSuit makes each plant one environment, and then copies the market.
    market = bm_env.balancing_v0.parallel_env(settings.scenario)
    plants = supersuit.pettingzoo_env_to_vec_env_v1(market)
    envs = supersuit.concat_vec_envs_v1(plants, settings.copies, base_class="stable_baselines3")

    # PPO(seed=...) calls a method that SuperSuit lacks, so seed the markets and the generators here.
    envs.venv.reset(seed=settings.seed)
    set_random_seed(settings.seed)

    steps = max(2, settings.batch // envs.num_envs)
    model = PPO(
        "MlpPolicy",
        VecNormalize(envs, norm_obs=False, gamma=0.0),  # rewards come in euros; observations are already scaled
        n_steps=steps,
        batch_size=steps * envs.num_envs,
        n_epochs=4,
        gamma=0.0,  # a bid does not change later intervals
        learning_rate=settings.learning_rate,
        device="cpu",
    )
    model.learn(settings.train * 96 * market.max_num_agents)

    def policy(observations: NDArray[Any]) -> NDArray[Any]:
        """[env, agent, feature] to [env, agent]. It samples, since an equilibrium may need mixed bids."""
        levels, _ = model.predict(observations.reshape(-1, observations.shape[-1]))
        return levels.reshape(observations.shape[:2])

    result = bm_env.evaluate(policy, settings.scenario, days=settings.evaluate, seed=settings.seed)
    print(f"Nash gap: {result.summary['nash_gap']:.3f}")
    return result


if __name__ == "__main__":
    torch.set_num_threads(1)  # a network this small gains nothing from more
    main(tyro.cli(Settings, description=__doc__))
