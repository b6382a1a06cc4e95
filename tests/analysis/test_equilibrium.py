"""The equilibrium is right at any coupling, and says what it cannot resolve or cannot do."""

import numpy as np
import pytest
from imaginary_time import solve_in_imaginary_time
from scipy.optimize import brentq
from support import TRAP, as_complex, codes, density, reference, small, system_of, trap
from twins import HBARC, dense_amplitudes

import kbecli
from kbecli.analysis import conserved, equilibrium, thermal_self_energy
from kbecli.analysis.thermal_dyson import Solver
from kbecli.analysis.wigner import Frequencies
from kbecli.dynamics import problem
from kbecli.dynamics.problem import Problem
from kbecli.dynamics.self_energy.interface import Pairs, SelfEnergy


def two_wells(formula="3 * (x^2 - 25)^2", **changes):
    """One particle on the right."""
    settings = {
        "system__mass": 938.0,
        "system__states": 2,
        "system__potential": {"kind": "expression", "formula": formula, "box": 20.0},
        "bath__spectral_width": 40.0,
        "bath__temperature": 30.0,
        "interaction__strength": 1.0,
        "initial": {"amplitudes": {0: 0.5**0.5, 1: 0.5**0.5}},
    }
    return small(**settings | changes)


@pytest.mark.parametrize(
    ("tables", "unique"),
    [
        pytest.param(two_wells(), False, id="a high barrier"),
        pytest.param(two_wells(system__states=4), False, id="two levels in each well"),
        pytest.param(two_wells("3 * (x^2 - 10)^2 + 0.1 * x", system__states=4), False, id="a leaky barrier"),
        pytest.param(two_wells("3 * (x^2 - 3)^2"), True, id="a low barrier"),
        pytest.param(two_wells(initial={"occupations": {0: 1.0}}), True, id="half on each side"),
        pytest.param(two_wells(propagation__equation="diagonal"), True, id="no coherences"),
    ],
)
def test_an_end_state_that_is_not_unique_says_so(tables, unique):
    assert ("not-unique" not in codes(kbecli.equilibrium(tables))) == unique


def test_channels_that_are_all_but_uncoupled_have_no_unique_end_state():
    channel = {"potential": small()["system"]["potential"]}
    for across, unique in ((1e-5, False), (0.2, True)):
        strength = [[0.4, across], [across, 0.4]]
        tables = small(system__channels={"a": channel, "b": channel}, interaction__strength=strength)
        assert ("not-unique" not in codes(kbecli.equilibrium(tables))) == unique


def test_the_quadratic_form_is_the_sum_of_squared_commutators():
    random = np.random.default_rng(1)
    operators, q = (
        part + part.swapaxes(-1, -2) for part in (random.normal(size=s) for s in ((3, 4, 4), (4, 4)))
    )
    rows, columns = np.triu_indices(4)
    packed = q[rows, columns] * np.where(rows == columns, 1, np.sqrt(2))
    form = conserved._commutator_form(operators, rows, columns)
    assert packed @ form @ packed == pytest.approx(((operators @ q - q @ operators) ** 2).sum() / 2)


@pytest.mark.parametrize("width", [0.0, 50.0])
def test_the_self_energy_in_pieces_is_the_self_energy_in_one(width, monkeypatch):
    system, preset = system_of(small(bath__spectral_width=width))
    solver = Solver(Problem.of(system), preset)
    grid, (term,) = Frequencies(-99.5, 200, 5.0), solver.terms
    pairs = Pairs.stationary(0.0, np.arange(grid.count // 2) * grid.lag_spacing)
    spectral, lesser = (np.outer(np.exp(-rate * pairs.lags), solver.diagonal) for rate in (0.4 + 1j, 0.5))
    whole = np.add(*term.at(pairs)(spectral, lesser + 0j))
    monkeypatch.setattr(thermal_self_energy, "_PIECE", 7 * term.numbers_per_pair)
    monkeypatch.setattr(thermal_self_energy, "_KEPT_BYTES", 2 * len(whole) * term.numbers_per_pair)
    in_pieces = thermal_self_energy.ThermalSelfEnergy([term], grid, 0.0)(spectral, lesser + 0j)
    np.testing.assert_allclose(in_pieces, grid.transform(whole * 197.3269804**2).real, atol=1e-9)


@pytest.mark.parametrize(
    ("changes", "key"),
    [({"bath__temperature": 0.001}, "bath"), ({"drive": {"temperature": "0.001"}}, "drive")],
)
def test_a_bath_that_is_too_cold_is_refused_before_any_iteration(changes, key, monkeypatch):
    monkeypatch.delattr(Solver, "iterate")
    with pytest.raises(kbecli.RunError, match=f"too cold.*Raise {key}.temperature"):
        kbecli.equilibrium(small(bath__chemical_potential=2.59, **changes))


def test_a_lack_of_memory_names_the_keys_that_help(monkeypatch):
    def exhausted(*arguments):
        raise MemoryError

    monkeypatch.setattr(equilibrium, "Solver", exhausted)
    with pytest.raises(kbecli.RunError, match=r"system\.states, or use a smaller bath"):
        kbecli.equilibrium(small())


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["deuteron1d-weak", "deuteron1d-quench", "deuteron3d", "charmonium1d", "poschl-teller"]
)
def test_shipped_presets_have_one_end_state(name):
    assert "not-unique" not in codes(kbecli.equilibrium(name))


def test_equilibrium_of_the_nucleons():
    """μ = −107.35 ± 0.03 MeV and n₀ were computed by two independent methods that share no code with kbecli.

    The separate dense solver of tests/reference/ has all but reached this state at the end of its run.
    """
    state = kbecli.equilibrium("nucleon1d")
    assert float(state.chemical_potential) == pytest.approx(-107.35, abs=0.1)
    assert float(state.equilibrium_occupation[0]) == pytest.approx(0.15182, abs=5e-5)
    np.testing.assert_allclose(
        state.equilibrium_occupation, reference("nucleon1d")["occupation"][-1], atol=1e-4
    )
    assert not codes(state)
    np.testing.assert_allclose(state.sum_rule, 1, atol=1e-4)
    assert np.diff(state.omega).max() <= 5
    fit = kbecli.kms_fit(state)
    assert [float(fit.temperature), float(fit.fit_chemical_potential)] == pytest.approx(
        [100, float(state.chemical_potential)], abs=1e-6
    )


@pytest.mark.parametrize(
    "changes",
    [
        pytest.param({}, marks=pytest.mark.slow),
        pytest.param({"propagation__equation": "diagonal"}, marks=pytest.mark.slow),
        {"self_interaction": {"strength": 0.05}},
    ],
)
def test_equilibrium_of_a_bose_gas_is_where_a_long_run_ends(changes):
    tables = small(
        system__statistics="boson",
        system__states=4,
        system__potential=TRAP,
        initial__occupations={1: 0.5, 2: 0.3},
        bath__spectral_width=50.0,
        bath__temperature=150.0,
        interaction__strength=0.25,
        propagation__t_max=200.0,
        **changes,
    )
    state = kbecli.equilibrium(tables)
    assert np.abs(density(tables)[-1] - as_complex(state.equilibrium_density_matrix)).max() < 1e-4
    assert state.spectral_function[0, 0].where(state.omega < state.chemical_potential).max() < 1e-7
    assert state.spectral_function.min() < -1e-5


@pytest.mark.parametrize("tolerance", [0.1, 1e-3, 1e-12])
def test_equilibrium_is_found_at_any_tolerance(tolerance):
    found, usual = (kbecli.equilibrium(small(propagation__tolerance=value)) for value in (tolerance, 1e-6))
    np.testing.assert_allclose(found.equilibrium_occupation, usual.equilibrium_occupation, atol=1e-4)


def test_an_uncoupled_system_is_refused():
    with pytest.raises(kbecli.InputError, match="no single thermal state"):
        kbecli.equilibrium(small(interaction__strength=0.0))


@pytest.mark.usefixtures("coarse_spectra")
def test_a_dilute_gas_is_classical_down_to_the_round_off_and_then_refused():
    def shares(statistics, particles):
        tables = three_levels(system__statistics=statistics, initial__occupations={0: particles})
        return kbecli.equilibrium(tables).equilibrium_occupation / particles

    np.testing.assert_allclose(shares("boson", 1e-8), shares("boltzmann", 1e4), atol=2e-5)
    with pytest.raises(kbecli.InputError, match="round-off"):
        shares("boson", 1e-10)


@pytest.mark.parametrize(("particles", "cause"), [(3e3, "no self-consistent"), (1e5, "the spectra span")])
@pytest.mark.long
def test_a_collapse_blames_the_coupling(particles, cause):
    bosons = {"system__statistics": "boson", "initial__occupations": {0: particles}}
    with pytest.raises(kbecli.RunError, match=f"coupling is too strong.*{cause}.*fewer particles"):
        kbecli.equilibrium(three_levels(**bosons, interaction__strength=3.0))


@pytest.mark.long
@pytest.mark.parametrize(("particles", "warnings"), [(2, set()), (11, {"not-unique", "sharp-lines"})])
def test_a_condensate_in_an_on_shell_bath_warns_that_a_run_may_end_elsewhere(particles, warnings):
    changes = {"system.states": 4, "initial.occupations": {0: particles}}
    assert codes(kbecli.equilibrium("bose-trap1d", changes)) == warnings


@pytest.mark.long
@pytest.mark.usefixtures("coarse_spectra")
def test_a_large_condensate_is_bound_by_the_static_response_of_the_bath():
    """Each of N particles in one orbital gains an energy in proportion to N, far beyond the first grid."""
    few, many = (
        kbecli.equilibrium("bose-trap1d", {"system.states": 4, "initial.occupations": {0: particles}})
        for particles in (500, 1000)
    )
    assert float(many.chemical_potential / few.chemical_potential) == pytest.approx(2, rel=0.01)


class Vibration(SelfEnergy):
    """A user's own term: a thermal oscillator of 60 MeV that couples the neighbouring levels."""

    bandwidth, coupling = 60 / HBARC, 25 / HBARC * (np.eye(3, k=1) + np.eye(3, k=-1))

    def __init__(self, temperature):
        self.quanta = 1 / np.expm1(60 / temperature)

    def row(self, pairs, greater, lesser):
        phase = np.exp(-1j * self.bandwidth * pairs.lags)[:, None, None]
        line = (1 + self.quanta) * phase + self.quanta / phase
        return line * (self.coupling @ greater @ self.coupling), line.conj() * (
            self.coupling @ lesser @ self.coupling
        )


@pytest.fixture
def coarse_spectra(monkeypatch):
    """Saves the time of the finer grids, which only the spectra need."""
    monkeypatch.setattr(equilibrium, "_COSTLY", 0)


def check_in_imaginary_time(tables, added=None):
    state, (system, preset) = kbecli.equilibrium(tables), system_of(tables)
    amplitudes, energies, n = dense_amplitudes(system), state.bath_energy.values, state.bath_occupation.values
    vertices = np.einsum("bnjk,makj->jknmba", amplitudes, amplitudes).reshape(len(n) ** 2, -1)
    weights, gaps = np.outer(1 + n, n).ravel(), np.subtract.outer(energies, energies).ravel()

    def self_energy(tau, c):
        kernel = (weights * np.exp(-np.outer(tau, gaps))) @ vertices
        sigma = (c.reshape(len(c), 1, -1) @ kernel.reshape(len(c), c[0].size, -1)).reshape(c.shape)
        if added:
            sigma += HBARC**2 * added.row(Pairs.stationary(0.0, -1j * HBARC * tau), c, c)[0].real
        return sigma

    hamiltonian, particles = np.diag(system.energies) + system.medium.hartree, np.trace(system.initial).real
    guess = np.linalg.eigvalsh(hamiltonian)[0] - preset.bath.temperature * np.log1p(1 / particles)
    rho, mu = solve_in_imaginary_time(
        hamiltonian, self_energy, system.sign, preset.bath.temperature, particles, guess
    )
    np.testing.assert_allclose(as_complex(state.equilibrium_density_matrix), rho, atol=2e-7 * particles)
    assert float(state.chemical_potential) == pytest.approx(mu, abs=1e-4)
    return state


def three_levels(**changes):
    settings = {"system__states": 3, "initial__occupations": {0: 0.9}, "propagation__tolerance": 1e-7}
    return trap(**settings | changes)


@pytest.mark.usefixtures("coarse_spectra")
@pytest.mark.parametrize("statistics", ["fermion", "boltzmann", "boson"])
@pytest.mark.parametrize("strength", [0.02, 0.5])
def test_it_is_the_solution_in_imaginary_time(statistics, strength):
    check_in_imaginary_time(three_levels(system__statistics=statistics, interaction__strength=strength))


@pytest.mark.usefixtures("coarse_spectra")
def test_a_self_energy_of_ones_own_needs_only_its_row(monkeypatch):
    built_in, own = problem._self_energies, Vibration(30.0)
    monkeypatch.setattr(problem, "_self_energies", lambda system: [*built_in(system), own])
    check_in_imaginary_time(three_levels(), own)


@pytest.mark.usefixtures("coarse_spectra")
def test_a_condensate_is_the_solution_in_imaginary_time():
    bosons = {"system__statistics": "boson", "initial__occupations": {0: 11}}
    check_in_imaginary_time(three_levels(**bosons, interaction__strength=0.1))


THIN_GAS = {
    "bath": {"statistics": "boson", "mass": 138.0, "temperature": 30.0, "density": 0.1},
    "bath__potential": {"kind": "uniform"},
    "interaction": {"kind": "gaussian", "sigma": 0.8, "strength": 0.02},
}


def distance_from_gibbs(state, sign, temperature):
    def occupations(mu):
        return 1 / (np.exp((state.energy.values - mu) / temperature) - sign)

    lowest = float(state.energy.min())
    highest = lowest - 1e-6 if sign > 0 else lowest + 9 * temperature
    mu = brentq(lambda mu: occupations(mu) @ state.degeneracy.values - 1, lowest - 30 * temperature, highest)
    return np.abs(as_complex(state.equilibrium_density_matrix) - np.diag(occupations(mu))).max()


@pytest.mark.usefixtures("coarse_spectra")
@pytest.mark.parametrize(
    ("statistics", "sign", "bath"),
    [
        ("fermion", -1, {}),
        ("boson", 1, {}),
        pytest.param("boltzmann", 0, THIN_GAS, marks=pytest.mark.long),
    ],
)
def test_it_tends_to_the_gibbs_state_as_the_square_of_the_coupling(statistics, sign, bath):
    changes = {"system__statistics": statistics, "system__states": 3, "propagation__tolerance": 1e-8}
    tables = trap(**changes, **bath, interaction__hartree=False)
    distances = [
        distance_from_gibbs(kbecli.equilibrium(tables, {"interaction.strength": strength}), sign, 30.0)
        for strength in (2e-2, 2e-3, 1e-5, 1e-12)
    ]
    assert distances[0] / distances[1] == pytest.approx(100, rel=0.1)
    assert max(distances[2:]) < 3e-9


@pytest.mark.parametrize(
    ("width", "warnings"), [(0.0, {"sharp-lines", "not-unique"}), (30.0, {"sharp-lines"})]
)
def test_sharp_lines_say_so_and_keep_their_places_weights_and_temperature(width, warnings):
    state = kbecli.equilibrium(trap(interaction__strength=1e-7, bath__spectral_width=width))
    assert codes(state) - {"bath-cut-off"} == warnings
    assert distance_from_gibbs(state, -1, 30.0) < 1e-6
    assert np.isnan(state.fwhm).all() and state.spectral_function.min() > -1e-5
    np.testing.assert_allclose(state.peak[0], state.energy, atol=0.01 * float(state.resolution[0]))
    np.testing.assert_allclose(state.sum_rule, 1, atol=1e-5)
    above_half = state.spectral_function[0, 0] > state.spectral_function[0, 0].max() / 2
    step = float(state.omega[1] - state.omega[0])
    assert int(above_half.sum()) * step == pytest.approx(float(state.resolution[0]), abs=step)
    assert float(kbecli.kms_fit(state).temperature) == pytest.approx(30)


def cornell(**changes):
    """Charm quarks in a gluon plasma, as a colour singlet and an octet."""
    channels = {
        name: {
            "degeneracy": degeneracy,
            "potential": {"kind": "expression", "formula": formula, "radius": 1.5},
        }
        for name, degeneracy, formula in (
            ("singlet", 1, "-0.5 * hbarc / r + 800 * r"),
            ("octet", 8, "0.0625 * hbarc / r + 150"),
        )
    }
    system = {"dimensions": 3, "statistics": "boltzmann", "mass": 750.0, "max_energy": 700.0}
    gluons = {"statistics": "boson", "mass": 0.0, "degeneracy": 16, "dispersion": "relativistic"}
    gluons |= {"temperature": 300.0, "chemical_potential": 0.0, "potential": {"kind": "uniform"}}
    force = {"kind": "yukawa", "screening": 0.3, "constituents": 2, "hartree": False}
    force |= {"strength": [[0, 0], [0, 0.092]], "dipole_strength": [[0, 0.122], [0.122, 0.068]]}
    tables = {"system": system | {"channels": channels}, "bath": gluons, "interaction": force}
    return small(**tables | {"initial__occupations": {0: 1.0}} | changes)


@pytest.mark.long
def test_narrow_lines_of_a_cornell_potential_have_the_weights_of_gibbs():
    weak = {
        "interaction__strength": [[0, 0], [0, 1e-3]],
        "interaction__dipole_strength": [[0, 1e-3], [1e-3, 1e-3]],
    }
    state = kbecli.equilibrium(cornell(**weak))
    assert codes(state) == {"sharp-lines"}
    assert distance_from_gibbs(state, 0, 300.0) < 1e-6


@pytest.mark.slow
def test_a_cornell_potential_in_a_gas_is_where_a_long_run_ends():
    tables = cornell(propagation__t_max=200.0, propagation__tolerance=1e-5)
    state = kbecli.equilibrium(tables)
    assert not codes(state)
    np.testing.assert_allclose(
        kbecli.propagate(tables).occupation[-1], state.equilibrium_occupation, atol=1e-5
    )
    assert distance_from_gibbs(state, 0, 300.0) > 1e-3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "changes"), [("bottomonium3d", {}), ("deuteron3d", {"interaction.strength": 389.3})]
)
def test_narrow_and_very_broad_lines_are_solved_at_full_size(name, changes):
    state = kbecli.equilibrium(name, changes)
    assert state.equilibrium_error < 1e-4 and state.equilibrium_occupation.min() > 0
    from_spectra = state.lesser[0].integrate("omega") / (2 * np.pi)
    np.testing.assert_allclose(from_spectra, state.equilibrium_occupation, rtol=0.02)
