"""A scenario made ready to balance: its network, its schedule and its forecast errors."""

import hashlib
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bm_env.core.cache import cached_arrays
from bm_env.core.units import Array
from bm_env.grid.forecast_errors import Errors, error_model, need_sigma_mw
from bm_env.grid.network import Network
from bm_env.grid.schedule import Schedule, make_schedule
from bm_env.scenario.arrays import forecast_mw
from bm_env.scenario.model import Scenario, digest

_SCHEDULER = ("grid/schedule.py", "grid/opf.py", "grid/network.py", "core/lp.py", "scenario/arrays.py")


class System(NamedTuple):
    scenario: Scenario
    network: Network
    schedule: Schedule
    errors: Errors


def prepare(scenario: Scenario, weibull: bool) -> System:
    """Schedule the scenario, or read the schedule that this code once made for an equal one."""
    network = Network(scenario)
    sigma_mw = need_sigma_mw(error_model(scenario, forecast_mw(scenario), weibull))
    key = hashlib.sha256(digest(scenario).encode() + sigma_mw.round(6).tobytes() + _scheduler_source()).hexdigest()
    schedule = Schedule(*cached_arrays(key, lambda: make_schedule(scenario, network, sigma_mw)))
    return System(scenario, network, schedule, error_model(scenario, schedule.site_mw, weibull))


@cache
def _scheduler_source() -> bytes:
    return b"".join((Path(__file__).parents[1] / name).read_bytes() for name in _SCHEDULER)


def offer_mw(system: System) -> Array:
    """[day, interval, side, plant]: how far each plant can move from its schedule in one interval."""
    plants, schedule = system.scenario.plants, system.schedule
    room = plants.max_mw.to_numpy() - schedule.output_mw, schedule.output_mw - plants.min_mw.to_numpy()
    available = schedule.on | plants.fast_start.to_numpy()
    mw = np.minimum(np.stack(room, axis=2), plants.ramp_mw.to_numpy()) * available[:, :, None]
    return np.where(mw > 1e-6, mw, 0.0)  # less is the solver's rounding
