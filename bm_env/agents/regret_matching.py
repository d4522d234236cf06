"""Regret matching+, the near-equilibrium reference: it sees what every level would have earned."""

from typing import Any

from bm_env.agents import tables
from bm_env.agents.learner import Feedback, Learner
from bm_env.core.kernel import kernel, reduction
from bm_env.core.units import Array
from bm_env.envs.engine import Seats


class RegretMatching(Learner):
    """Plays levels in proportion to their regret. Frozen, it plays its average, weighted by day."""

    def __init__(self, seats: Seats, seed: int = 0, **params: Any) -> None:
        super().__init__(seats, seed, **params)
        self.regrets, self.average = tables.new_table(seats, 0.0), tables.new_table(seats, 0.0)
        self._day = 1.0

    def act(self, observations: Array, situations: Array) -> Array:
        return tables.sample(self.seats, self.average if self.frozen else self.regrets, situations, self.rng)

    def learn(self, feedback: Feedback) -> None:
        in_play = feedback.in_play()
        profits = feedback.counterfactual_profits().reshape(*in_play.shape, -1)
        _update(self.regrets, self.average, feedback.situations, in_play, profits, self._day)
        self._day += feedback.day_ended

    def state(self) -> dict[str, Array]:
        return {"average": self.average}


@reduction
def _sums(regret: Array, profit: Array) -> tuple[float, float, float, float]:
    weight = weighted = plain = size = 0.0
    for level in range(len(regret)):
        weight += regret[level]
        weighted += regret[level] * profit[level]
        plain += profit[level]
        size += abs(profit[level])
    return weight, weighted, plain, size


@kernel
def _update(regrets: Array, average: Array, situations: Array, in_play: Array, profits: Array, day: float) -> None:
    envs, agents, slots = in_play.shape
    for env in range(envs):
        for agent in range(agents):
            for slot in range(slots):
                if not in_play[env, agent, slot]:
                    continue
                regret, profit = regrets[situations[env, agent], agent, slot], profits[env, agent, slot]
                weight, weighted, plain, size = _sums(regret, profit)
                if weight > 0:
                    played, share = average[situations[env, agent], agent, slot], day / weight
                    for level in range(len(regret)):
                        played[level] += share * regret[level]
                if size > 0:
                    expected = weighted / weight if weight > 0 else plain / len(regret)
                    for level in range(len(regret)):
                        regret[level] = max(regret[level] + profit[level] - expected, 0.0)
