"""A medium that changes in time: an external potential V(x, t) and the factor λ(t)/λ."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from kbecli.errors import InputError
from kbecli.model.bases import Basis
from kbecli.model.mesh import resolving_edges
from kbecli.model.piecewise import common_edges
from kbecli.model.tabulated import Tabulated
from kbecli.preset import schema
from kbecli.preset.formula import Formula

# Fixes the points (point, dimension), and gives V there as a function of time.
Field = Callable[[np.ndarray], Callable[[float], np.ndarray]]


def _formula_field(text: str, dimensions: int) -> Field:
    formula = Formula(text, "xyz"[:dimensions] + "rt", "drive.potential")

    def at(points: np.ndarray) -> Callable[[float], np.ndarray]:
        place = dict(zip("xyz", points.T.copy(), strict=False), r=np.linalg.norm(points, axis=1))
        return lambda time: formula(t=time, **place)

    return at


def _table_field(rows: np.ndarray) -> tuple[Field, np.ndarray]:
    """The field and the times of its steps. A time that is listed twice for each x is a jump."""
    key = "drive.potential_table"
    x = np.unique(rows[:, 1])
    rows = rows[np.lexsort((rows[:, 0], rows[:, 1]))]
    grid = rows.reshape(len(x), -1, 3) if len(rows) % len(x) == 0 else None
    if grid is None or np.ptp(grid[:, :, 0], axis=0).any() or np.ptp(grid[:, :, 1], axis=1).any():
        raise InputError(f"{key} is not a full grid. Give a row t, x, V for every x at every t.")
    times, in_space = grid[0, :, 0], Tabulated(x, grid[:, :, 2], key)

    def at(points: np.ndarray) -> Callable[[float], np.ndarray]:
        position = points[:, 0] if points.shape[1] == 1 else np.linalg.norm(points, axis=1)
        in_time = Tabulated(times, in_space(position).T, key)
        return lambda time: in_time(np.array([time]))[0]

    return at, Tabulated(times, grid[:, :, 2].T, key).edges


class Drive:
    def __init__(self, spec: schema.Drive, basis: Basis, channel: np.ndarray, t_max: float) -> None:
        self._t_max, self._same_channel = t_max, channel[:, None] == channel
        jumps = [np.array(spec.jumps)]
        self._coupling: Callable[[np.ndarray], np.ndarray] = np.ones_like
        if spec.coupling is not None:
            formula = Formula(spec.coupling, "t", "drive.coupling")
            self._coupling = lambda times: formula(t=times)
        if spec.coupling_table:
            rows = np.array(spec.coupling_table.points)
            self._coupling = table = Tabulated(rows[:, 0], rows[:, 1], "drive.coupling_table")
            jumps.append(table.edges)

        field: Field | None = None
        if spec.potential is not None:
            field = _formula_field(spec.potential, basis.quantum_numbers.shape[1])
        if spec.potential_table:
            field, edges = _table_field(np.array(spec.potential_table.points))
            jumps.append(edges)
        self.jumps = np.unique([time for time in np.concatenate(jumps) if 0 < time < t_max])
        self._field = None
        if field:
            points, weights = self._grid(field, basis)
            self._field, self._orbitals = field(points), basis.at(points) * np.sqrt(weights)[:, None]

    def _grid(self, field: Field, basis: Basis) -> tuple[np.ndarray, np.ndarray]:
        """The basis's own grid. Along x in 1D, or r, it also follows the steps of the field."""
        if len(basis.axes) > 1:
            return basis.grid(20)
        times = self.sample_times(7)
        direction = np.array([0.48, 0.6, 0.64] if basis.spherical else [1.0])

        def blend(x: np.ndarray) -> np.ndarray:
            at = field(x.reshape(-1, 1) * direction)
            return (np.cos(np.arange(len(times))) @ [at(time) for time in times]).reshape(x.shape)

        edges = basis.axes[0].edges
        return basis.grid(28, common_edges(edges, resolving_edges(blend, edges[[0, -1]])[0]))

    def sample_times(self, count: int) -> np.ndarray:
        """Times spread over the run, with one in each stretch between jumps."""
        bounds = np.r_[0.0, self.jumps, self._t_max]
        return np.r_[(np.arange(count) + 0.618) / count * self._t_max, bounds[:-1] + 0.382 * np.diff(bounds)]

    def coupling(self, times: np.ndarray) -> np.ndarray:
        return self._coupling(times)

    @cached_property
    def coupling_profile(self) -> tuple[np.ndarray, np.ndarray]:
        """Rising times over the whole run, and |λ(t)/λ| at them."""
        times = np.sort(self.sample_times(2000))
        return times, np.abs(self.coupling(times))

    def will_strengthen(self, time: float, coupling: float) -> bool:
        """Whether the coupling will be more than twice as strong as it is at this time."""
        times, strengths = self.coupling_profile
        return bool(strengths[times > time].max(initial=0) > 2 * abs(coupling))

    def potential(self, time: float) -> np.ndarray:
        """⟨b|V(t)|n⟩ in MeV."""
        if self._field is None:
            return np.zeros(self._same_channel.shape)
        return self._orbitals.T * self._field(time) @ self._orbitals * self._same_channel
