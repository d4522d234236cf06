"""The settings of one run."""

from typing import Any

from pydantic import Field

from bm_env.core.settings import Settings


class RunSettings(Settings):
    market: str = "balancing"
    """The market to play."""
    learner: str = "roth-erev"
    """A built-in learner, or your own as module:Class."""
    train: int | None = Field(default=None, ge=0)
    """Days of learning. By default, the learner's own budget."""
    evaluate: int | None = Field(default=None, ge=1)
    """Days played with the policy frozen, from which all figures come. By default 1,000 for balancing."""
    seed: int = Field(default=0, ge=0)
    """The same seed gives the same result."""
    policy: str | None = None
    """A saved policy or a run's folder, which plays frozen in place of a new learner."""


class Plan(RunSettings):
    params: dict[str, Any] = Field(default_factory=dict)  # the learner's
    options: dict[str, Any] = Field(default_factory=dict)  # the market's
