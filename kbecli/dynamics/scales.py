"""The frequencies and rates of a model, estimated before the run. They set first steps and budgets."""

from dataclasses import dataclass
from functools import cached_property
from math import comb

import numpy as np

from kbecli.model.open_system import OpenSystem
from kbecli.units import HBARC


@dataclass(frozen=True)
class Scales:
    """The spectrum of the integrand Σ(t, u) A(u, t'), averaged over levels. Everything is in 1/fm."""

    frequencies: np.ndarray  # |ω|
    weights: np.ndarray  # they add up to Σ_A(t, t)
    width: float  # Γ by the golden rule
    fastest: float  # of all frequencies, the drive's strength included
    duration: float  # t_max
    undamped: float = 0.0  # the time for which a drive turns the coupling down

    @property
    def memory_horizon(self) -> float:
        """The time over which a lasting bias of C piles up: occupations relax within some tens of 1/Γ."""
        return min(self.duration, self.undamped + 100 / max(self.width, 1e-300))

    def step(self, accuracy: float, order: int) -> float:
        """The step at which the mean of (ω Δ)^order reaches the accuracy."""
        share = self.weights / max(self.weights.sum(), 1e-300)
        moment = self.fastest * (share @ (self.frequencies / self.fastest) ** order) ** (1 / order)
        return accuracy ** (1 / order) / max(moment, self.fastest / 3)

    @cached_property
    def sampling_step(self) -> float:
        """Samples this far apart are enough to interpolate c and Σ for a spectrum."""
        return self.step(0.01, 8)

    def step_horizon(self, coherence_time: float) -> float:
        """The time over which the errors of steps pile up, given how long c(t, t') lasts in t − t'."""
        return min(self.duration, self.undamped + 10 * max(coherence_time, 1 / max(self.width, 1e-300)))

    def quadrature_error(self, spacings: np.ndarray, points: int) -> np.ndarray:
        """The error of a memory integral cut off between nodes of these spacings, relative to Γ."""
        x = np.outer(spacings, self.frequencies)
        lagrange = comb(points, points // 2) * (np.sin(np.minimum(x, np.pi) / 2) / 2) ** points
        aliased = lagrange * np.maximum(1, x / np.pi) ** 4
        return aliased @ (self.weights / self.frequencies) / max(self.width, 1e-300)


def estimate_scales(system: OpenSystem, t_max: float) -> Scales:
    bath, count = system.fluctuations, len(system.energies)
    times = system.drive.sample_times(16) if system.drive else np.zeros(1)
    start = system.hamiltonian(0.0, system.initial) / HBARC
    change = max(np.linalg.norm(system.hamiltonian(t, system.initial) / HBARC - start, 2) for t in times)
    change += np.linalg.norm(system.mean_field(system.initial), 2) / HBARC
    energies = np.diag(start).real
    couplings = system.drive.coupling_profile[1] if system.drive else np.ones(1)
    strength, undamped = (
        couplings.max() ** 2 * system.degeneracy,
        t_max * np.mean(couplings < couplings.max() / 2),
    )
    if system.sign > 0:
        strength = strength * (1 + abs(np.trace(system.initial)) / count)  # Bose enhancement

    reach = np.ptp(energies) + bath.bandwidth + 1e-9 / t_max
    spectrum, bins = np.zeros(201), np.linspace(-reach, reach, 201)
    for level, left in enumerate(system.amplitudes.left.transpose(1, 2, 0)):
        squared = strength[:, None] * (left @ bath.vertex / HBARC) ** 2 / count
        for direction, thermal in ((1, bath.forward), (-1, bath.backward)):
            omega = (energies - energies[level] + bath.drift)[:, None] + direction * bath.frequency
            index = np.rint((omega + reach) / (bins[1] - bins[0])).astype(int)
            spectrum += np.bincount(index.ravel(), (squared * thermal).ravel(), len(bins))

    # Both levels of a transition are broadened, each with a variance of Σ_A(t, t).
    sigma = max(np.sqrt(2 * spectrum.sum() + 2 * bath.sigma**2), bins[1] - bins[0])
    omega = np.linspace(-1, 1, 200) * (reach + 5 * sigma)
    density = np.exp(-(((omega[:, None] - bins) / sigma) ** 2) / 2) @ spectrum / (np.sqrt(2 * np.pi) * sigma)
    width = 2 * np.pi * density[99:101].mean()
    fastest = max(reach + 2 * sigma + change, 1 / t_max)
    return Scales(np.abs(omega), density * (omega[1] - omega[0]), width, fastest, t_max, float(undamped))
