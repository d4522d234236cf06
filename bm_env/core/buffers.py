"""Large output arrays without the cost of fresh memory."""

import sys
import sysconfig
from typing import Any

import numpy as np

from bm_env.core.units import Array

_KEPT = 3
_COUNTS_ARE_EXACT = sys.implementation.name == "cpython" and not sysconfig.get_config_var("Py_GIL_DISABLED")


class Recycler:
    """Hands out arrays of one shape, using one again only when nothing refers to it or to a view of it.

    The system maps a large new array page by page, which takes as long as a whole vector step.
    """

    def __init__(self, shape: tuple[int, ...], dtype: Any) -> None:
        self._form = shape, dtype
        self._arrays: list[Array] = [np.empty(0)]  # never handed out, so its count is that of an unused array

    def __reduce__(self) -> tuple[Any, ...]:
        return Recycler, self._form

    def take(self) -> Array:
        unused, *counts = map(sys.getrefcount, self._arrays)
        if _COUNTS_ARE_EXACT and unused in counts:
            return self._arrays[1 + counts.index(unused)].view()
        self._arrays[1:] = [np.empty(*self._form), *self._arrays[1:_KEPT]]
        return self._arrays[1].view()
