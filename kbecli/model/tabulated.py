"""A smooth curve through the rows of a table."""

from collections.abc import Callable

import numpy as np

from kbecli.errors import InputError

Curve = Callable[[np.ndarray], np.ndarray]


def smooth_curve(x: np.ndarray, y: np.ndarray) -> Curve:
    """A cubic spline along the first axis, or a monotone cubic where the spline would ring."""
    from scipy.interpolate import CubicSpline, PchipInterpolator

    spline = CubicSpline(x, y)
    middle = spline((x[:-1] + x[1:]) / 2)
    overshoot = np.maximum(middle - np.maximum(y[:-1], y[1:]), np.minimum(y[:-1], y[1:]) - middle)
    return spline if overshoot.max() <= 0.01 * np.ptp(y) else PchipInterpolator(x, y)


class Tabulated:
    """y(x), constant beyond the table. An x that stands twice is a step."""

    def __init__(self, x: np.ndarray, y: np.ndarray, key: str) -> None:
        direction = -1 if x[0] > x[-1] else 1
        order = np.argsort(x[::direction], kind="stable")
        x, y = x[::direction][order], y[::direction][order]
        repeated = np.r_[False, (np.diff(x) == 0) & np.all(y[1:] == y[:-1], axis=tuple(range(1, y.ndim)))]
        x, y = x[~repeated], y[~repeated]
        cuts = np.flatnonzero(np.diff(x) == 0) + 1
        pieces = list(zip(np.split(x, cuts), np.split(y, cuts), strict=True))
        for piece, _ in pieces:
            if len(piece) < 2 or np.diff(piece).min() < 1e-13 * np.ptp(x):
                raise InputError(
                    f"{key} has too many values at or next to {piece[0]:g}. Give one row for each point, "
                    "or two for a step inside the table."
                )
        self.edges = np.r_[x[0], x[cuts], x[-1]]
        self._shape = y.shape[1:]
        self._curves = [smooth_curve(*piece) for piece in pieces]

    def __call__(self, x: np.ndarray) -> np.ndarray:
        x = np.clip(x, self.edges[0], self.edges[-1])
        piece = np.searchsorted(self.edges[1:-1], x, side="right")
        values = np.empty(x.shape + self._shape)
        for index in np.unique(piece):
            values[piece == index] = self._curves[index](x[piece == index])
        return values
