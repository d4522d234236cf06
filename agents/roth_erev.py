"""Every plant learns by Roth-Erev reinforcement; the propensities are then frozen and measured.

python agents/roth_erev.py --scenario italy --out runs/roth-erev
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import tyro

import bm_env


@dataclass
class Settings:
    scenario: str = "italy"
    """A built-in scenario or a folder."""
    train: int = 3000
    """Days of learning."""
    evaluate: int = 1000
    """Days played with the policy frozen."""
    variant: Literal["nicolaisen", "printed", "softmax"] = "nicolaisen"
    """The rule that updates the propensities."""
    recency: float = 0.1
    """The share of every propensity that a round wears away."""
    experimentation: float = 0.2
    """The weight that goes to the levels not played."""
    seed: int = 0
    """The same seed gives the same result."""
    out: Path | None = None
    """A new folder for the tables, the policy and the report."""


def main(settings: Settings) -> bm_env.Result:
    # One call trains, freezes and evaluates. `params` are the learner's; other keywords are the run's or the market's.
    result = bm_env.run(
        settings.scenario,
        "roth-erev",
        params={"variant": settings.variant, "recency": settings.recency, "experimentation": settings.experimentation},
        train=settings.train,
        evaluate=settings.evaluate,
        seed=settings.seed,
    )
    if settings.out is not None:
        result.save(settings.out)

    # The share of best-response profit that the plants leave unclaimed: 0 at an equilibrium.
    print(f"Nash gap: {result.summary['nash_gap']:.3f}")
    return result


if __name__ == "__main__":
    main(tyro.cli(Settings, description=__doc__))
