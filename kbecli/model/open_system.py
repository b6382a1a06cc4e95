"""Everything that the dynamics needs to know of the physics."""

from dataclasses import dataclass

import numpy as np

from kbecli.model.amplitudes import Amplitudes
from kbecli.model.bases import Basis
from kbecli.model.bath import Fluctuations
from kbecli.model.drive import Drive


@dataclass(frozen=True)
class OpenSystem:
    """Matrices are in the bare basis and in MeV."""

    sign: int
    basis: Basis
    energies: np.ndarray
    channel: np.ndarray
    degeneracy: np.ndarray  # of each level's channel
    hartree: np.ndarray
    amplitudes: Amplitudes
    fluctuations: Fluctuations
    initial: np.ndarray
    drive: Drive | None = None
    self_amplitudes: Amplitudes | None = None

    def coupling(self, times: np.ndarray) -> np.ndarray:
        """λ(t)/λ."""
        return self.drive.coupling(times) if self.drive else np.ones_like(times)

    def bare_hamiltonian(self, time: float) -> np.ndarray:
        """h₀ with the external potential."""
        return np.diag(self.energies) + (self.drive.potential(time) if self.drive else 0.0)

    def mean_field(self, density: np.ndarray) -> np.ndarray:
        """The Hartree-Fock potential of the system's own particles."""
        if self.self_amplitudes is None:
            return np.zeros(density.shape)
        return self.self_amplitudes.hartree_fock(density, self.sign)

    def hamiltonian(self, time: float, density: np.ndarray) -> np.ndarray:
        """h = h₀ + Σ_H + Σ_HF."""
        hartree = self.coupling(np.array([time]))[0] * self.hartree
        return self.bare_hamiltonian(time) + hartree + self.mean_field(density)

    @property
    def steady(self) -> bool:
        """Whether h is the same at all times."""
        return self.drive is None and self.self_amplitudes is None
