"""Stable-Baselines3's PPO bids for every plant with one shared network, through bm-env's own VecEnv.

python agents/sb3_ppo.py --scenario duopoly
"""

from dataclasses import dataclass
from typing import Any

import torch
import tyro
from numpy.typing import NDArray
from stable_baselines3 import PPO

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
    """Markets played at once. More make a scenario with few plants faster."""
    batch: int = 2400
    """Agent-steps in an update."""
    learning_rate: float = 3e-3
    """Adam's step size."""
    seed: int = 0
    """The same seed gives the same result."""


def main(settings: Settings) -> bm_env.Result:
    # To SB3, each plant of each copy is one environment, with rewards scaled to about 1.
    market = bm_env.balancing_v0.vector_env(settings.scenario, num_envs=settings.copies)
    envs = bm_env.sb3.vec_env(market)

    steps = max(2, settings.batch // envs.num_envs)
    model = PPO(
        "MlpPolicy",
        envs,
        n_steps=steps,
        batch_size=steps * envs.num_envs,  # a few large batches are much faster than SB3's many small ones
        n_epochs=4,
        gamma=0.0,  # a bid does not change later intervals
        learning_rate=settings.learning_rate,
        seed=settings.seed,
        device="cpu",
    )
    model.learn(settings.train * market.steps_per_day * market.num_agents)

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
