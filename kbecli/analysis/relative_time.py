"""From samples X(t, t') on the solver's uneven grid to X(T + τ/2, T − τ/2) at evenly spaced τ ≥ 0."""

from collections.abc import Sequence

import numpy as np

from kbecli.lagrange import nearest_stencils


def along_relative_time(
    pairs: np.ndarray,
    functions: Sequence[np.ndarray],
    central_time: float,
    spacing: float,
    carriers: np.ndarray,
) -> np.ndarray:
    """The functions (pair, entry) as (function, τ, entry), for as far as the samples reach.

    Each column t' is interpolated along t, where the grid is fine, with each entry's main frequency
    `carriers` divided out. Then the columns are interpolated at fixed τ, where X varies slowly.
    """
    later, earlier = pairs.T
    starts, column_of = np.unique(earlier, return_inverse=True)
    lags = spacing * np.arange(int(2 * min(central_time, later.max() - central_time) / spacing + 1e-9) + 1)
    spans = np.array([np.full(len(starts), np.inf), np.zeros(len(starts))])
    np.minimum.at(spans[0], column_of, later - earlier)
    np.maximum.at(spans[1], column_of, later - earlier)
    usual_gap = np.diff(starts).max(initial=0)

    across = np.zeros((len(lags), len(starts)))
    for index, lag in enumerate(lags):
        known = np.flatnonzero((spans[0] <= lag + 1e-9) & (lag <= spans[1] + 1e-9))
        wanted = central_time - lag / 2
        known = known[np.abs(starts[known] - wanted) <= 12 * usual_gap]
        if len(known) == 0 or np.abs(starts[known] - wanted).min() > _allowed_gap(starts[known], usual_gap):
            lags = lags[:index]
            break
        inside = starts[known[0]] <= wanted <= starts[known[-1]]
        stencil, weights = nearest_stencils(starts[known], np.array([wanted]), 6 if inside else 2)
        across[index, known[stencil[0]]] = weights[0]

    result = np.zeros((len(functions), len(lags), len(carriers)), dtype=complex)
    for column in np.flatnonzero(across[: len(lags)].any(axis=0)):
        rows, used = np.flatnonzero(column_of == column), np.flatnonzero(across[: len(lags), column])
        own = later[rows] - starts[column]
        stencil, weights = nearest_stencils(own, lags[used], 10)
        rows, own = rows[stencil.min() : stencil.max() + 1], own[stencil.min() : stencil.max() + 1]
        along = np.zeros((len(used), len(rows)))
        np.put_along_axis(along, stencil - stencil.min(), weights * across[used, column, None], axis=1)
        phases = np.exp(1j * np.outer(own, carriers))
        for out, function in zip(result, functions, strict=True):
            out[used] += along @ (function[rows] * phases)
    return result * np.exp(-1j * np.outer(lags, carriers))


def _allowed_gap(starts: np.ndarray, usual: float) -> float:
    """Old columns are thinned out, so those that reach a long τ may lie further apart."""
    return 1.01 * max(usual, np.median(np.diff(starts)) if len(starts) > 2 else 0.0)
