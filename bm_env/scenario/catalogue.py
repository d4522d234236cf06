"""The scenarios that have a name."""

import os
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import NamedTuple

from bm_env.core.errors import InputError, unknown
from bm_env.core.files import PathLike
from bm_env.scenario.builtin import duopoly, italy
from bm_env.scenario.model import SETTINGS_FILE, Scenario, read_folder


class Entry(NamedTuple):
    make: Callable[[], Scenario]
    summary: str


BUILT_IN = {
    "italy": Entry(cache(italy), "Six zones and 20 regional buses on 15 February 2023"),
    "duopoly": Entry(cache(duopoly), "Two equal plants and a constant need, with a known equilibrium"),
}


def find(source: PathLike) -> Scenario:
    """The built-in scenario of that name, or else the one at that path."""
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"scenario must be a name, a folder or a Scenario, not {type(source).__name__}")
    path = Path(source)
    if isinstance(source, str) and source in BUILT_IN:
        if (path / SETTINGS_FILE).exists():
            raise InputError(
                f"{source!r} is both a built-in scenario and a folder here; write ./{source} for the folder, "
                "or rename it"
            )
        return BUILT_IN[source].make()
    if path.is_dir():
        return read_folder(path)
    if path.name == SETTINGS_FILE:
        return read_folder(path.parent)
    raise InputError(f"there is no folder {str(path)!r}, and it is an {unknown('scenario', str(path), BUILT_IN)}")
