"""The one order in which block-diagonal matrices are packed into vectors, for runs and their files alike."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

SUFFIX = "_entries"  # of the variable that takes the place of the whole matrices


@dataclass(frozen=True, eq=False)
class Packing:
    """The entries run block by block, and within a block column by column."""

    levels: list[np.ndarray]  # of each block
    kept_whole: bool = field(default=True, kw_only=True)  # in a run's file, which for multiplets has entries

    @cached_property
    def rows(self) -> np.ndarray:
        return np.concatenate([np.tile(block, len(block)) for block in self.levels])

    @cached_property
    def columns(self) -> np.ndarray:
        return np.concatenate([np.repeat(block, len(block)) for block in self.levels])

    @cached_property
    def layout(self) -> np.ndarray:
        """(first entry, size) of each block."""
        sizes = np.array([len(block) for block in self.levels])
        return np.stack([np.cumsum(sizes**2) - sizes**2, sizes], axis=1)

    @cached_property
    def transposed(self) -> np.ndarray:
        """For each entry, the entry with row and column exchanged."""
        return self.joined([own.T for own in self.split(np.arange(len(self.rows)))])

    @cached_property
    def labels(self) -> np.ndarray:
        """The block of each level."""
        return self.by_level([np.full(len(block), number) for number, block in enumerate(self.levels)])

    def split(self, packed: np.ndarray) -> list[np.ndarray]:
        """From (…, entry) to the matrices (…, row, column) of each block."""
        leading = packed.shape[:-1]
        return [packed[..., first : first + n * n].reshape(*leading, n, n).mT for first, n in self.layout]

    def joined(self, matrices: Sequence[np.ndarray]) -> np.ndarray:
        """The way back."""
        return np.concatenate([own.mT.reshape(*own.shape[:-2], -1) for own in matrices], axis=-1)

    def gather(self, whole: np.ndarray) -> np.ndarray:
        """From whole matrices (…, level, level) to (…, entry)."""
        return whole[..., self.rows, self.columns]

    def scatter(self, packed: np.ndarray) -> np.ndarray:
        """The way back."""
        size = self.layout[:, 1].sum()
        matrices = np.zeros((*packed.shape[:-1], size, size), dtype=packed.dtype)
        matrices[..., self.rows, self.columns] = packed
        return matrices

    def by_level(self, values: Sequence[np.ndarray]) -> np.ndarray:
        """From (…, level of the block) for each block to (…, level)."""
        return np.concatenate(values, axis=-1)[..., np.argsort(np.concatenate(self.levels))]

    def diagonal(self, packed: np.ndarray) -> np.ndarray:
        return self.by_level([packed[..., self.rows == self.columns]])

    def variable(self, name: str, packed: np.ndarray) -> dict[str, np.ndarray]:
        """Values (time, entry) under the name and in the form that a run keeps."""
        return {name: self.scatter(packed)} if self.kept_whole else {name + SUFFIX: packed}

    def constants(self) -> dict[str, np.ndarray]:
        """The variables by which a file tells its packing."""
        return {"block": self.labels, "entry_row": self.rows, "entry_column": self.columns}
