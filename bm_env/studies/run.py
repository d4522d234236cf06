"""The papers' protocol: learn for some days, freeze, and measure on others."""

import time
from collections.abc import Callable, Mapping
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from bm_env.agents.catalogue import learner_class, learner_name
from bm_env.agents.learner import Learner
from bm_env.agents.play import play
from bm_env.agents.population import members_of, seeds
from bm_env.agents.storage import load_policy
from bm_env.core.errors import InputError, unknown
from bm_env.core.files import PathLike
from bm_env.envs.engine import Engine
from bm_env.scenario.model import Scenario
from bm_env.studies.markets import MARKETS, MarketKind
from bm_env.studies.plan import Plan, RunSettings
from bm_env.studies.recorder import Tables
from bm_env.studies.result import Result, versions

Progress = Callable[[str, int, int], None]  # the stage, days done, days in all

_CURVE_POINTS = 200  # however long the training
_BATCH_AGENTS = 20_000  # agents of all copies in one evaluation step: few enough for the cache


def quiet(stage: str, done: int, total: int) -> None:
    pass


def run(
    scenario: Scenario | PathLike = "italy",
    learner: str | type[Learner] = "roth-erev",
    *,
    params: Mapping[str, Any] | None = None,
    **settings: Any,
) -> Result:
    """Train a learner and evaluate it. `settings` are the flags of `bm-env run`, as keywords."""
    kind = learner_class(learner)
    own = {name: settings.pop(name) for name in list(settings) if name in RunSettings.model_fields}
    if own.get("policy") is not None:
        own["policy"] = str(own["policy"])
    plan = Plan.parse({**own, "learner": learner_name(kind), "params": params or {}, "options": settings})
    return carry_out(plan, Scenario.load(scenario), kind=kind)


def market_kind(name: str) -> MarketKind:
    if name not in MARKETS:
        raise InputError(unknown("market", name, MARKETS))
    return MARKETS[name]


class Arena:
    """One market with its options, in which policies are trained and evaluated."""

    def __init__(self, market: str, scenario: Scenario, options: Mapping[str, Any]) -> None:
        self.kind, self.scenario = market_kind(market), scenario
        self.options = self.kind.options.parse(options, what="option")
        self.sample = self.engine(1)

    def engine(self, copies: int) -> Engine:
        return self.kind.engine(self.scenario, self.options, copies)

    def train(self, learner: Learner, days: int, seed: int, progress: Progress) -> pd.DataFrame:
        """Learn for at least `days` days. Returns the learning curve: means over spans of days."""
        engine = self.engine(max(1, min(learner.copies, days)))
        rounds = -(-days // engine.num_envs)
        span, steps = -(-rounds // _CURVE_POINTS), play(engine, learner, seed)
        points = []
        for first in range(0, rounds, max(span, 1)):
            count, sums = min(span, rounds - first), dict[str, float]()
            for done in range(first + 1, first + count + 1):
                for _ in islice(steps, engine.steps_per_day):
                    pass
                for name, values in self.kind.recorder.day_totals(engine).items():
                    sums[name] = sums.get(name, 0.0) + values.mean() / count
                progress("Learning", done * engine.num_envs, rounds * engine.num_envs)
            points.append({"day": (first + count) * engine.num_envs, **sums})
        if not points:
            return pd.DataFrame({"day": np.zeros(0, np.int64)})
        totals = pd.DataFrame(points)
        return pd.concat([totals.day, self.kind.recorder.headline(totals)], axis=1)

    def evaluate(self, policy: Learner, days: int, seed: int, progress: Progress) -> tuple[dict[str, Any], Tables]:
        """The figures and tables of `days` days of a frozen policy."""
        rounds = -(-days * self.sample.num_agents // _BATCH_AGENTS)
        engine = self.engine(-(-days // rounds))
        recorder, steps, totals = self.kind.recorder(engine, days), play(engine, policy, seed), []
        for first in range(0, days, engine.num_envs):
            live = min(engine.num_envs, days - first)
            for feedback in islice(steps, engine.steps_per_day):
                recorder.after_step(feedback, live)
            recorder.after_day(live)
            totals.append(pd.DataFrame(recorder.day_totals(engine))[:live])
            progress("Evaluating", first + live, days)
        by_day = pd.concat(totals, ignore_index=True)
        figures = recorder.headline(by_day.mean().to_frame().T).iloc[0].to_dict()
        more, tables = recorder.finish()
        each_day = recorder.headline(by_day).rename(columns=lambda name: name.removesuffix("_per_day"))
        tables["days"] = each_day.rename_axis("day").reset_index()
        tables["agents"]["learner"] = ""
        for member, index in members_of(policy):
            tables["agents"].loc[index, "learner"] = learner_name(type(member))
        return {**figures, **more}, tables


def carry_out(plan: Plan, scenario: Scenario, progress: Progress = quiet, kind: type[Learner] | None = None) -> Result:
    arena = Arena(plan.market, scenario, plan.options)
    learner_seed, train_seed, evaluate_seed = seeds(plan.seed, 3)
    kind = kind or learner_class(plan.learner)
    if plan.policy is None:
        learner = kind(arena.sample.seats, learner_seed, **plan.params)
    else:
        learner = load_policy(plan.policy, arena.sample.seats, learner_seed, trusted=[kind])
    budget = max((member.train_days for member, _ in members_of(learner) if not member.frozen), default=0)
    train_days = budget if plan.train is None else plan.train
    evaluate_days = plan.evaluate or arena.kind.evaluate_days
    arena.kind.recorder(arena.sample, evaluate_days)  # refuses too many days now, not after the training

    started = time.process_time()
    curve = arena.train(learner, train_days, train_seed, progress)
    timing = pd.DataFrame({"day": [train_days], "cpu_seconds": [time.process_time() - started]})
    learner.freeze()
    figures, tables = arena.evaluate(learner, evaluate_days, evaluate_seed, progress)
    settings = {
        "scenario": scenario.name,
        **plan.model_dump(),
        "train": train_days,
        "evaluate": evaluate_days,
        "options": arena.options.model_dump(),
    }
    summary = {**figures, "settings": settings, "versions": versions()}
    return Result(summary, {**tables, "learning": curve, "timing": timing}, scenario, learner)
