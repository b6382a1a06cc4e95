"""A melting, formation or decoherence time is right, or absent, or comes with a warning."""

import numpy as np
import pytest
from support import codes, small, trap
from twins import HBARC

import kbecli
from kbecli.analysis.relaxation import Relaxation
from kbecli.notices import stage_warnings
from kbecli.preset import loading


def measured(ground, interval=0.25, t_max=40.0, coherence=np.zeros_like):
    """Both times and the warnings of a made-up run of two equal levels, whose thermal n₀ is 1/2."""
    time = np.arange(0, t_max + interval / 2, interval)

    def density(t):
        return np.array([[ground(t), coherence(t)], [coherence(t), 1 - ground(t)]]).transpose(2, 0, 1) + 0j

    run = {
        "time": time,
        "density_matrix": density(time),
        "collision": HBARC * (density(time + 1e-6) - density(time - 1e-6)) / 4e-6,
        "block": np.zeros(2, dtype=int),
        "energy": np.zeros(2),
        "hartree": np.zeros((2, 2)),
        "channel": np.zeros(2, dtype=int),
        "degeneracy": np.ones(2),
    }
    with stage_warnings() as warnings:
        relaxation = Relaxation(run, loading.validate(small(output__interval=interval)))
        times = relaxation.formation_time(), relaxation.decoherence_time()
    return *times, {warning.code for warning in warnings}


@pytest.mark.parametrize("interval", [0.1, 0.5, 1.0, 2.0, 4.0, 8.0, 20.0, 40.0])
@pytest.mark.parametrize("power", [1, 2])
def test_the_times_are_right_or_warned_about_at_any_interval(interval, power):
    def decay(t):
        return np.exp(-((t / 2.3) ** power))

    melting, _, warned = measured(lambda t: 0.5 + 0.5 * decay(t), interval)
    assert warned or melting == pytest.approx(2.3, rel=0.02)
    assert not warned or interval > 1
    _, decoherence, warned = measured(lambda t: 0.5 + 0 * t, interval, coherence=lambda t: 0.4 * decay(t))
    assert warned or decoherence == pytest.approx(2.3, rel=0.02)
    assert not warned or interval > 0.5


@pytest.mark.parametrize(
    "ground",
    [
        pytest.param(lambda t: 0.5 + 0.5 * np.exp(-t / 900), id="a slow decay"),
        pytest.param(lambda t: 0.5 - 0.5 * np.exp(-t / 40), id="one decay time"),
        pytest.param(lambda t: 0.98 + 0.02 * np.exp(-t) - 1e-5 * t, id="a quick step and then a creep"),
        pytest.param(lambda t: 0.5 + 0.5 * np.cos(t), id="an undamped oscillation"),
    ],
)
def test_a_run_far_from_its_end_state_has_no_such_time(ground):
    time, _, warned = measured(ground)
    assert np.isnan(time)
    assert warned == {"far-from-end-state"}


@pytest.mark.parametrize(
    ("end", "decay_time", "expected"), [(0.5, 4.0, set()), (0.5, 12.0, {"not-settled"}), (0.9, 2.0, set())]
)
def test_a_run_near_its_end_state_keeps_its_time_even_if_that_state_is_not_thermal(end, decay_time, expected):
    time, _, warned = measured(lambda t: end + (1 - end) * np.exp(-t / decay_time))
    assert time == pytest.approx(decay_time, rel=0.07)
    assert warned == expected


def test_the_melting_time_of_a_run_does_not_depend_on_its_output_interval():
    tables = small(bath__spectral_width=60.0, propagation__t_max=30.0, propagation__tolerance=1e-4)
    fine, coarse = (kbecli.entropy(tables, {"output.interval": interval}) for interval in (0.02, 10.0))
    ground = fine.occupation[:, 0].values
    read_off = float(fine.time[np.argmax(ground - ground[-1] < (ground[0] - ground[-1]) / np.e)])
    assert [float(fine.formation_time), float(coarse.formation_time)] == pytest.approx(
        [read_off] * 2, abs=0.03
    )
    assert "coarse-output" in codes(coarse) - codes(fine)  # about the decoherence time


@pytest.mark.parametrize("strength", [0.0, 1e-3])
def test_a_packet_that_only_swings_has_no_decoherence_time(strength):
    packet = {"wave_function": "exp(-(x - 1)^2 / 4)"}
    tables = trap(interaction__strength=strength, initial=packet, propagation__t_max=20.0)
    run = kbecli.entropy(tables, {"propagation.tolerance": 1e-4})
    assert np.ptp(run.coherence.values) < 1e-3 and np.isnan(run.decoherence_time)
