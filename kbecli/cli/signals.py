"""The signals with which people and batch systems ask a run to stop."""

import signal
from collections.abc import Callable


def catch_stop_signals() -> Callable[[], bool]:
    """From now on they only set a flag, which the returned function reads."""
    received: list[int] = []
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGUSR1):
        signal.signal(number, lambda number, frame: received.append(number))
    return lambda: bool(received)
