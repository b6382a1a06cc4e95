"""What a self-energy must offer. A new one needs only `row` and `bandwidth`; all else has a default.

    Σ^≷(t, t') = f(t) f(t') row,   and h(t) gains f(t) mean_field,

where f is the term's `factor`. Times are in fm, energies in 1/fm, and Σ^≷ in 1/fm².
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kbecli.dynamics.blocks import Blocks
from kbecli.model.factor import CONSTANT, Factor

GreaterLesser = tuple[np.ndarray, np.ndarray]
Row = Callable[[np.ndarray, np.ndarray], GreaterLesser]  # from c^> and c^< to Σ^> and Σ^<
_AT_ONCE = 2**19  # numbers in a stack of whole matrices, of which `spectrum` holds about six


@dataclass(frozen=True)
class Pairs:
    """One time t and several t'. Phases go by the `lags` t − t', and the state of a medium by the times."""

    time: float
    earlier: np.ndarray
    lags: np.ndarray

    @classmethod
    def stationary(cls, time: float, lags: np.ndarray) -> "Pairs":
        """In a medium that stays as it is at this time."""
        return cls(time, np.full(len(lags), time), lags)


class SelfEnergy:
    """Matrices are ordinary ones, in the basis of the bare levels."""

    factor: Factor = CONSTANT
    has_memory = True  # whether there is more than the mean field
    relaxes = False  # whether it leads to one end state from any start, so that errors fade too
    bandwidth = 0.0  # the highest frequency in t − t' that Σ has beyond those of c
    broadening = 0.0  # σ of a factor exp(−σ² (t − t')²) in it
    strongest_time = 0.0  # at which to judge the term before the run, if a medium changes
    flops_per_pair = table_bytes = 0.0  # for the forecast, if they matter beside the memory integrals

    def row(self, pairs: Pairs, greater: np.ndarray, lesser: np.ndarray) -> GreaterLesser:
        """Σ^> and Σ^< from c^> and c^<, all of shape (t', level, level)."""
        return np.zeros_like(greater), np.zeros_like(lesser)

    def mean_field(self, time: float, density: np.ndarray) -> np.ndarray:
        """A Hermitian matrix."""
        return np.zeros(density.shape)

    @cached_property
    def steady(self) -> bool:
        """Whether the mean field stays the same without a drive. Setting it to True saves time."""
        return getattr(self.mean_field, "__func__", None) is SelfEnergy.mean_field  # there is none

    def on_blocks(self, blocks: Blocks, accuracy: float) -> "PackedSelfEnergy":
        """The form that a run uses. A tuned one may keep the amplitudes to this relative accuracy only."""
        return PackedSelfEnergy(self, blocks)

    @property
    def size(self) -> Factor:
        """For the budgets: Σ(t, t') is about size(t) size(t') times the row at `strongest_time`."""
        return self.factor

    def driven_rates(self, times: np.ndarray, rate: float, density: np.ndarray) -> np.ndarray:
        """For the pace: some rates (time, ·) that vary as the term does. `rate` is that of its collisions."""
        splitting = np.ptp(np.linalg.eigvalsh(self.mean_field(0.0, density))) / 2
        return (rate + splitting) * self.factor(times)[:, None]

    def shares(self, time: float) -> np.ndarray:
        """For the master equation: the weights of the states of a medium in `transitions`."""
        return np.ones(1)

    def reach(self, generic: np.ndarray) -> np.ndarray:
        """For the symmetry search: a matrix that is zero where Σ is, if c is zero where `generic` is."""
        pairs = Pairs.stationary(self.strongest_time, np.array([0.0, 0.7]) / (self.bandwidth or 1.0))
        green = np.array([generic, generic], dtype=complex)
        return np.abs(self.row(pairs, green, green / 3)).sum(axis=(0, 1))

    def spectrum(self, levels: np.ndarray, filled: np.ndarray, sign: int, bins: np.ndarray) -> np.ndarray:
        """For the budgets: the weights of Σ^> + Σ^< in even bins of ω − E_n, averaged over the levels n.

        The particles are free here, with the occupations `filled`.
        """
        lags = np.arange(len(bins) // 2) * 2 * np.pi / (len(bins) * (bins[1] - bins[0]))

        def traces(some: np.ndarray) -> np.ndarray:
            phases = np.exp(-1j * np.outer(some, levels))
            greater, lesser = (phases[:, None] * np.diag(weight) for weight in (1 + sign * filled, filled))
            sigma = np.add(*self.row(Pairs.stationary(self.strongest_time, some), greater, lesser))
            return np.einsum("tnn,tn->t", sigma, phases.conj()) / len(levels)

        at_once = max(1, _AT_ONCE // len(levels) ** 2)
        signal = np.concatenate([traces(lags[at : at + at_once]) for at in range(0, len(lags), at_once)])
        signal *= np.exp(-((4 * lags / lags[-1]) ** 2))  # a window that keeps the weights positive
        return np.abs(2 * (np.exp(1j * np.outer(bins, lags)) @ signal).real - signal[0].real) / len(bins)

    def transitions(self, lag: float, count: int) -> np.ndarray:
        """For the master equation, if Σ is linear in c: Σ^>_bb per unit of c^>_nn, as (state, b, n)."""
        projectors = np.eye(count, dtype=complex)[:, None] * np.eye(count)
        greater = self.row(
            Pairs.stationary(self.strongest_time, np.full(count, lag)), projectors, projectors
        )[0]
        return np.einsum("nbb->bn", greater)[None]


class PackedSelfEnergy:
    """A self-energy that acts on the entries (t', entry) of block-diagonal matrices."""

    def __init__(self, term: SelfEnergy, blocks: Blocks) -> None:
        self.term, self.blocks = term, blocks
        # About how many numbers an evaluation holds, and how many products it takes.
        self.numbers_per_pair, self.products_per_pair = blocks.mask.size, len(blocks.mask) ** 3

    def at(self, pairs: Pairs) -> Row:
        """The row at these times. What depends on the times alone may be worked out once, here."""

        def row(greater: np.ndarray, lesser: np.ndarray) -> GreaterLesser:
            sigma = self.term.row(pairs, self.blocks.unpack(greater), self.blocks.unpack(lesser))
            return self.blocks.pack(sigma[0]), self.blocks.pack(sigma[1])

        return row

    def envelope(self, lags: np.ndarray) -> np.ndarray:
        """For the window: about |Σ|/|c| at these lags, in any unit. By default, Σ fades only as c does."""
        return np.ones_like(lags)
