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


class SearchParams(Settings):
    population: int = Field(default=10, ge=2)
    generations: int = Field(default=2, ge=1)  # per round: an agent scores population × generations candidates
    choose: Literal["fitness", "frequency"] = "fitness"
    recall: int = Field(default=50, ge=1)  # frozen, it draws one of this many last replies


class Search(Learner):
    """Keeps a population of candidates per agent and situation. `evaluations` counts those scored, per agent.

    Best replies cycle, since any one set of bids can be undercut. The finished policy therefore mixes the last ones.
    """

    Params = SearchParams
    train_days = 150
    _tabular = True
    optimiser: ClassVar[optimisers.Optimiser]

    def __init__(self, seats: Seats, seed: int = 0, **params: Any) -> None:
        super().__init__(seats, seed, **params)
        shape = (seats.num_situations, seats.num_agents, self.params.population, seats.num_slots)
        limits.check_memory(
            "the populations",
            8.0 * np.prod(shape, dtype=float) * (1 + self.params.recall / shape[2]),
            "lower population or recall",
        )
        self.genes = self.rng.random(shape)  # the fittest first
        self.replies = np.repeat(self._levels(self.genes[:, :, :1]), self.params.recall, axis=2).astype(np.int16)
        self.rounds = np.zeros(shape[:2], np.int64)
        self.evaluations = np.zeros((), np.int64)
        self._agents = np.arange(seats.num_agents)

    def _levels(self, genes: Array) -> Array:
        return np.asarray(np.minimum(genes * self.seats.num_levels, self.seats.num_levels - 1), np.int64)

    def _reply(self, situations: Array) -> Array:
        # A member drawn at random is a strategy drawn by its frequency in the population.
        members = self.params.population if self.params.choose == "frequency" else 1
        return self._levels(self.genes[situations, self._agents, self.rng.integers(members, size=situations.shape)])

    def act(self, observations: Array, situations: Array) -> Array:
        rounds = self.rounds[situations, self._agents]
        recalled = (
            self.rng.integers(rounds.clip(1, self.params.recall)) if self.frozen else (rounds - 1) % self.params.recall
        )
        levels: Array = self.replies[situations, self._agents, recalled].astype(np.int64)
        return levels if self.seats.action_shape else levels[..., 0]

    def learn(self, feedback: Feedback) -> None:
        rows, in_play = (feedback.situations, self._agents), feedback.in_play()
        before = self.genes[rows]
        profits = feedback.counterfactual_profits().reshape(*in_play.shape, -1)
        starts = np.arange(0, profits.size, self.seats.num_levels).reshape(-1, 1, self.seats.num_slots)

        def score(genes: Array) -> Array:
            self.evaluations += len(before) * genes.shape[1]
            return np.asarray(profits.take(starts + self._levels(genes)).sum(2))

        genes, fitness = type(self).optimiser(
            before.reshape(-1, *before.shape[2:]), score, self.params.generations, self.rng
        )
        ranked = optimisers.pick(genes, np.argsort(-fitness, axis=1, kind="stable")).reshape(before.shape)
        self.genes[rows] = np.where(in_play[:, :, None], ranked, before)
        self.replies[(*rows, self.rounds[rows] % self.params.recall)] = self._reply(feedback.situations)
        self.rounds[rows] += 1

    def state(self) -> dict[str, Array]:
        return {"replies": self.replies, "rounds": self.rounds, "evaluations": self.evaluations}


class Genetic(Search):
    optimiser = optimisers.genetic


class Swarm(Search):
    optimiser = optimisers.particle_swarm


class MonteCarlo(Search):
    optimiser = optimisers.monte_carlo
