"""Large output arrays without the cost of fresh memory."""

import sys
import sysconfig
from collections.abc import Sequence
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


class NamedRows:
    """Gives an array's rows by name. Making a view per row is slow, so a set that nobody holds is filled again."""

    def __init__(self, names: Sequence[str]) -> None:
        self._names = names
        self._sets: list[tuple[Array, dict[str, Array], list[int]]] = []

    def __reduce__(self) -> tuple[Any, ...]:
        return NamedRows, (self._names,)

    def __call__(self, values: Array) -> dict[str, Array]:
        for kept in self._sets:
            if _COUNTS_ARE_EXACT and _references(kept[1]) == kept[2]:
                kept[0][...] = values
                return kept[1].copy()
        array = values.copy()
        rows = dict(zip(self._names, array, strict=True))
        self._sets = [(array, rows, []), *self._sets[: _KEPT - 1]]
        del array
        self._sets[0][2].extend(_references(rows))
        return rows.copy()


def _references(rows: dict[str, Array]) -> list[int]:
    """To all the rows, and to their array, which is what a view of a row refers to."""
    return [sum(map(sys.getrefcount, rows.values())), sys.getrefcount(next(iter(rows.values())).base)]
