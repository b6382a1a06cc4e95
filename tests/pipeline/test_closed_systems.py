"""Systems without a bath, spin states and second Born, through every stage."""

import json

import numpy as np
import pytest
import tomli_w
from support import (
    TRAP,
    as_complex,
    closed,
    codes,
    density,
    in_a_gas,
    run,
    run_here,
    small,
    stored_density,
    uniform,
)
from twins import HBARC

import kbecli
from kbecli.errors import InputError

BORN = closed()["self_interaction"]


def write(tables, name="closed.toml"):
    with open(name, "wb") as file:
        tomli_w.dump(tables, file)
    return name


def test_free_particles_only_turn_their_phases():
    tables = closed(self_interaction=None, initial__amplitudes={0: 0.8, 2: 0.6}, propagation__t_max=50.0)
    rho = density(tables)
    expected = 0.48 * np.exp(2j * TRAP["frequency"] * 0.25 * np.arange(len(rho)) / HBARC)
    np.testing.assert_allclose(rho[:, 0, 2], expected, atol=1e-9)


@pytest.mark.long
def test_every_command_takes_a_closed_system():
    name = write(closed(output__spectra_at=[6.0], drive={"self_coupling": "min(t/2, 1)"}))
    assert "closed" in run_here("basis", name, "-o", "basis.nc").stderr
    assert (
        "self-interaction has amplitudes of rank 9" in run_here("amplitudes", "basis.nc", "-o", "a.nc").stderr
    )
    assert "steps" in run_here("propagate", "a.nc", "--dry-run").stdout
    run_here("propagate", "a.nc", "-o", "run.nc")
    energies = json.loads(run_here("entropy", "run.nc", "--json").stdout)
    assert np.ptp(energies["total_energy"][8:]) < 1e-3 < np.ptp(energies["total_energy"][:8])
    assert energies["formation_time"] is None
    np.testing.assert_allclose(kbecli.spectra("run.nc").sum_rule, 1, atol=0.01)
    fit = run_here("kms-fit", "run.nc", "--json")
    assert "--method occupations" in fit.stderr
    assert [json.loads(fit.stdout)[key] for key in ("thermal", "bath_temperature")] == [False, None]
    report = run_here("converge", name, "--set", "propagation.t_max=2", "--set", "output.spectra_at=").stdout
    assert "system.states" in report and "bath" not in report
    run_here("plot", "run.nc")
    for command in (["equilibrium", name], ["plot", name, "--kind", "temperature"]):
        assert "closed" in run_here(*command, status=2).stderr


def test_a_thermal_start_counts_every_spin_and_gives_its_temperature_back():
    start = {"thermal": {"temperature": 40.0, "particles": 3}}
    tables = closed(initial=start, self_interaction__strength=0.02, propagation__t_max=100.0)
    run = kbecli.propagate(tables)
    assert 2 * run.occupation[0].sum() == pytest.approx(3)
    fit = kbecli.kms_fit(run, method="occupations")
    assert fit.temperature == pytest.approx(40, rel=0.05)
    assert fit.attrs["fit_thermal"]


@pytest.mark.parametrize(
    "tables",
    [
        small(),
        small(propagation__equation="master", propagation__sinc_cutoff=3.0),
        in_a_gas(propagation__t_max=2.0),
    ],
    ids=["levels", "master", "multiplets"],
)
def test_spin_states_multiply_the_totals_and_leave_the_bath_alone(tables):
    one, three = (kbecli.entropy(tables, {"system.spin_states": count}) for count in (1, 3))
    np.testing.assert_allclose(three.occupation, one.occupation, atol=1e-9)
    for name in ("particle_number", "entropy", "total_energy"):
        np.testing.assert_allclose(three[name], 3 * one[name], rtol=1e-6, atol=1e-6)


def test_a_contact_force_needs_two_spins():
    contact = {"self_interaction.kind": "contact", "self_interaction.sigma": None}
    spinless = kbecli.propagate(closed(system__spin_states=1), contact)
    assert "unused-key" in codes(spinless)
    assert np.ptp(spinless.occupation.values, axis=0).max() < 1e-12
    with_spin = kbecli.propagate(closed(), contact)
    assert "unused-key" not in codes(with_spin)
    assert np.ptp(with_spin.occupation.values, axis=0).max() > 0.01


@pytest.mark.long
def test_a_resumed_run_and_two_ranks_equal_the_plain_run():
    ramp = {"self_coupling_table": {"points": [[0, 0], [3, 1], [30, 1]]}}
    name = write(closed(drive=ramp, propagation__step=0.25, propagation__memory="all"))
    run_here("propagate", name, "-o", "whole.nc")
    run_here("propagate", name, "-o", "parts.nc", "--set", "propagation.t_max=6")
    assert "from t = 0" not in run("propagate", name, "-o", "parts.nc", "--resume", "--ranks", 2).stderr
    np.testing.assert_allclose(stored_density("parts.nc"), stored_density("whole.nc"), atol=1e-9)


@pytest.mark.long
def test_with_a_bath_a_run_ends_in_the_equilibrium_that_is_solved_for():
    system = closed()["system"] | {"states": 3}
    tables = uniform(
        1, system=system, self_interaction=BORN | {"strength": 1.5}, initial__occupations={0: 1.0}
    )
    tables["bath"]["temperature"], tables["interaction"]["strength"] = 30.0, 1.0
    tables["propagation"] |= {"t_max": 120.0, "tolerance": 1e-4}
    end = as_complex(kbecli.equilibrium(tables).equilibrium_density_matrix)
    mean_field = kbecli.equilibrium(tables, {"self_interaction.approximation": "hartree-fock"})
    assert np.abs(as_complex(mean_field.equilibrium_density_matrix) - end).max() > 3e-3
    np.testing.assert_allclose(density(tables)[-1], end, atol=3e-4)


@pytest.mark.parametrize(
    ("tables", "overrides", "cause"),
    [
        (small(), {"interaction": None}, r"\[interaction\] is missing"),
        (small(), {"bath": None}, r"\[bath\] is missing"),
        (closed(), {"drive.temperature": "100 - t"}, "closed"),
        (closed(), {"propagation.equation": "master", "propagation.sinc_cutoff": 3}, "closed"),
        (
            small(self_interaction=BORN),
            {"propagation.equation": "master", "propagation.sinc_cutoff": 3},
            "master",
        ),
        (in_a_gas(), {"self_interaction": BORN}, "multiplets"),
        (closed(), {"system.spin_states": 0}, "spin_states"),
    ],
)
def test_what_cannot_work_is_refused(tables, overrides, cause):
    with pytest.raises(InputError, match=cause):
        kbecli.propagate(tables, overrides)


@pytest.mark.parametrize(
    "tables", [closed(drive={"coupling": "t"}), small(drive={"self_coupling": "t"})], ids=["bath", "self"]
)
def test_a_factor_on_a_force_that_is_not_there_gets_a_warning(tables):
    assert "unused-key" in codes(kbecli.propagate(tables, {"propagation.t_max": 0.5}))


def test_second_born_of_a_contact_force_in_3d_says_that_the_basis_is_its_cut_off():
    tables = closed(system__dimensions=3, system__states=4, propagation__t_max=0.5)
    assert "contact-cut-off" not in codes(kbecli.propagate(tables))
    assert "contact-cut-off" in codes(kbecli.propagate(tables, {"self_interaction.kind": "contact"}))
