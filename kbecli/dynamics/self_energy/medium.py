"""What the self-energies from a bath share: its mean field, and how both follow its temperature."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from kbecli.dynamics.self_energy.interface import SelfEnergy
from kbecli.model.factor import Factor
from kbecli.model.open_system import Medium, OpenSystem


class MediumSelfEnergy(SelfEnergy, ABC):
    relaxes = steady = True

    def __init__(self, system: OpenSystem, medium: Medium, hartree: np.ndarray) -> None:
        self.bath, self.factor, self._cooling = medium.bath, medium.factor, medium.bath.cooling
        self.bandwidth, self.broadening = self.bath.bandwidth, self.bath.broadening
        self._hartree = hartree.reshape(-1, *system.initial.shape)  # for each state of the bath
        self._cools = len(self._cooling.states) > 1
        self.strongest_time = self._cooling.temperature.time_of(np.argmax)

    def mean_field(self, time: float, density: np.ndarray) -> np.ndarray:
        return np.tensordot(self.shares(time), self._hartree, 1) if self._cools else self._hartree[0]

    def shares(self, time: float) -> np.ndarray:
        return self._cooling.at(time)

    @cached_property
    def size(self) -> Factor:
        """The factor, times the root of Π(τ = 0) relative to that of the hottest state."""
        if not self._cools:
            return self.factor
        variances = self.bath.lines_by_state(np.zeros(1))[0].real @ np.sum(self.bath.vertex**2, axis=0)
        logarithms = np.log(np.maximum(variances / max(variances[0], 1e-300), 1e-12))

        def size(times: np.ndarray) -> np.ndarray:
            return self.factor(times) * np.exp(self._cooling.shares(times, times) @ logarithms / 2)

        return Factor(size, np.union1d(self.factor.landmarks, self._cooling.temperature.landmarks))

    def driven_rates(self, times: np.ndarray, rate: float, density: np.ndarray) -> np.ndarray:
        if not self._cools:
            return super().driven_rates(times, rate, density)
        # Even at a fixed size, the shape of Π changes with ln T.
        collisions = rate * self.size(times)
        shape = collisions * np.log(self._cooling.temperature(times) / self._cooling.states[0]) / 2
        shifts = np.sqrt(np.mean(self._hartree**2, axis=1).sum(axis=1))  # the rms in each state
        return np.c_[collisions, shape, self.factor(times) * (self._cooling.shares(times, times) @ shifts)]

    @property
    @abstractmethod
    def squares(self) -> np.ndarray:
        """The squared amplitude of each (pair of levels, mode), summed over the states in between."""

    def transitions(self, lag: float, count: int) -> np.ndarray:
        lines = np.ascontiguousarray(self.bath.lines_by_state(np.array([lag]))[0].T)
        return (self.squares @ lines.view(float)).view(complex).T.reshape(-1, count, count)
