"""Tests keep their schedules in the repository, and leave the user's cache alone."""

import os
from pathlib import Path

if not os.environ.get("BM_ENV_CACHE"):
    os.environ["BM_ENV_CACHE"] = str(Path(__file__).resolve().parents[1] / ".pytest_cache" / "bm-env")
