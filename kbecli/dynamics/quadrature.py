"""Quadrature weights for the memory integrals, on the nodes that are still held."""

from collections.abc import Callable

import numpy as np

from kbecli.dynamics.grid import Grid
from kbecli.dynamics.kernels import lagrange
from kbecli.dynamics.kernels.cells import LANES
from kbecli.preset.schema import Propagation


class Quadrature:
    """Lagrange rules, interval by interval. No stencil crosses from one segment into the next."""

    def __init__(
        self, times: np.ndarray, segments: np.ndarray, points: tuple[int, int], memory: float
    ) -> None:
        self.times, self.memory = times, memory
        self._stencils = np.zeros((len(times) - 1, lagrange.MOST_POINTS), dtype=np.int64)
        self._weights = np.zeros((len(times) - 1, lagrange.MOST_POINTS))
        faded = times[0] > 0 and memory == np.inf
        lagrange.interval_rules(times, segments, *points, faded, self._stencils, self._weights)
        self._before, self._whole = self.up_to(times[-1] - memory), self.up_to(times[-1])
        self.weights = self._whole - self._before

    def up_to(self, end: float) -> np.ndarray:
        """The weights of the integral from the first node to `end`."""
        out = np.zeros(len(self.times))
        k = lagrange.add_intervals(self.times, self._stencils, self._weights, 0, end, out)
        if self.times[k] < end < self.times[-1]:
            stencil = self._stencils[k, self._weights[k] != 0]
            part = np.zeros(len(stencil))
            lagrange.add_integrals(self.times[stencil], self.times[k], end, part)
            out[stencil] += part
        return out

    def for_columns(self, columns: np.ndarray, groups: int) -> np.ndarray:
        """The weights (group, term, u, lane) of R(t, t') at the latest t, for the given t'."""
        out = np.zeros((groups, 3, len(self.times), LANES))
        start = self.times[-1] - self.memory
        lagrange.column_weights(
            self.times, self._stencils, self._weights, start, self._before, self._whole, columns, out
        )
        return out

    def for_new_column(self, count: int) -> np.ndarray:
        """The weights (l, term, u) of R(t_l, t') at the latest t', for the last `count` times t_l."""
        out = np.empty((count, 3, len(self.times)))
        for row, time in zip(out, self.times[-count:], strict=True):
            before, up_to = self.up_to(time - self.memory), self.up_to(time)
            row[0], row[1], row[2] = self._whole - up_to, before - up_to, self._whole - before
        return out


class QuadratureRule:
    """How many points each interval gets: (at the ends of the range, inside it)."""

    def __init__(self, settings: Propagation) -> None:
        self._paper, self._tolerance = settings.quadrature == "paper", settings.tolerance
        fixed = settings.quadrature if isinstance(settings.quadrature, int) else None
        self.points = (fixed, fixed) if fixed else (8, 8) if self._paper else (10, 12)

    def on(self, grid: Grid, memory: float, points: tuple[int, int] | None = None) -> Quadrature:
        return Quadrature(grid.nodes, grid.segments[grid.passive :], points or self.points, memory)

    def adapt(self, grid: Grid, memory: float, collision_with: Callable[[np.ndarray], np.ndarray]) -> bool:
        """The paper's rule: take the degree at which the diagonal of C + C† changes least from the one below.

        `collision_with` gives that diagonal for rows of weights. Returns whether the step may grow.
        """
        if not self._paper:
            return True
        counts = range(2, 9)
        collisions = collision_with(np.array([self.on(grid, memory, (n, n)).weights for n in counts]))
        # Changes at round-off count as equal, and then the higher degree wins.
        changes = np.maximum(np.abs(np.diff(collisions, axis=0)).sum(axis=1), 1e-13)
        best = counts[-1 - int(np.argmin(changes[::-1]))]
        self.points = best, best
        return bool(changes.min() * (grid.times[-1] - grid.times[-2]) <= self._tolerance)
