"""The user's cache folder, for what is slow to make and can always be made again."""

import contextlib
import os
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import platformdirs

from bm_env.core.files import new_file
from bm_env.core.units import Array

_KEPT = 64


def cache_folder() -> Path:
    return Path(os.environ.get("BM_ENV_CACHE") or platformdirs.user_cache_dir("bm-env"))


def cached_arrays(key: str, make: Callable[[], Sequence[Array]]) -> list[Array]:
    """The arrays stored under `key`, made first if they are absent or damaged."""
    path = cache_folder() / "arrays" / f"{key}.npz"
    with contextlib.suppress(Exception), np.load(path) as stored:  # damage shows as many kinds of error
        return [stored[name] for name in stored.files]
    arrays = list(make())
    with contextlib.suppress(OSError):  # a full or read-only cache only costs time
        with new_file(path) as draft:
            np.savez(draft, *arrays)
        for old in sorted(path.parent.glob("[!.]*.npz"), key=lambda file: file.stat().st_mtime)[:-_KEPT]:
            old.unlink()
    return arrays
