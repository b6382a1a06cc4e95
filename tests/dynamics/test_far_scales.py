"""The promise of `tolerance`, where temperatures, masses and densities lie many decades apart."""

import numpy as np
import pytest
from far_models import draw_far_model
from scipy.special import eval_hermite, factorial
from support import TRAP, density, uniform
from twins import HBARC, solve_literally

long, slow = pytest.mark.long, pytest.mark.slow
START = np.array([0.6, 0.48, 0.64])


def error_in_tolerances(tables, expected):
    error = np.abs(density(tables) - expected).max() / max(1, np.abs(expected).max())
    return error / tables["propagation"]["tolerance"]


def in_a_trap(correlation, t_max, steps):
    """ρ(t) of a fermion in three levels of TRAP, from Π(x − x', τ) in 1/fm² and no integral over momenta."""
    y, weights = np.polynomial.hermite.hermgauss(24)
    n, x = np.arange(3)[:, None], y * HBARC / np.sqrt(470 * 47)
    levels = eval_hermite(n, y) * np.sqrt(weights / (2**n * factorial(n) * np.sqrt(np.pi)))

    def sigma(time, earlier, greater, lesser):
        pi = correlation(x[:, None] - x, (time - earlier)[:, None, None])
        in_space = levels.T @ np.array([greater, lesser]) @ levels
        return levels @ (np.array([pi, pi.conj()]) * in_space) @ levels.T

    no_bath = np.zeros((3, 3, 1, 1)), (np.zeros(1), np.zeros(1), 0)
    free = np.outer(START, START), lambda time, rho: np.diag(47.0 * n[:, 0]), np.ones_like
    return solve_literally(*no_bath, -1, *free, t_max=t_max, steps=steps, more=sigma)


@pytest.mark.parametrize(
    ("statistics", "temperature", "mass", "gas_density"),
    [
        ("boson", 1e-6, 400.0, 0.1),
        pytest.param("boltzmann", 1e-9, 400.0, 0.1, marks=long),
        pytest.param("boltzmann", 1e5, 1e7, 0.1, marks=long),
    ],
)
def test_a_gas_with_a_closed_form_against_a_literal_twin(statistics, temperature, mass, gas_density):
    """A classical gas has a Gaussian Π. So has a Bose gas at T → 0, with a static n² besides."""

    def correlation(distance, lag):
        spread = 1.5**2 + (temperature * lag**2 + 1j * HBARC * lag) / (2 * mass)
        recoil = gas_density * np.exp(-(distance**2) / (4 * spread)) / np.sqrt(4 * np.pi * spread)
        return 0.8**2 * (recoil + gas_density**2 * (statistics == "boson"))

    gas = {"statistics": statistics, "temperature": temperature, "mass": mass, "density": gas_density}
    tables = uniform(
        1,
        system={"statistics": "fermion", "mass": 470.0, "states": 3, "potential": TRAP},
        bath=gas | {"potential": {"kind": "uniform"}},
        interaction={"kind": "gaussian", "sigma": 1.5, "strength": 0.8},
        initial={"amplitudes": dict(enumerate(START.tolist()))},
        propagation={"t_max": 6.0, "tolerance": 1e-5},
    )
    assert error_in_tolerances(tables, in_a_trap(correlation, 6.0, 24)) < 3


QUICK_SEEDS = (2, 66)
LONG_SEEDS = (5, 8, 11, 21, 24, 33, 43, 48, 58, 65, 81)
SLOW_SEEDS = (1, 3, 4, 9, 36, 42, 44, 55, 62, 69, 71, 78, 83, 85)
COHERENT_BOSONS = 67


@pytest.mark.parametrize(
    "seed",
    [
        *QUICK_SEEDS,
        *(pytest.param(seed, marks=long) for seed in (*LONG_SEEDS, COHERENT_BOSONS)),
        *(pytest.param(seed, marks=slow) for seed in SLOW_SEEDS),
    ],
)
def test_a_run_is_within_its_tolerance_of_a_much_finer_one(seed):
    tables = draw_far_model(seed)
    finer = {"propagation__tolerance": tables["propagation"]["tolerance"] / 100, "propagation__memory": "all"}
    assert error_in_tolerances(tables, density(tables, **finer)) < 3
