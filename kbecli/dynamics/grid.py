"""The past times that are still held."""

from dataclasses import dataclass, fields, replace

import numpy as np


@dataclass(frozen=True)
class Grid:
    """Every time is a column. All but the first `passive` ones are also nodes of the memory integrals."""

    times: np.ndarray
    numbers: np.ndarray  # of the steps that made them
    segments: np.ndarray  # the count of jumps before them
    couplings: np.ndarray  # λ(t)/λ
    watched: np.ndarray  # 1 for the columns that the run file keeps
    owners: np.ndarray
    passive: int = 0

    @classmethod
    def empty(cls) -> "Grid":
        whole = np.zeros(0, dtype=np.int64)
        return cls(np.zeros(0), whole, whole, np.zeros(0), whole, whole)

    def arrays(self) -> dict[str, np.ndarray]:
        return {field.name: getattr(self, field.name) for field in fields(self) if field.name != "passive"}

    def extended(self, time: float, jump: bool, coupling: float, watched: bool, ranks: int) -> "Grid":
        """With one more time, for the rank with the fewest columns: j mod P, until some are dropped."""
        segment = self.segments[-1] + jump if len(self.times) else 0
        owner = np.bincount(self.owners, minlength=ranks).argmin()
        new = time, self.next_number, segment, coupling, watched, owner
        pairs = zip(self.arrays().items(), new, strict=True)
        arrays = {name: np.concatenate([old, [item]]) for (name, old), item in pairs}
        return Grid(passive=self.passive, **arrays)

    def reduced(self, kept: np.ndarray, passive: int) -> "Grid":
        return replace(self, passive=passive, **{name: array[kept] for name, array in self.arrays().items()})

    def band(self, sampling_step: float) -> float:
        """How far from t + t' = 2T the values must be kept, to interpolate onto that line."""
        watched = self.nodes[self.watched[self.passive :] > 0]
        return 3.5 * float((watched[1:] - watched[:-1]).max(initial=4 * sampling_step))

    @property
    def next_number(self) -> int:
        return int(self.numbers[-1]) + 1 if len(self.numbers) else 0

    @property
    def nodes(self) -> np.ndarray:
        return self.times[self.passive :]

    @property
    def lags(self) -> np.ndarray:
        return self.times[-1] - self.times
