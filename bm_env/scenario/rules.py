"""The settings of `scenario.toml`. `docs/scenarios.md` gives their meaning."""

from pydantic import Field

from bm_env.core import limits
from bm_env.core.settings import Settings


class MarketRules(Settings):
    levels: int = Field(default=50, ge=2, le=limits.LEVELS)
    max_up_markup: float = Field(default=10.0, ge=1, le=1000)
    min_down_markup: float = Field(default=0.0, ge=-1000, le=1)
    price_cap_eur_mwh: float = Field(default=4000.0, gt=0, le=1e6)
    price_floor_eur_mwh: float = Field(default=-500.0, ge=-1e6, le=0)


class ErrorRules(Settings):
    load_sigma: float = Field(default=0.10, ge=0, le=1)
    wind_sigma: float = Field(default=0.10, ge=0, le=1)
    pv_sigma: float = Field(default=0.08, ge=0, le=1)


class ScheduleRules(Settings):
    headroom_sigmas: float = Field(default=3.0, ge=0, le=100)
    line_margin: float = Field(default=0.3, ge=0, lt=1)


class Rules(Settings):
    name: str = "custom"
    description: str = ""
    market: MarketRules = MarketRules()
    errors: ErrorRules = ErrorRules()
    schedule: ScheduleRules = ScheduleRules()
    fuel_eur_mwh: dict[str, float] = Field(default_factory=dict)
