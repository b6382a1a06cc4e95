"""What is computed anew, used again, extended or refused."""

import json
import os
from pathlib import Path

import numpy as np
import pytest
import xarray
from support import (
    files,
    run_here,
    small,
    stored_density,
    write_small,
)

import kbecli
from kbecli.pipeline import running


def test_a_job_that_cannot_fit_is_refused():
    arguments = (
        "--set",
        "propagation.memory=all",
        "--set",
        "propagation.t_max=1e5",
        "--set",
        "output.interval=10",
    )
    assert "of memory" in run_here("propagate", "deuteron1d", *arguments, status=2).stderr


def test_an_override_recomputes_only_what_it_outdates(run_file):
    data = xarray.load_dataset(run_file)
    data["energy"] += 1000  # a mark that survives only if the basis is kept
    data.to_netcdf("marked.nc")
    run_here("amplitudes", "marked.nc", "--set", "interaction.strength=0.9")
    changed = xarray.load_dataset("marked.amplitudes.nc")
    assert changed.energy[0] > 900 and not np.allclose(changed.hartree, data.hartree)
    assert "was edited" in run_here("amplitudes", "marked.nc", "--set", "system.mass=300", status=2).stderr
    lighter = kbecli.amplitudes(run_file, {"system.mass": 300})
    assert not np.allclose(lighter.energy + 1000, data.energy) and not np.allclose(
        lighter.hartree, data.hartree
    )
    assert (
        json.loads(run_here("entropy", run_file, "--set", "propagation.t_max=2", "--json").stdout)["time"][-1]
        == 2
    )


def test_a_run_is_reused_refused_or_forced():
    run_here("propagate", write_small())
    before = os.stat("small.nc").st_ino
    assert "used again" in run_here("propagate", "small.toml").stderr
    assert "used again" in run_here("propagate", "small.nc").stderr
    assert (
        "bath.temperature"
        in run_here("propagate", "small.toml", "--set", "bath.temperature=5", status=2).stderr
    )
    assert "is a run" in run_here("basis", "small.toml", "-o", "small.nc", status=2).stderr
    assert "never overwritten" in run_here("propagate", "small.nc", "--force", status=2).stderr
    assert (
        "never overwritten" in run_here("basis", "small.toml", "-o", "small.toml", "--force", status=2).stderr
    )
    assert os.stat("small.nc").st_ino == before
    assert run_here("propagate", "small.toml", "--force", "--quiet").stdout == "small.nc\n"
    assert os.stat("small.nc").st_ino != before


@pytest.mark.parametrize(
    ("output", "cause"), [("nowhere/x.nc", "No such file"), (".", "folder"), ("x" * 250, "too long")]
)
def test_an_unwritable_output_is_found_first(output, cause):
    assert cause in run_here("propagate", "bose-trap1d", "-o", output, status=2).stderr
    assert files() == []


def test_dry_run_is_near_the_truth_and_writes_nothing(finished):
    lines = dict(
        line.split("  ", 1) for line in run_here("propagate", finished, "--dry-run").stdout.splitlines()
    )
    assert list(lines) == ["blocks", "steps", "memory window", "memory", "file size", "time"]
    assert 0.5 < int(lines["steps"].split()[1]) / xarray.load_dataset(finished).steps < 2
    assert files() == []


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"propagation__equation": "master", "propagation__sinc_cutoff": 3.0},
        {"drive": {"potential": "x^2 * sin(t) * (t > 5.1)", "jumps": 5.1}},
    ],
)
@pytest.mark.parametrize("first_end", [5.1, 6.0])
@pytest.mark.parametrize("end", [7.0, pytest.param(12.0, marks=pytest.mark.slow)])
@pytest.mark.long
def test_a_finished_run_is_extended(changes, first_end, end, monkeypatch):
    write_small(**changes, propagation__t_max=end)
    run_here("propagate", "small.toml", "--set", f"propagation.t_max={first_end}")
    reached, record = [], running._Run._record
    with monkeypatch.context() as patch:
        patch.setattr(running._Run, "_record", lambda run: (reached.append(run.evolution.time), record(run)))
        told = run_here("propagate", "small.nc", "--resume", "--set", f"propagation.t_max={end}").stderr
    assert "again from t = 0" not in told
    assert min(reached) >= first_end
    extended, direct = xarray.load_dataset("small.nc"), kbecli.propagate("small.toml")
    np.testing.assert_array_equal(extended.time, direct.time)
    np.testing.assert_allclose(extended.density_matrix, direct.density_matrix, atol=3e-5)
    np.testing.assert_allclose(extended.get("work", 0), direct.get("work", 0), atol=1e-3)


def test_resume_refuses_changed_physics_and_survives_a_lost_checkpoint():
    run_here("propagate", write_small())
    for setting in (
        "bath.temperature=70",
        "propagation.tolerance=1e-3",
        "propagation.t_max=3",
        "output.spectra_at=[4]",
    ):
        assert (
            setting.partition("=")[0]
            in run_here("propagate", "small.nc", "--resume", "--set", setting, status=2).stderr
        )
    Path("small.nc.checkpoint").write_bytes(b"damaged")
    assert (
        "again from t = 0"
        in run_here("propagate", "small.nc", "--resume", "--set", "propagation.t_max=13").stderr
    )
    assert len(stored_density("small.nc")) == 53


def test_a_run_whose_last_checkpoint_was_too_dear_is_extended_from_the_one_before(monkeypatch):
    monkeypatch.setattr("kbecli.pipeline.saving._BYTES_PER_SECOND", 1.0)
    monkeypatch.setattr("kbecli.pipeline.saving._NEGLIGIBLE_BYTES", 0)
    monkeypatch.setattr("kbecli.pipeline.saving._USUAL_SECONDS", 0)
    kbecli.propagate(small(), output="small.nc")
    assert xarray.load_dataset("small.nc.checkpoint", engine="netcdf4").grid_times.values.tolist() == [0]
    longer = {"propagation.t_max": 15}
    extended = kbecli.propagate("small.nc", longer, output="small.nc", resume=True)
    np.testing.assert_allclose(
        extended.density_matrix, kbecli.propagate(small(), longer).density_matrix, atol=3e-5
    )


def test_a_driven_run_from_before_drives_were_resolved_is_not_used_again_unasked():
    tables = small(drive={"coupling": "cos(t)"}, propagation__t_max=1.0)
    old = kbecli.propagate(tables)
    del old.attrs["model_fingerprint"]
    old.to_netcdf("old.nc")
    with pytest.raises(kbecli.InputError, match="missed a short feature"):
        kbecli.propagate(tables, output="old.nc")
    assert kbecli.propagate(tables, output="old.nc", resume=True).run_id == old.run_id
