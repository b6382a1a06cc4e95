"""The second-order self-energy, planned so that no loop over bath levels is left for a pair of times.

    Σ^≷_ba(τ) = Σ_nm g_n Σ_jk (1 + s n_j) n_k exp(∓i(ε_j − ε_k)τ) V_bnjk c^≷_nm(τ) V_makj

Both cheap forms are Σ = Φᵀ mix(Π(τ), Φ c Φᵀ) Φ, where `mix` sums a few products for each entry:

- On points, which suits large blocks. Φ holds the orbitals at points that interpolate their products,
  and an entry (p, q) of one block is linked to the same entry of every block.
- On entries, which suits small blocks. Φ is the identity, and every entry is linked to every other.
"""

from dataclasses import dataclass

import numpy as np

from kbecli.dynamics.symmetry import Blocks
from kbecli.machine import require_memory
from kbecli.model.bath import Fluctuations
from kbecli.model.open_system import OpenSystem
from kbecli.units import HBARC


@dataclass(frozen=True)
class SelfEnergy:
    blocks: Blocks
    fluctuations: Fluctuations
    orbitals: np.ndarray  # Φ (point, level), with levels block by block; no points in the second form
    links: np.ndarray  # (entry, link, [source entry, slot of Π])
    degeneracy: np.ndarray  # of each source entry
    vertices: np.ndarray  # (vertex, bath pair), in 1/fm
    slots: np.ndarray  # (slot, 2): the two vertices that a slot of Π joins

    def bath_table(self, lags: np.ndarray) -> np.ndarray:
        """Π of shape (lag, slot)."""
        lines = self.fluctuations.lines(lags)
        parts = np.concatenate([lines.real, lines.imag])
        table = np.empty((len(lags), len(self.slots)), dtype=complex)
        chunk = max(1, 2**20 // len(lines.T))
        for start in range(0, len(self.slots), chunk):
            first, second = self.slots[start : start + chunk].T
            real, imaginary = np.split(parts @ (self.vertices[first] * self.vertices[second]).T, 2)
            table[:, start : start + chunk] = real + 1j * imaginary
        return table

    def __call__(self, bath: np.ndarray, green: np.ndarray) -> np.ndarray:
        """Σ^> (lag, entry) from rows of `bath_table` and c^>. The conjugate rows and c^< give Σ^<."""
        bath, green = np.ascontiguousarray(bath.T), np.ascontiguousarray(green.T)
        points, layout = len(self.orbitals), self.blocks.layout
        orbitals = np.split(self.orbitals, np.cumsum(layout[:-1, 1]), axis=1)
        if points:
            green = np.concatenate(list(map(_sandwich, orbitals, np.split(green, layout[1:, 0]))))
        green *= self.degeneracy[:, None]
        mixed = np.zeros_like(green)
        for source, slot in self.links.transpose(1, 2, 0):
            mixed += bath[slot] * green[source]
        if points:
            mixed = np.concatenate(
                list(map(_sandwich, (o.T for o in orbitals), np.split(mixed, len(layout))))
            )
        return mixed.T


def _sandwich(matrix: np.ndarray, stack: np.ndarray) -> np.ndarray:
    """M X Mᵀ for a stack of shape (entry, lag)."""
    new, old = matrix.shape
    half = (matrix @ stack.view(float).reshape(old, -1)).reshape(new, old, -1)
    return (matrix @ half).reshape(new * new, -1).view(complex)


def _pair_number(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The number of an unordered pair."""
    high = np.maximum(first, second)
    return high * (high + 1) // 2 + np.minimum(first, second)


def _linked(sources: np.ndarray, first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Links and slots, given the two vertices of each (entry, link). Π is symmetric in them."""
    first, second, sources = np.broadcast_arrays(first, second, sources)
    _, index, slot = np.unique(_pair_number(first, second), return_index=True, return_inverse=True)
    links = np.stack([sources, slot.reshape(sources.shape)], axis=-1).astype(np.int32)
    return np.ascontiguousarray(links), np.stack([first.ravel()[index], second.ravel()[index]], axis=1)


def _on_entries(system: OpenSystem, blocks: Blocks, left: np.ndarray) -> SelfEnergy:
    rows, columns = blocks.rows, blocks.columns
    require_memory(100.0 * len(rows) ** 2, "the self-energy", "Lower system.states.")
    links, slots = _linked(
        np.arange(len(rows)), _pair_number(rows[:, None], rows), _pair_number(columns[:, None], columns)
    )
    vertices = left[:, *np.tril_indices(len(system.energies))].T @ system.fluctuations.vertex
    no_points = np.zeros((0, len(system.energies)))
    return SelfEnergy(blocks, system.fluctuations, no_points, links, system.degeneracy[rows], vertices, slots)


def _products(samples: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return (samples[:, first, None] * samples[:, None, second]).reshape(len(samples), -1)


def _on_points(
    system: OpenSystem, blocks: Blocks, left: np.ndarray, accuracy: float, most: int
) -> SelfEnergy | None:
    """Pick points by pivoted Gram-Schmidt, until V_bn = Σ_p φ_b(p) φ_n(p) Z_p for each pair of blocks."""
    places, _ = system.basis.grid(12)
    places = places[np.random.default_rng(0).permutation(len(places))[: 8 * most + 200]]
    samples = system.basis.at(places) @ blocks.rotation
    samples /= np.abs(samples).max()
    pairs = zip(*np.tril_indices(len(blocks.levels)), strict=True)  # in the order of _pair_number
    levels = [(blocks.levels[a], blocks.levels[b]) for a, b in pairs]
    targets = [left[:, first][:, :, second].reshape(len(left), -1) for first, second in levels]
    residuals = [_products(samples, *pair) for pair in levels]
    misfits = [target.copy() for target in targets]
    allowed = accuracy * np.abs(left).max()
    chosen: list[int] = []
    while not chosen or max(np.abs(misfit).max() for misfit in misfits) > allowed / 2:
        if len(chosen) >= most:
            return None
        chosen.append(int(np.argmax(sum(np.einsum("xp,xp->x", rest, rest) for rest in residuals))))
        for rest, misfit in zip(residuals, misfits, strict=True):
            norm = np.linalg.norm(rest[chosen[-1]])
            if norm > 1e-14:
                direction = rest[chosen[-1]] / norm
                rest -= np.outer(rest @ direction, direction)
                misfit -= np.outer(misfit @ direction, direction)

    orbitals, vertices = samples[chosen], []
    for pair, target in zip(levels, targets, strict=True):
        products = _products(orbitals, *pair).T
        weights = np.linalg.lstsq(products, target.T, rcond=1e-13)[0]
        # Large weights would cancel in Π, which is quadratic in them, and leave round-off behind.
        if (
            np.abs(products @ weights - target.T).max() > allowed
            or 1e-16 * np.abs(weights).max() ** 2 > allowed * np.abs(left).max()
        ):
            return None
        vertices.append(weights @ system.fluctuations.vertex)

    count, points = len(blocks.levels), len(chosen)
    block, p, q, source = (axis.reshape(-1, count) for axis in np.indices((count, points, points, count)))
    first = _pair_number(block, source) * points
    links, slots = _linked((source * points + p) * points + q, first + p, first + q)
    degeneracy = np.repeat([system.degeneracy[block[0]] for block in blocks.levels], points**2)
    ordered = np.ascontiguousarray(orbitals[:, np.concatenate(blocks.levels)])
    return SelfEnergy(
        blocks, system.fluctuations, ordered, links, degeneracy, np.concatenate(vertices), slots
    )


def plan_self_energy(system: OpenSystem, blocks: Blocks, accuracy: float) -> SelfEnergy:
    """The cheaper form. On points, the amplitudes are kept to the given relative accuracy."""
    left = blocks.rotation.T @ system.amplitudes.left @ blocks.rotation / HBARC
    # In units of one link, P points cost P² (blocks² + levels/4), and the entries their number squared.
    most = int(len(blocks.rows) / np.sqrt(len(blocks.levels) ** 2 + len(system.energies) / 4))
    worthwhile = most > blocks.layout[:, 1].max() * 1.5
    on_points = (
        _on_points(system, blocks, left, accuracy, min(most, 12 * len(system.energies)))
        if worthwhile
        else None
    )
    return on_points or _on_entries(system, blocks, left)
