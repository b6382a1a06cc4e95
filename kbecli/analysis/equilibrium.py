"""The thermal state, solved in frequency at fixed particle number:

    G = 1/(ω − h − Σ^ret),   a = i (G − G†),   c^< = n(ω) a,   Σ^≷(τ) from c^≷(τ).

Frequencies are counted from μ, as ν = ω − μ. Σ^</Σ^> = exp(−ν/T) then holds in every iteration, so a
Bose gas always has Γ = 0 at the pole of n, and μ enters through G alone. Matrices are packed and real.
"""

from dataclasses import dataclass

import numpy as np

from kbecli.analysis.lines import level_spectra, stacked
from kbecli.analysis.wigner import Frequencies, shift_from_width
from kbecli.dynamics.scales import estimate_scales
from kbecli.dynamics.self_energy import plan_self_energy
from kbecli.dynamics.symmetry import connected, find_blocks, significant
from kbecli.errors import InputError, RunError, warn
from kbecli.model.bath import distribution
from kbecli.model.initial import thermal_state
from kbecli.model.open_system import OpenSystem
from kbecli.preset.schema import Preset
from kbecli.units import HBARC

_MOST_NUMBERS = 4e6  # frequencies × entries
_SUM_RULE = 1e-4


@dataclass(frozen=True)
class _State:
    frequencies: Frequencies
    sigma: np.ndarray  # Σ^> + Σ^< (ν, entry) in MeV
    density: np.ndarray
    potential: float  # μ


class _Solver:
    def __init__(self, system: OpenSystem, preset: Preset) -> None:
        self.system, self.settings = system, preset.propagation
        self.temperature, self.sign = preset.bath.temperature, system.sign
        self.blocks = find_blocks(system, self.settings)
        self.plan = plan_self_energy(system, self.blocks, 1e-8)
        self.diagonal = self.blocks.rows == self.blocks.columns
        self.trace = self.diagonal * system.degeneracy[self.blocks.rows]
        self.particles = float(system.degeneracy @ np.diag(system.initial).real)
        self.coupling = system.coupling(np.array([self.settings.t_max]))[0]

    def hamiltonian(self, density: np.ndarray) -> np.ndarray:
        return self.blocks.pack(self.system.hamiltonian(self.settings.t_max, self.blocks.unpack(density)))

    def lesser_share(self, frequencies: Frequencies) -> np.ndarray:
        """Σ^</(Σ^> + Σ^<), which is the Fermi function for both statistics."""
        return distribution(frequencies.omega / self.temperature, -1)[:, None]

    def width(self, state: _State) -> np.ndarray:
        return state.sigma * (1 - (1 + self.sign) * self.lesser_share(state.frequencies))

    def _green(self, inverse: np.ndarray) -> np.ndarray:
        pieces = (inverse[:, first : first + n * n].reshape(-1, n, n) for first, n in self.blocks.layout)
        return np.hstack(
            [(np.linalg.inv(p) if p.shape[1] > 1 else 1 / p).reshape(len(inverse), -1) for p in pieces]
        )

    def dyson(self, state: _State) -> tuple[float, np.ndarray, np.ndarray]:
        """The μ that gives the particle number with this Σ(ν), and then a and c^<."""
        nu, width = state.frequencies.omega, self.width(state)
        dressed = self.hamiltonian(state.density) + shift_from_width(width)
        inverse = nu[:, None] * self.diagonal - dressed + 0.5j * width
        weights = distribution(nu / self.temperature, self.sign)
        ceiling = np.inf
        if self.sign > 0:  # μ stays below the lowest dressed level at ν = 0
            ceiling = np.linalg.eigvalsh(
                self.blocks.scatter(dressed[np.argsort(np.abs(nu))[:2]].mean(axis=0))
            )[0]
        potential = min(state.potential, ceiling - 0.1 * self.temperature / (1 + self.particles))
        measure = -weights * state.frequencies.step / np.pi
        for attempt in range(12):
            green = self._green(inverse + potential * self.diagonal)
            count = measure @ green.imag @ self.trace
            # dG/dμ = −G², and G is symmetric.
            slope = -measure @ (green**2).imag @ self.system.degeneracy[self.blocks.rows]
            if abs(count / self.particles - 1) < self.settings.tolerance / 100 or attempt == 11:
                break
            change = (
                np.log(self.particles / count) * count / slope
                if min(count, slope) > 0
                else np.sign(self.particles - count) * self.temperature / 10
            )
            potential += min(np.clip(change, -self.temperature, self.temperature), (ceiling - potential) / 2)
        return potential, -2 * green.imag, -2 * weights[:, None] * green.imag

    def self_energy(
        self, frequencies: Frequencies, table: np.ndarray, greater: np.ndarray, lesser: np.ndarray
    ) -> np.ndarray:
        both = self.plan(table, frequencies.inverse(greater)) + self.plan(
            table.conj(), frequencies.inverse(lesser)
        )
        return frequencies.transform(both * (HBARC * self.coupling) ** 2).real

    def bath_table(self, frequencies: Frequencies) -> np.ndarray:
        return self.plan.bath_table(np.arange((frequencies.count + 1) // 2) * frequencies.lag_spacing)

    def first_guess(self) -> _State:
        """Σ from Gaussian lines at the Hartree levels, which obey the KMS relation."""
        scales = estimate_scales(self.system, self.settings.t_max)
        levels = self.hamiltonian(self.blocks.pack(self.system.initial).real)[self.diagonal]
        occupations, potential = thermal_state(
            self.temperature, self.particles, levels, self.trace[self.diagonal], self.sign
        )
        spread = HBARC * np.sqrt(scales.weights.sum())
        margin = HBARC * self.system.fluctuations.bandwidth + 4 * spread
        step = min(
            max(HBARC * scales.width / 8, margin / 2000),
            self.temperature / (3 + self.particles * (self.sign > 0)),
        )
        low, high = min(levels.min() - potential, 0) - margin, max(levels.max() - potential, 0) + margin
        frequencies = Frequencies(
            np.floor(low / step) + 0.5, 16 * int(np.ceil((high - low) / step / 16)), step
        )
        _check_size(frequencies, len(self.diagonal))
        spread = max(min(spread, HBARC * scales.width), 2 * step)
        lines, density = np.zeros((frequencies.count, len(self.diagonal))), np.zeros(len(self.diagonal))
        offset = (frequencies.omega[:, None] + potential - levels) / spread
        lines[:, self.diagonal] = (
            np.sqrt(2 * np.pi) / spread * np.exp(-(offset**2) / 2) * (1 + (1 + self.sign) * occupations)
        )
        density[self.diagonal], share = occupations, self.lesser_share(frequencies)
        sigma = self.self_energy(
            frequencies, self.bath_table(frequencies), lines * (1 - share), lines * share
        )
        return _State(frequencies, sigma, density, potential)

    def iterate(self, state: _State) -> tuple[_State, float]:
        """Anderson's iteration on one grid. Also returns its worst defect: residual, sum rule or N."""
        frequencies, table = state.frequencies, self.bath_table(state.frequencies)
        measure, scale = frequencies.step / (2 * np.pi), np.abs(state.sigma).max()
        inputs: list[np.ndarray] = []
        residuals: list[np.ndarray] = []
        for _ in range(80):
            potential, spectral, lesser = self.dyson(state)
            sigma = self.self_energy(frequencies, table, spectral + self.sign * lesser, lesser)
            density = measure * lesser.sum(axis=0)
            inputs = [*inputs[-7:], np.vstack([state.sigma / scale, state.density])]
            residuals = [*residuals[-7:], np.vstack([sigma / scale, density]) - inputs[-1]]
            residual = np.abs(residuals[-1]).max() / max(1, np.abs(density).max())
            if not residual > self.settings.tolerance / 3:
                break
            flat = np.reshape(residuals, (len(residuals), -1))
            overlaps = flat @ flat.T
            weights = np.linalg.solve(overlaps + 1e-10 * np.diag(np.diag(overlaps)), np.ones(len(flat)))
            mixed = np.tensordot(weights / weights.sum(), np.add(inputs, 0.6 * np.array(residuals)), 1)
            if mixed[:-1, self.diagonal].min() < -0.01:  # Σ^≷ are positive
                mixed, inputs, residuals = inputs[-1] + 0.4 * residuals[-1], [], []
            state = _State(frequencies, scale * mixed[:-1], mixed[-1], potential)
        sum_rule = np.abs(measure * spectral.sum(axis=0) - self.diagonal).max()
        return _State(frequencies, state.sigma, density, potential), max(
            residual, sum_rule, abs(self.trace @ density / self.particles - 1)
        )


def _check_size(frequencies: Frequencies, entries: int) -> None:
    if frequencies.count * max(entries, 100) > _MOST_NUMBERS:
        raise RunError(
            f"no equilibrium that keeps the sum rule was found with steps down to {2 * frequencies.step:.2g} "
            "MeV: the lines are too sharp. Give the bath a spectral_width, raise interaction.strength, or "
            "propagate instead."
        )


def _check_progress(
    system: OpenSystem, frequencies: Frequencies, coarse_defect: float, defect: float
) -> None:
    """A condensate in a static medium has a δ peak in c^<, which no grid resolves."""
    resolves_bath = frequencies.step < HBARC * system.fluctuations.sigma / 3 or system.fluctuations.sigma == 0
    stuck = (
        system.sign > 0 and resolves_bath and 0.5 > coarse_defect and defect > max(0.1, 0.8 * coarse_defect)
    )
    if stuck or not np.isfinite(defect):
        raise RunError(
            f"the equilibrium breaks the sum rule by {defect:.0%}, and finer steps do not mend that: the "
            "condensate's line is too sharp. Raise bath.spectral_width, use fewer particles, or propagate "
            "instead."
        )


def _reaches_edge(state: _State, tolerance: float) -> bool:
    """Whether Σ needs a wider range. The average removes the ringing of lines that are not yet resolved."""
    edges = [np.array([1, 4, 6, 4, 1]) / 16 @ end for end in (state.sigma[:5], state.sigma[-5:])]
    return bool(np.abs(edges).max() > 10 * tolerance * np.abs(state.sigma).max())


def _refined(state: _State, factor: int, padding: int = 0) -> _State:
    """On a finer grid, by Fourier interpolation, with `padding` more of the old steps on either side."""
    old = state.frequencies
    finer = Frequencies((old.first - 0.5) * factor + 0.5, old.count * factor, old.step / factor)
    sigma = np.pad(finer.transform(old.inverse(state.sigma)).real, ((padding * factor,) * 2, (0, 0)))
    return _State(
        Frequencies(finer.first - padding * factor, len(sigma), finer.step),
        sigma,
        state.density,
        state.potential,
    )


def _spectra(solver: _Solver, state: _State) -> dict[str, np.ndarray]:
    state = _refined(state, int(np.ceil(state.frequencies.step / 5)))
    potential, spectral, lesser = solver.dyson(state)
    spectral, lesser, width, hamiltonian, density = (
        solver.blocks.bare_diagonal(packed).real
        for packed in (
            spectral,
            lesser,
            solver.width(state),
            solver.hamiltonian(state.density),
            state.density,
        )
    )
    grid, bare = state.frequencies, np.diag(solver.system.bare_hamiltonian(solver.settings.t_max))
    absolute = Frequencies(grid.first + potential / grid.step, grid.count, grid.step)
    lines = level_spectra(
        absolute,
        solver.sign,
        lesser,
        spectral + solver.sign * lesser,
        np.ascontiguousarray(width),
        bare,
        hamiltonian - bare,
    )
    lines |= {
        "matrix_spectral_function": spectral.T,
        "level_occupation": density,
        "resolution": np.array(grid.step),
    }
    return stacked(absolute.omega, [np.inf], [lines])


def _check_solvable(system: OpenSystem, preset: Preset) -> None:
    if preset.propagation.equation == "master":
        raise InputError(
            'the master equation has no spectra to solve for. Set propagation.equation to "full" or '
            '"diagonal", or propagate it.'
        )
    coupling = system.coupling(np.array([preset.propagation.t_max]))[0]
    if (
        not connected(significant(coupling * np.abs(system.amplitudes.left).sum(axis=0))).all()
        or coupling == 0
    ):
        raise InputError(
            "the bath does not connect all levels or channels, so there is no single thermal state. Check "
            "interaction.strength, or propagate instead."
        )
    particles = system.degeneracy @ np.diag(system.initial).real
    if not 0 < particles < (np.inf if system.sign > 0 else system.degeneracy.sum()):
        raise InputError(
            f"[initial] holds {particles:g} particles, for which no chemical potential exists. Change it."
        )


def solve_equilibrium(system: OpenSystem, preset: Preset) -> tuple[dict[str, np.ndarray | float], float]:
    """The variables of the stage, and the estimated error of the density matrix."""
    _check_solvable(system, preset)
    solver, tolerance = _Solver(system, preset), preset.propagation.tolerance
    with np.errstate(all="ignore"):
        state, defect = solver.iterate(solver.first_guess())
        while True:
            finer = _refined(state, 2, padding=_reaches_edge(state, tolerance) * state.frequencies.count // 8)
            _check_size(finer.frequencies, len(solver.diagonal))
            coarse_defect, (finer, defect) = defect, solver.iterate(finer)
            _check_progress(system, finer.frequencies, coarse_defect, defect)
            change = np.abs(finer.density - state.density).max() / max(1, np.abs(finer.density).max())
            state, costly = finer, finer.frequencies.count > 3000
            if defect < _SUM_RULE and (change < 3 * tolerance or (costly and change < _SUM_RULE)):
                break
    if change > 3 * tolerance:
        warn(
            f"the lines are so sharp that the equilibrium is good to about {change:.0e}, not to the tolerance."
        )
    density = solver.blocks.unpack(state.density)
    return {
        **_spectra(solver, state),
        "chemical_potential": state.potential,
        "equilibrium_occupation": np.diag(density).copy(),
        "equilibrium_density_matrix": density,
    }, max(change, defect)
