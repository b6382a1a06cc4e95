"""The Kadanoff-Baym equations on the two-time plane: their right-hand sides, for this rank's columns.

With F = c^<, A = c^> − s c^< and Σ_A = Σ^> − s Σ^<, both functions obey

    ∂t X(t, t') = −i h(0) X + R(t, t'),

where R holds the memory integrals of `kernels.collision`, and −i (h(t) − h(0)) X.
"""

import numpy as np

from kbecli.dynamics.grid import Grid
from kbecli.dynamics.history import History, aligned_zeros
from kbecli.dynamics.kernels import collision, rows, sunset
from kbecli.dynamics.kernels.cells import LANES
from kbecli.dynamics.profile import Profile
from kbecli.dynamics.quadrature import Quadrature
from kbecli.dynamics.ranks import Ranks
from kbecli.dynamics.scales import Scales
from kbecli.dynamics.self_energy import SelfEnergy
from kbecli.dynamics.threads import Threads

# Working rows: the integrand of C(t, t), then X at two times, then rings of rates and of Σ.
_INTEGRAND, _GREEN, _RINGS = 0, 1, 3
_SIGNS = np.repeat([[-1.0], [1.0]], LANES, axis=1)
_ONES = _SIGNS[1]


class Plane:
    def __init__(
        self,
        sigma: SelfEnergy,
        sign: int,
        order: int,
        accuracy: float,
        scales: Scales,
        ranks: Ranks,
        threads: Threads,
        profile: Profile,
    ) -> None:
        self.history = History(sigma.blocks, _RINGS + 2 * order, threads)
        self.grid = Grid.empty()
        self._sigma, self._sign, self._order = sigma, float(sign), order
        # Π is band-limited, and interpolating it from a table is off by sin(ω δ/2)^STENCIL.
        bandwidth = max(sigma.fluctuations.bandwidth, scales.fastest / 20)
        self._spacing = 2 * np.arcsin(accuracy ** (1 / sunset.STENCIL)) / bandwidth
        # The latest rows of X and of Σ, at every time of the grid.
        self.green = self.sigma = np.zeros((0, self.history.width), dtype=complex)
        self._ranks, self._threads, self._profile = ranks, threads, profile
        self._layout, self._entries = sigma.blocks.layout, len(sigma.blocks.rows)
        self._identity = (sigma.blocks.rows == sigma.blocks.columns).astype(complex)
        self._by_level = np.ascontiguousarray(sigma.orbitals.T)
        self._table = np.zeros((0, len(sigma.slots)), dtype=complex)
        self._bath = aligned_zeros(0, 2 * LANES * len(sigma.slots))
        self._scratch = aligned_zeros(threads.count, 2 * LANES * (4 * len(sigma.links) + sigma.orbitals.size))
        self._sums = aligned_zeros(threads.count, self.history.width, 2 * LANES)
        self._product_flops = 8 * int(np.sum(self._layout[:, 1] ** 3))
        points, levels = sigma.orbitals.shape
        self._sigma_flops = 8 * sigma.links.size + 16 * points * (self._entries + points * levels)

    def _green_row(self, ago: int = 0) -> int:
        return _GREEN + (self.grid.numbers[-1] - ago) % 2

    def _rate_row(self, ago: int = 0) -> int:
        return _RINGS + (self.grid.numbers[-1] - ago) % self._order

    def _sigma_row(self, ago: int = 0) -> int:
        return self._rate_row(ago) + self._order

    def _offsets(self, working_rows: list[int]) -> np.ndarray:
        return self.history.offset(1) * np.array(working_rows)

    def use_grid(self, grid: Grid) -> None:
        """Move on to a grid with one more time, or back from a rejected one."""
        self.grid, self.own = grid, np.flatnonzero(grid.owners == self._ranks.rank)
        self._owns_newest = grid.owners[-1] == self._ranks.rank
        self.history.resize(len(self.own), len(grid.nodes))
        self._bath_is_stale = True

    def drop(self, kept: np.ndarray, passive: int) -> None:
        """Keep only these times, of which the first `passive` are no longer nodes."""
        self.history.drop(np.flatnonzero(np.isin(self.own, kept)), kept[passive:] - self.grid.passive)
        self.use_grid(self.grid.reduced(kept, passive))
        self.green, self.sigma = self.green[kept], self.sigma[kept]
        self._profile.book("stepping")

    def _on_own_columns(self, weights: np.ndarray) -> np.ndarray:
        """Values for the nodes (last axis) as values for this rank's columns; zero on passive ones."""
        padded = np.zeros((*weights.shape[:-1], len(self.grid.times)))
        padded[..., self.grid.passive :] = weights
        return padded[..., self.own]

    def _in_lanes(self, values: np.ndarray, idle: float) -> np.ndarray:
        lanes = np.full((*values.shape[:-1], len(self.history.groups) * LANES), idle, dtype=float)
        lanes[..., : len(self.own)] = values
        return lanes.reshape(*values.shape[:-1], len(self.history.groups), LANES)

    def gather(self, local: np.ndarray) -> np.ndarray:
        whole = self._ranks.gather(local, self.grid.owners)
        self._profile.book("communication")
        return whole

    def integrate(self, weights: np.ndarray, integrand: np.ndarray) -> np.ndarray:
        """Σ_u weights[u] integrand[u], for an integrand on this rank's columns."""
        return self._total(self._on_own_columns(weights) @ integrand)

    def _total(self, local: np.ndarray) -> np.ndarray:
        whole = self._ranks.total(local)
        self._profile.book("communication")
        return whole

    def step_columns(self, coefficients: np.ndarray, corrector: bool) -> np.ndarray:
        """Set the latest row from the one before and the last rates. Returns how far A and F moved."""
        history, count = self.history, coefficients.shape[1] - 1
        rates = [self._rate_row(ago + (not corrector)) for ago in reversed(range(count))]
        sources, target = self._offsets([self._green_row(1), *rates]), history.offset(self._green_row())
        change = np.zeros((2 * len(history.groups), 2 * LANES))
        flops = 8 * len(self.own) * history.width * len(sources)
        self._threads.run(3 * flops, rows.combine, history.groups, target, sources, coefficients, change)
        self._profile.flops += flops
        self._profile.book("stepping")
        return change.reshape(-1, 2, 2, LANES).max(axis=2).transpose(0, 2, 1).reshape(-1, 2)[: len(self.own)]

    def _bath_interpolation(self) -> tuple[np.ndarray, ...]:
        """The arguments of `interpolate_bath`, with the table of Π extended to the longest lag."""
        margin, grid = sunset.STENCIL // 2, self.grid
        places = grid.lags[self.own] / self._spacing + margin
        while len(self._table) < grid.lags[0] / self._spacing + 2 * margin + 2:
            lags = (len(self._table) - margin + np.arange(32 + len(self._table) // 4)) * self._spacing
            self._table = np.concatenate([self._table, self._sigma.bath_table(lags)])
        if len(self._bath) < len(self.history.groups):
            self._bath = aligned_zeros(len(self.history.groups) + 1, self._bath.shape[1])
        scales = self._in_lanes(grid.couplings[-1] * grid.couplings[self.own], 0.0)
        return (
            self._table,
            self._in_lanes(places, places[-1] if len(places) else 0),
            scales,
            _ONES,
            self._bath,
        )

    def evaluate_self_energy(self, density: np.ndarray, with_integrand: bool) -> np.ndarray:
        """Σ(t, t') from the latest row and F(t, t). Returns this rank's integrand of C(t, t)."""
        history, plan = self.history, self._sigma
        if self._owns_newest:
            history.write_newest([self._green_row()], np.concatenate([self._identity, density])[None])
        interpolation = self._bath_interpolation() if self._bath_is_stale else None
        green, sigma, integrand = self._offsets([self._green_row(), self._sigma_row(), _INTEGRAND])
        green_row, groups, layout = self._green_row(), history.groups, self._layout
        mixing = plan.orbitals, self._by_level, plan.links, plan.degeneracy, self._sign, self._scratch
        sigma_out = np.empty((len(self.own), history.width), dtype=complex)
        integrand_out = np.empty((len(self.own) * with_integrand, self._entries), dtype=complex)

        def task(part: int, parts: int) -> None:
            share = part, parts
            if interpolation:
                sunset.interpolate_bath(*share, *interpolation)
            sunset.self_energy_row(*share, groups, sigma, green, layout, self._bath, *mixing)
            if with_integrand:
                collision.equal_time_integrand(
                    *share, groups, integrand, sigma, green, layout, self._entries, _SIGNS
                )
                rows.unpack(*share, groups, integrand, integrand_out)
            rows.unpack(*share, groups, sigma, sigma_out)
            history.keep_row(*share, green_row)

        flops = len(self.own) * (self._sigma_flops + 2 * with_integrand * self._product_flops)
        self._threads.run(2 * flops, task)
        self._bath_is_stale = False
        self._profile.flops += flops
        self._profile.book("self-energy")
        self.sigma = self.gather(sigma_out)
        return integrand_out

    def column_weights(self, quadrature: Quadrature) -> np.ndarray:
        """The weights for `evaluate_rates`. The newest column gets its rates from `open_column`."""
        older = self.own[: len(self.own) - self._owns_newest]
        return quadrature.for_columns(self.grid.times[older], len(self.history.groups))

    def evaluate_rates(self, weights: np.ndarray, generator: np.ndarray | None) -> None:
        """R(t, t') from the latest Σ. `generator` is −i (h(t) − h(0)), if that is not zero."""
        history, sigma = self.history, self.sigma[self.grid.passive :]
        rate, green = self._offsets([self._rate_row(), self._green_row()])
        self._profile.book("stepping")
        arguments = history.groups, rate, history.square, history.capacity, self._layout, sigma, weights
        counter = np.zeros(1, dtype=np.int64)
        estimate = 2 * len(self.own) * len(sigma) * (self._product_flops + 60 * self._entries)
        self._profile.flops += sum(self._threads.run(estimate, collision.collision_row, counter, *arguments))
        if generator is not None:
            collision.add_generator(0, 1, history.groups, rate, green, self._layout, generator, _ONES)
        self._profile.book("collision rows")

    def open_column(self, quadrature: Quadrature, count: int, generators: list[np.ndarray]) -> np.ndarray:
        """Start the column t' = t, with its rates at the last `count` times.

        F and A are smooth across the diagonal, so those rates follow from the last rows of Σ, extended
        by the adjoint. Returns C(t, t).
        """
        history = self.history
        self.green = self.gather(history.read(self._green_row()))
        sigma_rows = [self._sigma_row(ago) for ago in reversed(range(count))]
        if self._owns_newest:
            history.write_newest(sigma_rows, history.adjoint(self.sigma[-count:]))
        weights = self._in_lanes(self._on_own_columns(quadrature.for_new_column(count)), 0.0)
        operands = history.groups, self._offsets(sigma_rows), history.offset(self._green_row()), self._layout
        rates = np.empty((count, history.width), dtype=complex)

        def task(part: int, parts: int) -> None:
            share = part, parts
            collision.new_column_rates(*share, *operands, weights, self._sums, rates)
            if self._owns_newest:
                history.keep_column(*share, self.green[self.grid.passive :])

        flops = 2 * count * len(self.own) * self._product_flops
        self._threads.run(2 * flops, task)
        self._profile.flops += flops
        self._profile.book("collision rows")
        rates = self._total(rates)
        equal_time = rates[-1, self._entries :].copy()
        if self._owns_newest:
            if generators:
                green = history.adjoint(self.green[-count:]).reshape(count, 2, -1)
                rates += self._sigma.blocks.product(np.array(generators[-count:])[:, None], green).reshape(
                    count, -1
                )
            history.write_newest([self._rate_row(ago) for ago in reversed(range(count))], rates)
        return equal_time
