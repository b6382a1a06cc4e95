"""The threads of one rank. Kernels release the GIL, so plain Python threads run them side by side."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

# Below this many flops, waking a thread takes longer than the work.
_WORTH_A_THREAD = 3e6


class Threads:
    def __init__(self, count: int) -> None:
        self.count = count
        self._pool = ThreadPoolExecutor(max(1, count - 1))

    def run(self, flops: float, task: Callable[..., Any], *arguments: Any) -> list[Any]:
        """Call task(part, parts, *arguments) for each part, on as many threads as the work is worth."""
        parts = int(min(self.count, 1 + flops / _WORTH_A_THREAD))
        others = [self._pool.submit(task, part, parts, *arguments) for part in range(1, parts)]
        return [task(0, parts, *arguments), *(other.result() for other in others)]

    def close(self) -> None:
        self._pool.shutdown()
