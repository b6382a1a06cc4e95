"""Exponential Adams steps for dy/dt = −i ω y + R(t), on a variable grid.

    y(t₁) = exp(−iω(t₁ − t₀)) y(t₀) + Σ_m exp(−iω(t₁ − t_m)) R(t_m) ∫[t₀, t₁] l_m(t) dt

The Lagrange polynomials l_m run through the nodes t_m. The predictor has the past nodes, and the
corrector adds t₁, which makes its order their number. With one past node this is Heun's method.
"""

import numpy as np

from kbecli.dynamics.kernels.stencils import add_integrals


def adams_coefficients(
    frequencies: np.ndarray, nodes: np.ndarray, start: float, end: float
) -> tuple[np.ndarray, np.ndarray]:
    """The weights (1 + node) and the phases (frequency, 1 + node) of y(start) and each R(node) in y(end)."""
    weights = np.zeros(len(nodes) + 1)
    weights[0] = 1.0
    add_integrals(nodes, start, end, weights[1:])
    return weights, np.exp(-1j * frequencies[:, None] * (end - np.concatenate([[start], nodes])))
