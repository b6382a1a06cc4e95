"""From samples X(t, t') on the solver's uneven grid to X(T + τ/2, T − τ/2) at evenly spaced τ ≥ 0."""

from collections.abc import Sequence

import numpy as np

from kbecli.lagrange import nearest_stencils


def _spread_out(values: np.ndarray) -> np.ndarray:
    """Which of the rising values are not crowded against the one before, as they are at a jump."""
    gaps = np.diff(values, prepend=-np.inf)
    return gaps > 0.1 * np.median(gaps[1:]) if len(values) > 1 else gaps > 0


def _columns(pairs: np.ndarray, central_time: float) -> tuple[np.ndarray, list[np.ndarray]]:
    """The times t', and for each its unbroken run of samples that is nearest to t = 2T − t'."""
    later, earlier = pairs.T
    times, row_of = np.unique(later, return_inverse=True)
    longest_step = 3 * np.percentile(np.diff(times), 90) if len(times) > 1 else 0.0
    order = np.flatnonzero(_spread_out(times)[row_of] | (later == earlier))
    order = order[np.argsort(earlier[order], kind="stable")]
    starts, firsts = np.unique(earlier[order], return_index=True)
    columns = []
    for start, rows in zip(starts, np.split(order, firsts[1:]), strict=True):
        gaps = np.diff(later[rows], prepend=-np.inf)
        rows, run = (
            rows[gaps > 1e-3 * longest_step],
            np.cumsum(gaps > longest_step)[gaps > 1e-3 * longest_step],
        )
        columns.append(rows[run == run[np.abs(later[rows] + start - 2 * central_time).argmin()]])
    kept = np.flatnonzero(_spread_out(starts))
    return starts[kept], [columns[index] for index in kept]


def _across_columns(
    starts: np.ndarray, spans: np.ndarray, lags: np.ndarray, central_time: float
) -> np.ndarray:
    """The weights (τ, column) that interpolate to t' = T − τ/2, up to the first τ that is out of reach."""
    usual_gap = np.percentile(np.diff(starts), 90) if len(starts) > 1 else 0.0
    across = np.zeros((len(lags), len(starts)))
    for index, lag in enumerate(lags):
        wanted = central_time - lag / 2
        reaching = (spans[0] <= lag + 1e-9) & (lag <= spans[1] + 1e-9)
        known = np.flatnonzero(reaching & (np.abs(starts - wanted) <= 12 * usual_gap))
        near = starts[known]
        # Old columns are thinned out, so those that reach a long τ may lie further apart.
        gap = max(usual_gap, np.diff(near).min() if len(near) > 1 else 0.0)
        if len(near) == 0 or np.abs(near - wanted).min() > 1.01 * gap:
            return across[:index]
        stencil, weights = nearest_stencils(
            near, np.array([wanted]), 6 if near[0] <= wanted <= near[-1] else 2
        )
        across[index, known[stencil[0]]] = weights[0]
    return across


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
    all_lags = pairs[:, 0] - pairs[:, 1]
    starts, columns = _columns(pairs, central_time)
    longest = min(2 * central_time, 2 * (pairs[:, 0].max() - central_time), all_lags.max())
    lags = spacing * np.arange(int(longest / spacing + 1e-9) + 1)
    across = _across_columns(starts, all_lags[[rows[[0, -1]] for rows in columns]].T, lags, central_time)

    result = np.zeros((len(functions), len(across), len(carriers)), dtype=complex)
    for column in np.flatnonzero(across.any(axis=0)):
        used = np.flatnonzero(across[:, column])
        stencil, weights = nearest_stencils(all_lags[columns[column]], lags[used], 10)
        rows = columns[column][stencil.min() : stencil.max() + 1]
        along = np.zeros((len(used), len(rows)))
        np.put_along_axis(along, stencil - stencil.min(), weights * across[used, column, None], axis=1)
        phases = np.exp(1j * np.outer(all_lags[rows], carriers))
        for out, function in zip(result, functions, strict=True):
            out[used] += along @ (function[rows] * phases)
    return result * np.exp(-1j * np.outer(lags[: len(across)], carriers))
