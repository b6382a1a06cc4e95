"""The thermal state from the Dyson equation in imaginary time, by collocation. C(τ) is c^> at the lag −iτ:

dC/dτ = (μ − h) C + ∫[0, τ] du Σ(τ − u) C(u) + s ∫[τ, β] du Σ(β + τ − u) C(u),
C(0) − s C(β) = 1,   ρ = C(β).
"""

import numpy as np
from numpy.polynomial import chebyshev, legendre
from scipy.linalg import expm
from scipy.optimize import root


def solve_in_imaginary_time(hamiltonian, self_energy, sign, temperature, particles, guess, points=20):
    """ρ and μ. self_energy(τ, C) is in MeV², with τ in 1/MeV. `guess` is a μ below all levels."""
    beta, unit = 1 / temperature, np.eye(len(hamiltonian))
    nodes = -np.cos(np.linspace(0, np.pi, points))
    tau, to_series = beta * (1 + nodes) / 2, np.linalg.inv(chebyshev.chebvander(nodes, points - 1))
    derivative = chebyshev.chebvander(nodes, points - 2) @ chebyshev.chebder(to_series) * 2 / beta

    def at(times):
        return chebyshev.chebvander(2 * times / beta - 1, points - 1) @ to_series

    def convolution(start, end, shift):
        x, weights = legendre.leggauss(points)
        u = start[:, None] + np.outer(end - start, (1 + x) / 2)
        return np.einsum("tu,tui,tuj->tij", np.outer(end - start, weights / 2), at(shift[:, None] - u), at(u))

    folding = convolution(0 * tau, tau, tau) + sign * convolution(tau, 0 * tau + beta, beta + tau)

    def misfit(unknowns):
        c, mu = unknowns[:-1].reshape(points, *unit.shape), unknowns[-1] * temperature
        collisions = np.tensordot(folding, self_energy(tau, c)[:, None] @ c, 2)
        equations = beta * (np.tensordot(derivative, c, 1) - (mu * unit - hamiltonian) @ c - collisions)
        equations[0] = c[0] - sign * c[-1] - unit
        return np.r_[equations.ravel(), np.trace(c[-1]) - particles]

    free = np.array([expm(time * (guess * unit - hamiltonian)) for time in tau])
    start = free @ np.linalg.inv(unit - sign * free[-1])
    solution = root(misfit, np.r_[start.ravel(), guess * beta], tol=1e-11).x
    assert np.abs(misfit(solution)).max() < 1e-8
    return solution[:-1].reshape(start.shape)[-1], solution[-1] * temperature
