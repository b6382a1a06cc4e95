"""Which levels are bound, and what `entropy` says of them and of the channels."""

import csv
import io
import json

import numpy as np
import pytest
from support import TRAP, reference, run_here, small
from twins import HBARC

import kbecli
from kbecli.analysis.survival import continuum_threshold
from kbecli.preset import loading

MASTER = {"propagation": {"t_max": 1.0, "equation": "master", "sinc_cutoff": 0.5, "tolerance": 1e-3}}


@pytest.mark.parametrize(
    ("potential", "threshold"),
    [
        ({"kind": "square-well", "depth": 19.0, "width": 1.3, "box": 9.0}, 0),
        (TRAP, np.inf),
        ({"kind": "expression", "formula": "40 - 90 * exp(-x^2)", "box": 12.0}, 40),
        ({"kind": "expression", "formula": "x^2 + 2 * x", "box": 10.0}, 15),
        ({"kind": "expression", "formula": "25 - 90 / sqrt(1 + x^2)", "box": 10.0}, 25),
        ({"kind": "table", "points": [[-4, 30], [0, -50], [5, 7]]}, 7),
    ],
)
def test_the_continuum_begins_at_the_lower_wall(potential, threshold):
    preset = loading.validate(small(system__potential=potential))
    assert continuum_threshold(preset) == pytest.approx(threshold)


def test_a_singlet_is_bound_below_the_octets_continuum():
    channels = reference("quarkonium-small")["preset"]["system"]["channels"]
    channels["octet"]["potential"]["formula"] = "0.0625 * hbarc / r + 900"
    changes = {"system.channels": channels, "system.max_energy": 1200.0}
    start = {"initial.occupations": {"1S": 0.5, "octet.1P": 0.01}}
    run = kbecli.entropy(reference("quarkonium-small")["preset"], changes | start | MASTER)
    assert run.continuum_threshold == pytest.approx(0.0625 * HBARC / 1.5 + 900)
    by_name = run.swap_dims(level="level_name", channel_number="channel_name")
    assert by_name.level_name[by_name.bound == 1].values.tolist() == [
        "singlet.1S",
        "singlet.1P",
        "singlet.2S",
    ]
    last = by_name.occupation[-1]
    assert by_name.survival.loc["singlet.1S"] == pytest.approx(last.loc["singlet.1S"].item() / 0.5)
    assert by_name.final_population.loc["singlet.1P"] == pytest.approx(3 * last.loc["singlet.1P"].item())
    assert np.isfinite(run.survival).sum() == 1
    assert by_name.channel_population[0].loc["octet"] == pytest.approx(8 * 3 * 0.01)
    np.testing.assert_allclose(run.channel_population.sum("channel_number"), 0.74)

    run.to_netcdf("run.nc")
    printed = json.loads(run_here("entropy", "run.nc", "--json").stdout)
    ground, excited, _ = printed["bound_levels"]
    assert (ground["level_name"], ground["survival"]) == ("singlet.1S", run.survival[0].item())
    assert excited["survival"] is None and excited["final_population"] > 0
    assert printed["channel_population"]["octet"] == run.channel_population[:, 1].values.tolist()
    row = list(csv.DictReader(io.StringIO(run_here("entropy", "run.nc", "--csv").stdout)))[-1]
    assert float(row["survival.singlet.1S"]) == ground["survival"] and "survival.singlet.1P" not in row
    assert float(row["channel_population.octet"]) == printed["channel_population"]["octet"][-1]
    table = run_here("entropy", "run.nc").stdout
    assert f"{ground['survival']:.6g}" in table and "singlet.1P" in table and "octet" in table


def test_a_box_binds_nothing():
    kbecli.propagate(small(system__potential={"kind": "box", "box": 9.0}, **MASTER), output="box.nc")
    assert json.loads(run_here("entropy", "box.nc", "--json").stdout)["bound_levels"] == []
    run_here("entropy", "box.nc", "-o", "entropy.nc")
    assert not kbecli.entropy("entropy.nc").bound.any()


def test_a_coulomb_level_is_bound_even_above_the_potential_at_the_wall():
    changes = {"system.max_energy": 100.0, "initial.occupations": {"singlet.3S": 0.5, "singlet.2P": 0.1}}
    run = kbecli.entropy("bottomonium3d", changes | {"propagation": MASTER["propagation"] | {"t_max": 0.1}})
    assert (run.bound == (run.energy < 0)).all()
    assert set(run.level_name[np.isfinite(run.survival)].values) == {"singlet.3S", "singlet.2P"}
