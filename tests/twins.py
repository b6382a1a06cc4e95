"""Literal, slow versions of the equations, written straight from their formulas."""

import numpy as np

HBARC = 197.3269804


def dense_amplitudes(system):
    return np.einsum("rbn,rjk->bnjk", system.amplitudes.left, system.amplitudes.right)


def sunset(amplitudes, bath, lag, green, direction):
    """Σ^> (direction +1) or Σ^< (−1) = Σ_jk (1 + s n_j) n_k exp(∓i(ε_j − ε_k)τ) V^jk c V^kj, in 1/fm²."""
    energies, n, sign = bath
    weights = np.outer(1 + sign * n, n) * np.exp(
        -1j * direction * np.subtract.outer(energies, energies) * lag[:, None, None] / HBARC
    )
    return (
        np.einsum("tjk,bnjk,tnm,makj->tba", weights, amplitudes, green, amplitudes, optimize=True) / HBARC**2
    )


def solve_by_trapezoid(amplitudes, bath, sign, start, hamiltonian, coupling, t_max, steps):
    """ρ(t) from c^> and c^< on the whole square, by the trapezoid rule in every integral and step.

    hamiltonian(t, ρ) is in MeV. The error is a series in the square of the step.
    """
    step, size = t_max / steps, len(start)
    times = step * np.arange(steps + 1)
    green = np.zeros((2, steps + 1, steps + 1, size, size), dtype=complex)  # c^>, c^<
    green[:, 0, 0] = np.eye(size) + sign * start, start

    def rates(i):
        known, lags = green[:, : i + 1, : i + 1], times[i] - times[: i + 1]
        factor = (coupling(times[i]) * coupling(times[: i + 1]))[:, None, None]
        sigma = np.array(
            [factor * sunset(amplitudes, bath, lags, known[f, i], d) for f, d in enumerate((1, -1))]
        )
        weights = np.tril(np.full((i + 1, i + 1), step))  # row j integrates from 0 to t_j
        weights[:, 0] /= 2
        weights[np.diag_indices(i + 1)] /= 2
        weights[0] = 0
        first = np.einsum("u,uab,fujbc->fjac", weights[i], sigma[0] - sign * sigma[1], known, optimize=True)
        second = np.einsum("ju,fuab,ujbc->fjac", weights, sigma, known[0] - sign * known[1], optimize=True)
        return -1j * hamiltonian(times[i], known[1, i, i]) / HBARC @ known[:, i] - first + second

    def diagonal_rate(rate):
        return rate[1, -1] + rate[1, -1].conj().T

    old = rates(0)
    for i in range(1, steps + 1):
        new, new_diagonal = old, diagonal_rate(old)
        for _ in range(4):
            green[:, i, :i] = green[:, i - 1, :i] + step / 2 * (old + new[:, :i])
            green[:, :i, i] = green[:, i, :i].conj().swapaxes(-1, -2)
            density = green[1, i - 1, i - 1] + step / 2 * (diagonal_rate(old) + new_diagonal)
            green[:, i, i] = np.eye(size) + sign * density, density
            new = rates(i)
            new_diagonal = diagonal_rate(new)
        old = new
    return green[1, np.arange(steps + 1), np.arange(steps + 1)]


def solve_literally(*model, t_max, steps):
    """Extrapolated to step zero, on the times of the coarser grid."""
    coarse, fine = (solve_by_trapezoid(*model, t_max, count) for count in (steps, 2 * steps))
    return (4 * fine[::2] - coarse) / 3
