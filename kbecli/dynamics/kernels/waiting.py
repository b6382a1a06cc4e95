"""Waiting for another thread without going to sleep."""

import numpy as np
from numba import types

from kbecli.dynamics.kernels.compiling import kernel

_yield_core = types.ExternalFunction("sched_yield", types.int32())
_PATIENCE = 10_000  # some milliseconds


@kernel("void(i8[::1], i8, i8, i8)")
def count_and_wait(counters: np.ndarray, own: int, other: int, lead: int) -> None:
    """Raise one counter, and stay awake for a while until the other is `lead` ahead of it."""
    counters[own] += 1
    for _ in range(_PATIENCE):
        if counters[other] >= counters[own] + lead:
            break
        _yield_core()
    # The thread that posted a task needs a moment to get into its own kernel and release the GIL.
    for _ in range(20 * lead):
        _yield_core()
