"""A learner of your own: copy this file, and replace the rule in `Bandit`.

python agents/template.py --scenario duopoly
bm-env run duopoly --learner agents.template:Bandit
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import tyro
from numpy.typing import NDArray
from pydantic import Field

import bm_env


class Bandit(bm_env.Learner):
    """Each plant mostly plays the level that has lately earned it most. Arrays are [env, agent, ...]."""

    class Params(bm_env.Learner.Params):  # type: ignore[misc, valid-type]
        """Checked, available as `self.params`, and saved with the policy."""

        exploration: float = Field(default=0.2, ge=0, le=1)
        step_size: float = Field(default=0.1, gt=0, le=1)

    train_days = 300  # unless a run asks for another number

    def __init__(self, seats: bm_env.Seats, seed: int = 0, **params: Any) -> None:
        super().__init__(seats, seed, **params)
        if seats.action_shape:
            raise bm_env.InputError("Bandit chooses one level per agent, and this market asks for several")
        # In a mixed population `seats` holds only this learner's plants, and so does every array.
        self.agents = np.arange(seats.num_agents)
        self.direction = seats.feature_names.index("direction")
        self.value_eur = np.zeros((seats.num_agents, 2, seats.num_levels))  # [agent, upward or not, level]

    def side(self, observations: NDArray[Any]) -> NDArray[Any]:
        """The row of the table. For a row per interval as well, use `situations` and `seats.num_situations`."""
        return (observations[..., self.direction] > 0).astype(int)

    def act(self, observations: NDArray[Any], situations: NDArray[Any]) -> NDArray[Any]:
        best: NDArray[Any] = self.value_eur.argmax(-1)[self.agents, self.side(observations)]
        if self.frozen:
            return best
        # Draw only from `self.rng`, so that a seed repeats.
        explores = self.rng.random(best.shape) < self.params.exploration
        return np.where(explores, self.rng.integers(self.seats.num_levels, size=best.shape), best)

    def learn(self, feedback: bm_env.Feedback) -> None:
        # `feedback.counterfactual_profits()` would also tell what every other level had earned.
        for side, levels, profit_eur in zip(
            self.side(feedback.observations), feedback.levels, feedback.rewards, strict=True
        ):
            played = self.agents, side, levels
            self.value_eur[played] += self.params.step_size * (profit_eur - self.value_eur[played])

    def state(self) -> dict[str, NDArray[Any]]:
        """What a policy file holds. Loading copies it back into these same arrays."""
        return {"value_eur": self.value_eur}


@dataclass
class Settings:
    scenario: str = "italy"
    """A built-in scenario or a folder."""
    train: int = Bandit.train_days
    """Days of learning."""
    evaluate: int = 200
    """Days played with the policy frozen."""
    exploration: float = 0.2
    """The share of bids drawn at random while learning."""
    seed: int = 0
    """The same seed gives the same result."""


def main(settings: Settings) -> bm_env.Result:
    result = bm_env.run(
        settings.scenario,
        Bandit,
        params={"exploration": settings.exploration},
        train=settings.train,
        evaluate=settings.evaluate,
        seed=settings.seed,
    )
    print(f"Nash gap: {result.summary['nash_gap']:.3f}")
    return result


if __name__ == "__main__":
    main(tyro.cli(Settings, description=__doc__))
