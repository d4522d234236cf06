"""TorchRL's PPO bids for every plant with one shared network, through its PettingZoo wrapper.

python agents/torchrl_ppo.py --scenario duopoly
"""

from dataclasses import dataclass
from typing import Any

import torch
import tyro
from numpy.typing import NDArray
from tensordict.nn import TensorDictModule
from torch.distributions import Categorical
from torchrl.envs import ExplorationType, PettingZooWrapper, set_exploration_type
from torchrl.modules import MLP, ProbabilisticActor
from torchrl.objectives import ClipPPOLoss

import bm_env


@dataclass
class Settings:
    scenario: str = "italy"
    """A built-in scenario or a folder."""
    train: int = 60
    """Days of learning, with an update after each."""
    evaluate: int = 200
    """Days played with the policy frozen."""
    epochs: int = 8
    """Gradient steps in an update."""
    learning_rate: float = 3e-3
    """Adam's step size."""
    seed: int = 0
    """The same seed gives the same result."""


def main(settings: Settings) -> bm_env.Result:
    torch.manual_seed(settings.seed)

    # TorchRL stacks plant_0, plant_1, … into one group, "plant", whose tensors are [..., agent, ...].
    market = bm_env.balancing_v0.parallel_env(settings.scenario)
    env = PettingZooWrapper(market, categorical_actions=True, seed=settings.seed)
    seats = bm_env.balancing_v0.vector_env(settings.scenario, num_envs=1).seats
    reward_scale_eur = torch.tensor(seats.reward_scale_eur, dtype=torch.float32)[:, None]

    # Both networks see one plant's observation at a time, so all plants share them.
    features = len(seats.feature_names)
    logits = MLP(features, seats.num_levels, num_cells=[64, 64])
    actor = ProbabilisticActor(
        TensorDictModule(logits, [("plant", "observation")], [("plant", "logits")]),
        in_keys={"logits": ("plant", "logits")},
        out_keys=[("plant", "action")],
        distribution_class=Categorical,
        return_log_prob=True,
    )
    critic = TensorDictModule(MLP(features, 1, num_cells=[64, 64]), [("plant", "observation")], [("plant", "value")])

    loss = ClipPPOLoss(actor, critic, entropy_bonus=False)
    loss.set_keys(
        action=("plant", "action"),
        sample_log_prob=("plant", "action_log_prob"),
        value=("plant", "value"),
        value_target=("plant", "target"),
        advantage=("plant", "advantage"),
    )
    optimiser = torch.optim.Adam(loss.parameters(), settings.learning_rate)

    for _ in range(settings.train):
        with torch.no_grad(), set_exploration_type(ExplorationType.RANDOM):
            day = env.rollout(96, actor)
            # A bid does not change later intervals, so its return is its own reward, and no GAE is needed.
            day["plant", "target"] = day["next", "plant", "reward"] / reward_scale_eur
            day["plant", "advantage"] = day["plant", "target"] - critic(day)["plant", "value"]
        for _ in range(settings.epochs):
            losses = loss(day)
            optimiser.zero_grad()
            (losses["loss_objective"] + losses["loss_critic"]).backward()
            optimiser.step()

    @torch.no_grad()
    def policy(observations: NDArray[Any]) -> NDArray[Any]:
        """[env, agent, feature] to [env, agent]. It samples, since an equilibrium may need mixed bids."""
        levels: torch.Tensor = Categorical(logits=logits(torch.tensor(observations))).sample()
        return levels.numpy()

    result = bm_env.evaluate(policy, settings.scenario, days=settings.evaluate, seed=settings.seed)
    print(f"Nash gap: {result.summary['nash_gap']:.3f}")
    return result


if __name__ == "__main__":
    torch.set_num_threads(1)  # a network this small gains nothing from more
    main(tyro.cli(Settings, description=__doc__))
