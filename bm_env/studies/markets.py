"""The markets that a run can play."""

from collections.abc import Callable
from typing import Any, NamedTuple

from bm_env.core.settings import Settings
from bm_env.envs.balancing.engine import BalancingEngine
from bm_env.envs.balancing.options import BalancingOptions
from bm_env.envs.engine import Engine
from bm_env.studies.balancing.recorder import BalancingRecorder
from bm_env.studies.balancing.report import balancing_sections
from bm_env.studies.page import Section
from bm_env.studies.recorder import Recorder


class MarketKind(NamedTuple):
    options: type[Settings]
    engine: Callable[..., Engine]
    recorder: type[Recorder]
    sections: Callable[[Any], list[Section]]  # of a result's report
    curves: tuple[str, ...]  # the figures whose learning curves are drawn
    evaluate_days: int


MARKETS = {
    "balancing": MarketKind(
        BalancingOptions,
        BalancingEngine,
        BalancingRecorder,
        balancing_sections,
        ("profit_eur_per_day", "up_price_eur_mwh", "down_price_eur_mwh"),
        evaluate_days=1000,
    ),
}
