"""The papers' protocol: learn for some days, freeze, and measure on others."""

import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bm_env.agents.catalogue import learner_name
from bm_env.agents.learner import Learner
from bm_env.agents.population import members_of, seeds, snapshot
from bm_env.agents.storage import load_policy
from bm_env.core.files import PathLike
from bm_env.core.units import Array
from bm_env.envs.engine import Seats
from bm_env.scenario.model import Scenario
from bm_env.studies.arena import Arena, Progress, quiet
from bm_env.studies.lineup import line_up
from bm_env.studies.plan import Plan, RunSettings
from bm_env.studies.result import Result, versions


def run(
    scenario: Scenario | PathLike = "italy",
    learner: str | type[Learner] = "roth-erev",
    *,
    params: Mapping[str, Any] | None = None,
    mix: Mapping[str, Any] | None = None,
    **settings: Any,
) -> Result:
    """Train a learner and evaluate it. `settings` are the flags of `bm-env run`, as keywords.

    `mix` gives other learners to some agents: {"zone:SARD": "ppo"}, or in place of the name a class,
    or a dictionary with `learner` and `params`, or with `policy`.
    """
    classes: list[type[Learner]] = []

    def plain(value: Any) -> Any:
        if isinstance(value, type) and issubclass(value, Learner):
            classes.append(value)
            return learner_name(value)
        if isinstance(value, Mapping):
            return {key: plain(item) for key, item in value.items()}
        return value.__fspath__() if hasattr(value, "__fspath__") else value

    own = {name: settings.pop(name) for name in list(settings) if name in RunSettings.model_fields}
    given = {**own, "learner": learner, "params": params or {}, "mix": mix or {}, "options": settings}
    return carry_out(Plan.parse(plain(given)), Scenario.load(scenario), classes=classes)


def evaluate(
    policy: Callable[[Array], Array] | Learner | PathLike,
    scenario: Scenario | PathLike = "italy",
    *,
    days: int | None = None,
    seed: int = 0,
    market: str = "balancing",
    **options: Any,
) -> Result:
    """Measure any policy as a run measures its own, on the same days for the same seed.

    `policy` is a function from observations [env, agent, feature] to levels [env, agent], a learner,
    or the path of a saved policy.
    """
    plan = Plan.parse({"market": market, "train": 0, "evaluate": days, "seed": seed, "options": options})
    arena, own_seed = Arena(market, Scenario.load(scenario), options), seeds(seed, 1)[0]
    if isinstance(policy, Learner):
        player = policy if policy.frozen else snapshot(policy, own_seed)
    elif callable(policy):
        player = Function(arena.sample.seats, policy)
    else:
        player = load_policy(policy, arena.sample.seats, own_seed)
    result = _play(plan.model_copy(update={"learner": learner_name(type(player))}), arena, player, quiet)
    return Result(result.summary, result.tables, result.scenario, None if callable(policy) else player)


class Function(Learner):
    """An outside policy."""

    def __init__(self, seats: Seats, function: Callable[[Array], Array]) -> None:
        super().__init__(seats)
        self._function, self.frozen = function, True

    def act(self, observations: Array, situations: Array) -> Array:
        return np.asarray(self._function(observations))


def carry_out(
    plan: Plan, scenario: Scenario, progress: Progress = quiet, classes: Sequence[type[Learner]] = ()
) -> Result:
    arena = Arena(plan.market, scenario, plan.options)
    return _play(plan, arena, line_up(plan, arena.sample, seeds(plan.seed, 1)[0], classes), progress)


def _play(plan: Plan, arena: Arena, learner: Learner, progress: Progress) -> Result:
    _, train_seed, evaluate_seed = seeds(plan.seed, 3)
    budget = max((member.learner.train_days for member in members_of(learner) if not member.learner.frozen), default=0)
    train_days = budget if plan.train is None else plan.train
    evaluate_days = plan.evaluate or arena.kind.evaluate_days
    arena.kind.recorder(arena.sample, evaluate_days)  # refuses too many days now, not after the training

    started = time.process_time()
    curve = arena.train(learner, train_days, train_seed, progress)
    timing = pd.DataFrame({"day": [train_days], "cpu_seconds": [time.process_time() - started]})
    learner.freeze()
    figures, tables = arena.evaluate(learner, evaluate_days, evaluate_seed, progress)
    settings = {
        "scenario": arena.scenario.name,
        **plan.model_dump(),
        "train": train_days,
        "evaluate": evaluate_days,
        "options": arena.options.model_dump(),
    }
    summary = {**figures, "settings": settings, "versions": versions()}
    return Result(summary, {**tables, "learning": curve, "timing": timing}, arena.scenario, learner)
