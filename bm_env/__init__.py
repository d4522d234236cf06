"""Fast, exact reinforcement-learning environments for electricity markets.

The names in `__all__` are public. The subpackages are private, and may change in any release.
"""

from importlib.metadata import version

from bm_env import balancing_v0
from bm_env.core.errors import InputError
from bm_env.scenario.model import Scenario

__all__ = ["InputError", "Scenario", "balancing_v0"]
__version__ = version("bm-env")
