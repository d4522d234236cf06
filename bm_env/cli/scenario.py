"""`bm-env scenario`."""

from pathlib import Path
from typing import Literal

import pandas as pd

from bm_env.cli.terminal import say, show
from bm_env.core.files import check_vacant
from bm_env.core.units import INTERVAL_H
from bm_env.grid.forecast_errors import need_sigma_mw
from bm_env.grid.system import offer_mw, prepare
from bm_env.scenario.arrays import forecast_mw, membership, peak_res_share, zone_index
from bm_env.scenario.catalogue import BUILT_IN
from bm_env.scenario.model import SETTINGS_FILE, Scenario


def list_all() -> None:
    """List the built-in scenarios."""
    show(pd.DataFrame([(name, entry.summary) for name, entry in BUILT_IN.items()], columns=["name", "system"]))


def export(name: str, folder: Path, /, overwrite: bool = False) -> None:
    """Write a scenario as a folder of tables to edit.

    Args:
        name: A built-in scenario or a scenario folder.
        folder: The folder to write.
        overwrite: Replace a scenario in that folder.
    """
    Scenario.load(name).save(folder, overwrite)
    say(f"Wrote {folder}")


def check(folder: str, /) -> None:
    """Check a scenario's tables, schedule it, and show what each zone has to balance with.

    Args:
        folder: A scenario folder or a built-in scenario.
    """
    scenario = Scenario.load(folder)
    system = prepare(scenario, weibull=False)
    in_zone = membership(zone_index(scenario, scenario.plants.bus), len(scenario.zones))
    up_mw, down_mw = (offer_mw(system) @ in_zone).min((0, 1))
    curtailed_mwh = (forecast_mw(scenario) - system.schedule.site_mw).sum((1, 2)).mean() * INTERVAL_H
    zones = {
        "zone": scenario.zones,
        "plants": in_zone.sum(0),
        "capacity_mw": scenario.plants.max_mw.to_numpy() @ in_zone,
        "highest_sigma_of_need_mw": need_sigma_mw(system.errors).max((0, 1)),
        "least_up_offer_mw": up_mw,
        "least_down_offer_mw": down_mw,
    }
    show(pd.DataFrame(zones))
    say(
        f"{scenario.name} is valid. Wind and PV peak at {peak_res_share(scenario):.1%} of load, "
        f"and the schedule curtails {curtailed_mwh:,.0f} MWh a day."
    )


def build(name: Literal["italy"], /, sources: Path, out: Path, overwrite: bool = False) -> None:
    """Build a scenario from published data.

    Args:
        name: The scenario to build.
        sources: The folder that holds the source files.
        out: The folder to write.
        overwrite: Replace a scenario in that folder.
    """
    from bm_env.scenario.builders.italy import build_italy

    check_vacant(out, SETTINGS_FILE, overwrite)
    build_italy(sources).save(out, overwrite)
    say(f"Wrote {out}")
