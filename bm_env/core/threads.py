"""Splitting a batch over threads. Kernels release the GIL, so plain threads suffice, and survive a fork."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any

import numba

_LEAST_PER_THREAD = 64  # markets: fewer finish before another thread has woken


def thread_count(batch: int, wanted: int | None) -> int:
    """As many as asked for; by default, as many of numba's thread limit as the batch can keep busy."""
    if wanted is None:
        wanted = min(int(numba.config.NUMBA_NUM_THREADS), batch // _LEAST_PER_THREAD)
    return max(1, min(wanted, batch))


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(thread_name_prefix="bm-env")


def in_threads(work: Callable[..., None], batch: int, threads: int, *arguments: Any) -> None:
    """Call `work(thread, first, stop, *arguments)` for each thread's part of the batch."""
    if threads == 1:
        work(0, 0, batch, *arguments)
        return
    parts = [(thread, batch * thread // threads, batch * (thread + 1) // threads) for thread in range(threads)]
    others = [_pool(os.getpid()).submit(work, *part, *arguments) for part in parts[1:]]
    work(*parts[0], *arguments)
    for other in others:
        other.result()
