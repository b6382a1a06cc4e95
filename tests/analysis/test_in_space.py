"""Wave packets, observables and ρ(x, x'), against the closed forms of a trap."""

import json
from math import factorial

import numpy as np
import pytest
from support import TRAP, as_complex, codes, run_here, small, uniform, write_small
from twins import HBARC

import kbecli
from kbecli.pipeline import running

LENGTH = float(HBARC / np.sqrt(470 * 47))  # of the trap's ground state
OBSERVABLES = {"position": "x", "spread": "x^2"}


def packet(states=16, **changes):
    """The ground state, moved by 1.5 fm and given a momentum of 0.4/fm."""
    envelope = f"3 * exp(-(x - 1.5)^2 / (2 * {LENGTH}^2))"
    start = {"initial__wave_function": [f"{envelope} * cos(0.4 * x)", f"{envelope} * sin(0.4 * x)"]}
    return small(system__potential=TRAP, system__states=states, interaction__strength=0.0, **start | changes)


def test_a_coherent_packet_swings_as_the_closed_forms_say():
    run = kbecli.entropy(packet(output__observables=OBSERVABLES, propagation__t_max=30.0))
    phase = 47 * run.time.values / HBARC
    centre = 1.5 * np.cos(phase) + 0.4 * LENGTH**2 * np.sin(phase)
    np.testing.assert_allclose(run.expectation.sel(observable="position"), centre, atol=1e-6)
    np.testing.assert_allclose(run.expectation.sel(observable="spread"), centre**2 + LENGTH**2 / 2, atol=1e-6)
    assert not codes(run) - {"far-from-end-state", "not-settled"}

    x, start = run.spatial_position.values, as_complex(run.spatial_density_matrix[0])
    psi = np.exp(-((x - 1.5) ** 2) / (2 * LENGTH**2) + 0.4j * x) / (np.pi * LENGTH**2) ** 0.25
    np.testing.assert_allclose(start, np.outer(psi, psi.conj()), atol=1e-6)


def test_a_packet_that_the_basis_cuts_says_how_much_is_missing():
    quanta = ((1.5 / LENGTH) ** 2 + (0.4 * LENGTH) ** 2) / 2
    missing = 1 - np.exp(-quanta) * sum(quanta**n / factorial(n) for n in range(3))
    run = kbecli.propagate(packet(3, propagation__t_max=1.0))
    assert "cut-packet" in codes(run) and f"{100 * missing:.2g} %" in run.warnings
    assert float(run.occupation[0].sum()) == pytest.approx(1)


@pytest.mark.parametrize("basis", [{"system__max_energy": 250.0}, {"system__states": 14}])
def test_a_spherical_packet_and_its_radius(basis):
    model = {"system__potential": TRAP, "propagation__t_max": 1.0, "output__observables": {"size": "r^2"}}
    run = kbecli.entropy(uniform(3, **model, **basis, initial__wave_function=f"exp(-r^2 / (2 * {LENGTH}^2))"))
    assert float(run.occupation[0, 0]) == pytest.approx(1, abs=1e-9)
    assert float(run.expectation[0, 0]) == pytest.approx(1.5 * LENGTH**2, rel=1e-8)
    along_r = np.trapezoid(run.density[-1] * run.position**2, run.position)
    assert float(run.expectation[-1, 0]) == pytest.approx(along_r, rel=1e-6)
    diagonal = np.einsum("txx->tx", as_complex(run.spatial_density_matrix))
    np.testing.assert_allclose(
        diagonal, run.density.sel(time=run.spatial_time, position=run.spatial_position), atol=1e-12
    )


def test_observables_are_added_to_a_finished_run(monkeypatch):
    run_here("propagate", write_small(propagation__t_max=2.0))
    monkeypatch.delattr(running, "_evolution")
    added = "--set", "output.observables.one=1"
    assert json.loads(run_here("entropy", "small.nc", *added, "--json").stdout)["<one>"][-1] == pytest.approx(
        1.3
    )
    assert "<one>" in run_here("entropy", "small.nc", *added).stdout
    assert "used again" in run_here("propagate", "small.toml", *added).stderr


@pytest.mark.parametrize(
    ("setting", "remedy"),
    [
        ("output.observables.bad=momentum^2", "Use numbers"),
        ("initial.wave_function=exp(-y^2)", "Use numbers"),
        ("initial.wave_function=0", "Check the formula"),
        ("initial.wave_function=sqrt(x)", "Make it finite"),
        ("initial.wave_function=exp(-(x - 400)^2)", "Check the formula"),
    ],
)
def test_a_bad_formula_is_refused_before_the_run(setting, remedy, monkeypatch):
    monkeypatch.delattr(running, "_evolution")
    assert remedy in run_here("entropy", write_small(), "--set", setting, status=2).stderr


def test_one_over_r_squared_is_finite_in_a_sphere_and_one_over_r_cubed_is_not():
    """In the 1S of −α ħc/r, ⟨1/r²⟩ = 2/a² and ⟨1/r⟩ = 1/a, with Bohr's a = ħc/(α m)."""
    coulomb = {"kind": "expression", "formula": "-0.5 * hbarc / r", "radius": 3.0}
    system = {"dimensions": 3, "statistics": "boltzmann", "mass": 2400.0, "states": 1, "potential": coulomb}
    free = {"bath": None, "interaction": None, "initial__occupations": {0: 1.0}, "propagation__t_max": 0.1}
    run, radius = kbecli.propagate(small(system=system, **free)), HBARC / 1200
    observables = {"a": "1/r^2", "b": "1/r", "c": "x^2/r^4", "d": "hbarc^2/r^2"}
    found = kbecli.entropy(run, {"output.observables": observables}).expectation[0]
    expected = np.array([2, radius, 2 / 3, 2 * HBARC**2]) / radius**2
    np.testing.assert_allclose(found, expected, rtol=1e-7)
    with pytest.raises(kbecli.InputError, match="Make it finite"):
        kbecli.entropy(run, {"output.observables.a": "1/r^3"})
