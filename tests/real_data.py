"""Where the published source files are, and a marker for the tests that read them."""

import os
from pathlib import Path

import pytest

SOURCES = Path(__file__).resolve().parents[2] / "shared" / "data"

needs_real_data = pytest.mark.skipif(
    not SOURCES.is_dir() and "CI" not in os.environ,
    reason=f"the published source files are not in {SOURCES}; docs/italy.md lists them",
)
