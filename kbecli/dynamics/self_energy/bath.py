"""The self-energy from the bath, to second order: the paper's Eq. (17).

The coupling is Σ_r L_r B_r, with matrices L_r on the levels and fluctuating densities B_r of the bath. All
that matters of the bath is then Π_rs(τ) = ⟨B_r(τ) B_s(0)⟩. With g the degeneracy of the level in between,

    Σ^>(t, t') = Σ_rs Π_rs(t − t') L_r g c^>(t, t') L_s,   and Σ^< likewise, from Π* and c^<.
"""

from functools import cached_property

import numpy as np

from kbecli.dynamics.blocks import Blocks
from kbecli.dynamics.self_energy.compression import compress
from kbecli.dynamics.self_energy.interface import GreaterLesser, PackedSelfEnergy, Pairs
from kbecli.dynamics.self_energy.medium import MediumSelfEnergy
from kbecli.dynamics.self_energy.sunset import Sunset
from kbecli.machine import require_memory
from kbecli.model.open_system import Medium, OpenSystem


class BathSelfEnergy(MediumSelfEnergy):
    def __init__(
        self, system: OpenSystem, medium: Medium, operators: np.ndarray, hartree: np.ndarray
    ) -> None:
        super().__init__(system, medium, hartree)
        self._operators, self._basis, self._degeneracy = operators, system.basis, system.degeneracy_per_spin

    def row(self, pairs: Pairs, greater: np.ndarray, lesser: np.ndarray) -> GreaterLesser:
        def sunset(correlation: np.ndarray, green: np.ndarray) -> np.ndarray:
            left = self._operators @ (self._degeneracy[:, None] * green)
            return np.tensordot(left, np.tensordot(correlation, self._operators, 1), ([0, 2], [0, 1]))

        correlations = np.array(
            [*map(self.bath.matrix, self.bath.lines(pairs.lags, pairs.time, pairs.earlier))]
        )
        return (
            np.array([*map(sunset, correlations, greater)]),
            np.array([*map(sunset, correlations.conj(), lesser)]),
        )

    def on_blocks(self, blocks: Blocks, accuracy: float) -> PackedSelfEnergy:
        operators = blocks.rotation.T @ self._operators @ blocks.rotation
        form = compress(operators, self._degeneracy, self._basis, blocks, accuracy)
        return Sunset(self, blocks, form, self.bath)

    def spectrum(self, levels: np.ndarray, filled: np.ndarray, sign: int, bins: np.ndarray) -> np.ndarray:
        """Exact for an empty system, and with the mean Bose enhancement."""
        states = self._degeneracy * (1 + max(sign, 0) * abs(filled.mean())) / len(levels)
        spectrum, lines = np.zeros(len(bins)), self.bath.spectrum()
        for level, operators in zip(levels, self._operators.transpose(1, 2, 0), strict=True):
            squares = states[:, None] * (operators @ self.bath.vertex) ** 2
            for frequencies, weights in zip(*lines, strict=True):
                omega = (levels - level)[:, None] + frequencies
                index = np.rint((omega - bins[0]) / (bins[1] - bins[0])).astype(int)
                shares = (squares * weights).reshape(*omega.shape, -1).sum(axis=2)  # of one frequency
                spectrum += np.bincount(index.ravel(), shares.ravel(), len(bins))
        return spectrum

    @cached_property
    def squares(self) -> np.ndarray:
        vertex, count = self.bath.vertex, len(self._degeneracy)
        require_memory(16.0 * count**2 * vertex.shape[1], "the master equation", "Use fewer levels.")
        squares = (self._operators.reshape(len(vertex), -1).T @ vertex) ** 2
        return squares * np.tile(self._degeneracy, count)[:, None]
