"""Each compiled kernel against its formula."""

import os
import platform

import numpy as np
import pytest
from support import propagator_of, python, small, system_of
from twins import dense_amplitudes, sunset

from kbecli.dynamics.adams import adams_coefficients
from kbecli.dynamics.history import History
from kbecli.dynamics.kernels import rows
from kbecli.dynamics.kernels.cells import LANES
from kbecli.dynamics.quadrature import Quadrature
from kbecli.dynamics.self_energy import plan_self_energy
from kbecli.dynamics.symmetry import Blocks, find_blocks
from kbecli.dynamics.threads import Threads
from kbecli.model.bath import bath_occupations

MODELS = {
    "on entries": small(system__states=4, system__statistics="boson"),
    "on points": small(system__states=12),
    "one block above the tallest tile": small(system__states=15, propagation__symmetry="none"),
    "diagonal": small(propagation__equation="diagonal"),
}


def bath_of(tables):
    from kbecli.model.bases import bath_basis

    preset = system_of(tables)[1]
    energies = bath_basis(preset).energies
    return energies, bath_occupations(preset.bath, energies), preset.bath.sign


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("name", MODELS)
def test_self_energy_and_collision_rows(name, threads, monkeypatch):
    monkeypatch.setattr("kbecli.dynamics.threads._WORTH_A_THREAD", 1)
    tables = MODELS[name]
    tables["propagation"] |= {"memory": "all", "tolerance": 1e-9, "step": 0.13}
    solver = propagator_of(tables, threads)
    plane, blocks, sign, count = solver.plane, solver.blocks, solver.system.sign, 44

    def matrices(row):
        return blocks.unpack(row.reshape(len(row), 2, -1)).swapaxes(0, 1)

    square = np.zeros((2, count, count, *blocks.mask.shape), dtype=complex)
    for i in range(count):
        if i:
            solver.advance()
        square[:, i, : i + 1] = matrices(plane.green)
        square[:, : i + 1, i] = square[:, i, : i + 1].conj().swapaxes(-1, -2)
    spectral, lesser = square

    amplitudes, bath, lags = dense_amplitudes(solver.system), bath_of(tables), plane.grid.lags
    sigma_lesser = blocks.mask * sunset(amplitudes, bath, lags, lesser[-1], -1)
    sigma = (
        blocks.mask * sunset(amplitudes, bath, lags, spectral[-1] + sign * lesser[-1], +1)
        - sign * sigma_lesser
    )
    np.testing.assert_allclose(matrices(plane.sigma), [sigma, sigma_lesser], atol=1e-9)

    quadrature = solver.rule.on(plane.grid, np.inf)
    up_to = np.array([quadrature.up_to(time) for time in plane.grid.times])
    expected = [
        -np.einsum("ju,uab,ujbc->jac", up_to[-1] - up_to, sigma, spectral),
        -np.einsum("u,uab,ujbc->jac", up_to[-1], sigma, lesser)
        + np.einsum("ju,uab,ujbc->jac", up_to, sigma_lesser, spectral),
    ]
    np.testing.assert_allclose(matrices(plane.history.read(plane._rate_row())), expected, atol=1e-9)


@pytest.mark.parametrize("name", MODELS)
def test_self_energy_without_kernels(name):
    system, preset = system_of(MODELS[name])
    blocks = find_blocks(system, preset.propagation)
    plan = plan_self_energy(system, blocks, 1e-10)
    assert bool(len(plan.orbitals)) == (len(system.energies) > 10)
    green, lags = (
        np.random.default_rng(1).normal(size=(3, len(blocks.rows), 2)) @ [1, 1j],
        np.array([0.0, 0.7, 13.3]),
    )
    expected = blocks.mask * sunset(
        dense_amplitudes(system), bath_of(MODELS[name]), lags, blocks.unpack(green), 1
    )
    np.testing.assert_allclose(blocks.unpack(plan(plan.bath_table(lags), green)), expected, atol=1e-8)


@pytest.mark.parametrize("seed", range(5))
def test_history_keeps_what_is_not_dropped(seed):
    random = np.random.default_rng(seed)
    history = History(Blocks([np.arange(3), np.arange(3, 5)], np.eye(5), np.zeros(5)), 2, Threads(2))
    columns, times = 3 * LANES + 3, 19
    history.resize(columns, times)
    sizes = [3, 3, 3, 2, 2] * 2
    values = [random.normal(size=next(history.each_column()).shape) for _ in range(columns)]
    for index, column in enumerate(values):
        history.set_column(index, column)
    kept_columns, kept_times = (np.flatnonzero(random.random(n) < 0.7) for n in (columns, times))
    history.drop(kept_columns, kept_times)
    survives = np.concatenate(
        [np.ones(2 * history.width, bool), *(np.isin(np.arange(times), kept_times).repeat(n) for n in sizes)]
    )
    history.resize(len(kept_columns), 60)  # growing moves every strip
    history.resize(len(kept_columns), len(kept_times))
    for column, old in zip(history.each_column(), kept_columns, strict=True):
        np.testing.assert_array_equal(column, values[old][survives])


def test_combining_rows():
    random = np.random.default_rng(2)
    history = History(Blocks([np.arange(2)], np.eye(2), np.zeros(2)), 3, Threads(1))
    values = random.normal(size=(LANES + 1, 3, 8, 2)) @ [1, 1j]
    for column, own in enumerate(values):
        history.resize(column + 1, 1)
        history.write_newest([0, 1, 2], own)
    factors, change = random.normal(size=(4, 2, 2)) @ [1, 1j], np.zeros((4, 2 * LANES))
    rows.combine(0, 1, history.groups, history.offset(2), np.array([0, history.offset(1)]), factors, change)
    expected = np.einsum("em,jme->je", np.tile(factors, (2, 1)), values[:, :2])
    np.testing.assert_allclose(history.read(2), expected, atol=1e-14)
    assert change.max() == pytest.approx(np.abs((expected - values[:, 2]).copy().view(float)).max())


@pytest.mark.parametrize("points", [2, 5, 8])
def test_quadrature_is_exact_for_polynomials_on_each_side_of_a_jump(points):
    before, after = np.cumsum(np.random.default_rng(3).uniform(0.08, 0.12, (2, 25)), axis=1)
    times = np.r_[0, before, before[-1], before[-1] + after]
    segments = np.repeat([0, 1], 26)
    values = times ** (points - 1) * np.where(segments, -3, 1)
    quadrature = Quadrature(times, segments, (points, points), np.inf)
    for end in (times[40], times[-1], (times[30] + times[31]) / 2):
        exact = (4 * before[-1] ** points - 3 * end**points) / points
        assert quadrature.up_to(end) @ values == pytest.approx(exact, rel=1e-11)


def test_adams_step_is_exact_for_a_polynomial_times_the_free_phase():
    nodes, omega = np.array([0.0, 0.13, 0.3, 0.41]), np.array([2.7])
    weights, phases = adams_coefficients(omega, nodes, 0.41, 0.6)
    start, rates = 0.41**4 * np.exp(-1j * omega * 0.41), 4 * nodes**3 * np.exp(-1j * omega * nodes)
    assert weights * phases[0] @ np.r_[start, rates] == pytest.approx(0.6**4 * np.exp(-1j * 2.7 * 0.6))


@pytest.mark.slow
@pytest.mark.skipif(platform.machine() != "x86_64", reason="names an x86 processor")
def test_kernels_for_narrow_vectors_give_the_same_run():
    code = (
        "import kbecli; from kbecli.dynamics.kernels.cells import LANES;"
        f"print(LANES, float(kbecli.propagate({small(system__states=15)!r}).occupation[-1, 0]))"
    )
    narrow = python(
        code, env=os.environ | {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma"}
    ).split()
    assert narrow[0] == "4"
    assert float(narrow[1]) == pytest.approx(float(python(code).split()[1]), abs=1e-11)
