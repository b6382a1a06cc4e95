"""`tolerance` holds for any drive, with no `jumps` given."""

import numpy as np
import pytest
from random_drives import FREQUENCY, draw_drive, position_power
from scipy.integrate import quad
from scipy.linalg import expm
from support import as_complex, codes, small, system_of, trap
from twins import HBARC

import kbecli

HARMONIC = {"kind": "harmonic", "frequency": FREQUENCY}
# A separate dense solver with tiny fixed steps gave the last ground-state occupations, to the digits shown.
KNOWN = {
    "pulse": ({"potential": "2000*x*exp(-((t-13)/0.05)^2)"}, 20.0, 0.41365),
    "ramp": ({"coupling_table": {"points": [[0, 1], [9, 1], [10, 3], [11, 1], [20, 1]]}}, 20.0, 0.799114),
    "steep ramp": ({"coupling_table": {"points": [[0, 1], [10, 1], [10.5, 3], [20, 3]]}}, 20.0, 0.553362),
    "declared switch-on": ({"coupling": "step(t-3)", "jumps": [3.0]}, 8.0, 0.9637303),
    "switch-on": ({"coupling": "step(t-3)"}, 8.0, 0.9637303),
}


@pytest.mark.parametrize("name", KNOWN)
@pytest.mark.long
def test_pulses_ramps_and_switches_give_their_known_results(name):
    drive, t_max, expected = KNOWN[name]
    run = kbecli.propagate(trap(drive=drive, propagation__t_max=t_max))
    assert float(run.occupation[-1, 0]) == pytest.approx(expected, abs=1e-5)
    assert not codes(run) - {"small-basis", "bath-cut-off"}


QUICK_SEEDS = [60, 62, 201]
SLOW_SEEDS = sorted({*range(60, 141), *range(200, 236)} - {*QUICK_SEEDS})


@pytest.mark.parametrize(
    "seed", [*QUICK_SEEDS, *(pytest.param(s, marks=pytest.mark.slow) for s in SLOW_SEEDS)]
)
@pytest.mark.long
def test_tolerance_is_a_promise_on_random_drives(seed):
    tables, independent = draw_drive(seed)
    run, expected = kbecli.propagate(tables), independent()
    allowed = 3 * tables["propagation"]["tolerance"] * max(1, np.abs(expected).max())
    assert np.abs(as_complex(run.density_matrix) - expected).max() < allowed
    assert not codes(run) - {
        "small-basis",
        "bath-cut-off",
    }  # three levels in a handful of bath levels earn these


def without_bath(potential, **changes):
    tables = {"system__potential": HARMONIC, "interaction__strength": 0.0, "drive": {"potential": potential}}
    return small(**tables | changes)


@pytest.mark.parametrize(
    ("shape", "area"),
    [
        ("1e4 * exp(-((t - 7.31) / 0.001)^2)", 10 * np.sqrt(np.pi)),
        ("3e6 * (abs(t - 7.31) < 5e-6)", 30.0),
        ("2e7 * max(0, 1e-3 - abs(t - 7.31))", 20.0),
    ],
)
def test_a_kick_far_shorter_than_a_step_gives_the_sudden_limit(shape, area):
    run = kbecli.propagate(without_bath(f"x * {shape}"))
    kick = expm(-1j * area * position_power(1, levels=5) / HBARC)
    expected = np.abs(kick) ** 2 @ run.occupation[0].values
    assert np.abs(expected - run.occupation[0].values).max() > 0.01
    np.testing.assert_allclose(run.occupation[-1], expected, atol=1e-5)


def test_a_moving_wall_has_the_matrix_of_direct_integration():
    system = system_of(without_bath("30 * (x > 0.2 * t - 1)"))[0]
    for time in (0.37, 5.0, 11.2):

        def product(x):
            return np.prod(system.basis.at(np.array([[x]]))[0, :2])

        expected = 30 * quad(product, 0.2 * time - 1, 15, epsabs=1e-12, limit=200)[0]
        assert system.drive.potential(time)[0, 1] == pytest.approx(expected, abs=1e-6)


def test_a_brief_pulse_breaks_the_symmetry_in_time_for_the_run():
    tables = small(drive={"potential": "x^2 + 900 * x * exp(-((t - 5.123) / 0.01)^2)"})
    run = kbecli.propagate(tables)
    assert len(np.unique(run.block)) == 1
    assert np.abs(as_complex(run.density_matrix)[-1, 0, 1]) > 1e-3


def test_a_fixed_step_that_cannot_follow_the_drive_says_so():
    tables = without_bath("2000 * x * exp(-((t - 7) / 0.05)^2)", propagation__step=0.25)
    assert "coarse-step" in codes(kbecli.propagate(tables))


@pytest.mark.parametrize("shape", ["1 / (t - 5.3)", "sin(1e9 * t)"])
def test_a_drive_that_cannot_be_followed_is_refused_before_the_run(shape):
    with pytest.raises(kbecli.InputError, match="drive"):
        kbecli.propagate(without_bath(f"10 * x * {shape}"))


def test_a_step_that_the_grid_in_space_misses_is_reported():
    trap3d = {"system__dimensions": 3, "system__states": 4, "bath__states": 1, "bath__potential": HARMONIC}
    smooth, sharp = (
        codes(kbecli.propagate(without_bath(potential, **trap3d, propagation__t_max=3.0)))
        for potential in ("20 * tanh(x - 0.3)", "20 * step(x - 0.3)")
    )
    assert "rough-drive" in sharp - smooth
