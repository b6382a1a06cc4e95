"""Entropy, energies, heat flow and density over time. Traces count each level with its degeneracy."""

import numpy as np

from kbecli.analysis.hamiltonian import Hamiltonian, hamiltonians
from kbecli.analysis.orbitals import natural_orbitals
from kbecli.analysis.run_blocks import Run, RunBlocks, multiplicity
from kbecli.units import HBARC

Orbitals = list[np.ndarray]  # of each block


def _x_log_x(x: np.ndarray) -> np.ndarray:
    return x * np.log(np.where(x > 0, x, 1.0))


def _statistical_term(occupations: np.ndarray, sign: int) -> np.ndarray:
    """(1 + sξ) ln(1 + sξ)/s. For s → 0 that is ξ, as for dilute bosons and fermions alike."""
    return sign * _x_log_x(1 + sign * occupations) if sign else occupations


def _trace(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("tnm,tmn->t", first, second).real


def _energies(parts: Hamiltonian, density: np.ndarray, collision: np.ndarray) -> dict[str, np.ndarray]:
    """Of one block: the terms of Eq. (40) and the self-interaction's, their sum, and the heat flow."""
    energies = {
        "internal_energy": _trace(parts.bare, density),  # Eq. (38)
        "hartree_energy": _trace(parts.hartree, density) / 2,
        "correlation_energy": -np.einsum("tnn->t", collision).imag / 2,
        "interaction_energy": _trace(parts.mean_field, density) / 2,
    }
    return energies | {
        "total_energy": np.sum(list(energies.values()), axis=0),
        # Eq. (39), where dρ/dt is C − i h ρ plus its adjoint.
        "heat_flow": 2 * _trace(parts.bare, collision - 1j * parts.total @ density) / HBARC,
    }


def density_in_space(run: Run) -> np.ndarray:
    """Along x, or r, integrated over the other directions: their quantum numbers must agree."""
    blocks = RunBlocks(run)
    rows, columns = blocks.rows, blocks.columns
    others, functions = run["quantum_numbers"][:, 1:], run["wave_function"]
    contributing = np.flatnonzero((others[rows] == others[columns]).all(axis=1) & (rows <= columns))
    weights = run["degeneracy"][rows] * np.where(rows == columns, 1, 2)
    density, profiles = blocks.values("density_matrix").real, np.zeros((len(run["time"]), functions.shape[1]))
    for some in np.array_split(contributing, 1 + len(contributing) // 1000):  # to spare the memory
        profiles += density[:, some] * weights[some] @ (functions[rows[some]] * functions[columns[some]])
    return profiles


def _coherence(blocks: RunBlocks) -> np.ndarray:
    """Each m of a multiplet counts, and each channel once."""
    rows, columns = blocks.rows, blocks.columns
    weights = multiplicity(blocks.run)[rows] * (rows != columns)
    return np.sqrt(np.abs(blocks.values("density_matrix")) ** 2 @ weights)


def orbitals_of(blocks: RunBlocks, later: Orbitals | None) -> tuple[np.ndarray, Orbitals]:
    """The natural occupations (time, orbital), and each block's orbitals. `later` are those that follow."""
    anchors = [None] * len(blocks.levels) if later is None else later
    values, orbitals = zip(*map(natural_orbitals, blocks.matrices("density_matrix"), anchors), strict=True)
    return blocks.by_level(values), list(orbitals)


def thermodynamics(blocks: RunBlocks, sign: int, occupations: np.ndarray) -> dict[str, np.ndarray]:
    """`occupations` are the natural ones."""
    run, weight = blocks.run, blocks.run["degeneracy"]
    densities, collisions = blocks.matrices("density_matrix"), blocks.matrices("collision")
    energies = list(map(_energies, hamiltonians(blocks, sign), densities, collisions))
    block_weight = weight[[levels[0] for levels in blocks.levels]]
    entropy = -_x_log_x(occupations) @ weight  # Eq. (37)
    return {
        "entropy": entropy,
        "statistical_entropy": entropy + _statistical_term(occupations, sign) @ weight,
        "particle_number": run["occupation"] @ weight,
        **{name: block_weight @ np.array([own[name] for own in energies]) for name in energies[0]},
        "coherence": _coherence(blocks),
        "natural_occupation": occupations,
    }
