"""Learners in which each agent searches for its best reply to the others' last bids."""

from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from bm_env.agents import optimisers
from bm_env.agents.learner import Feedback, Learner
from bm_env.core import limits
from bm_env.core.settings import Settings
from bm_env.core.units import Array
from bm_env.envs.engine import Seats

_NEARER_COST_EUR = 1e-6  # most levels earn nothing; of equal ones the lowest is fittest, which leads to those that earn


class SearchParams(Settings):
    population: int = Field(default=12, ge=2)
    generations: int = Field(default=4, ge=1)  # per round: an agent scores population × generations candidates
    choose: Literal["fitness", "frequency"] = "fitness"


class Search(Learner):
    """Keeps a population of candidates per agent and situation. `evaluations` counts those scored, per agent."""

    Params = SearchParams
    train_days = 100
    _tabular = True
    optimiser: ClassVar[optimisers.Optimiser]

    def __init__(self, seats: Seats, seed: int = 0, **params: Any) -> None:
        super().__init__(seats, seed, **params)
        shape = (seats.num_situations, seats.num_agents, self.params.population, seats.num_slots)
        limits.check_memory("the populations", 8.0 * np.prod(shape, dtype=float), "lower population")
        self.genes = self.rng.random(shape)  # the fittest first
        self.evaluations = np.zeros((), np.int64)
        self._agents = np.arange(seats.num_agents)

    def _levels(self, genes: Array) -> Array:
        return np.asarray(np.minimum(genes * self.seats.num_levels, self.seats.num_levels - 1), np.int64)

    def act(self, observations: Array, situations: Array) -> Array:
        # A member drawn at random is a strategy drawn by its frequency in the population.
        member = (
            self.rng.integers(self.params.population, size=situations.shape) if self.params.choose == "frequency" else 0
        )
        levels = self._levels(self.genes[situations, self._agents, member])
        return levels if self.seats.action_shape else levels[..., 0]

    def learn(self, feedback: Feedback) -> None:
        rows, in_play = (feedback.situations, self._agents), feedback.in_play()
        before = self.genes[rows]
        profits = feedback.counterfactual_profits().reshape(*in_play.shape, -1)
        starts = np.arange(0, profits.size, self.seats.num_levels).reshape(-1, 1, self.seats.num_slots)

        def score(genes: Array) -> Array:
            self.evaluations += len(before) * genes.shape[1]
            return np.asarray((profits.take(starts + self._levels(genes)) - _NEARER_COST_EUR * genes).sum(2))

        genes, fitness = type(self).optimiser(
            before.reshape(-1, *before.shape[2:]), score, self.params.generations, self.rng
        )
        ranked = optimisers.pick(genes, np.argsort(-fitness, axis=1, kind="stable")).reshape(before.shape)
        self.genes[rows] = np.where(in_play[:, :, None], ranked, before)

    def state(self) -> dict[str, Array]:
        return {"genes": self.genes, "evaluations": self.evaluations}


class Genetic(Search):
    optimiser = optimisers.genetic


class Swarm(Search):
    optimiser = optimisers.particle_swarm


class MonteCarlo(Search):
    optimiser = optimisers.monte_carlo
