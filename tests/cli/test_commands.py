"""What each subcommand writes, prints or refuses."""

import csv
import io
import json

import pytest
import xarray
from support import (
    ENVIRONMENT,
    files,
    python,
    run,
    run_here,
    write_small,
)
from threadpoolctl import threadpool_info, threadpool_limits

import kbecli


def test_every_stage_writes_a_file_that_xarray_opens(run_file):
    for stage in ("basis", "amplitudes", "spectra", "kms-fit", "entropy", "equilibrium"):
        assert run_here(stage, run_file, "-o", "out.nc").stdout == "out.nc\n"
        data = xarray.load_dataset("out.nc")
        assert (data.stage, data.kbecli_format, data.kbecli_version) == (stage, 1, kbecli.__version__)
        assert f"kbecli {stage}" in data.history
        assert "energy" in data
        assert all(
            variable.attrs["units"] and variable.attrs["long_name"] for variable in data.variables.values()
        )


@pytest.mark.parametrize(
    ("arguments", "remedy"),
    [
        (["spectra", "nucleon1d-master"], "propagation.equation=diagonal"),
        (["spectra", "run.nc", "--time", "31"], "--resume"),
        (["spectra", "run.nc", "--time", "nan"], "not inside the run"),
        (["spectra", "run.nc", "--time", "0.01"], "nearer to the middle"),
        (["spectra", "run.nc", "--time", "9", "--interacting"], "output.spectra_at"),
        (["kms-fit", "run.nc", "--level", "5"], "0 to 4"),
        (["plot", "run.nc", "--kind", "spectra"], "Did you mean spectral"),
        (["plot", "run.nc", "--level", "9"], "0 to 4"),
        (["plot", "run.nc", "-o", "x.gif"], ".png"),
        (["entropy", "run.nc.checkpoint"], "run file beside it"),
        (["propagate", "deutron1d"], "Did you mean deuteron1d"),
        (["propagate", "run.nc", "--rank", "2"], "--ranks"),
    ],
)
def test_a_stage_that_cannot_serve_says_what_to_do(run_file, arguments, remedy):
    assert remedy in run_here(*arguments, status=2).stderr


def test_tables(run_file):
    rows = list(csv.DictReader(io.StringIO(run_here("entropy", run_file, "--csv").stdout)))
    assert (len(rows), float(rows[-1]["particle_number"])) == (121, pytest.approx(1.3))
    assert "melting time of level 0" in run_here("entropy", run_file).stdout
    assert "chemical potential" in run_here("kms-fit", run_file).stdout
    assert json.loads(run_here("info", run_file, "--json").stdout)["complete"]
    assert "dominant cut-off" in run_here("converge", write_small(propagation__t_max=3.0)).stdout
    assert files() == ["run.nc", "run.nc.checkpoint", "small.toml"]


def test_help_needs_no_heavy_library_and_completion_knows_the_presets():
    code = "import sys; from kbecli.cli.main import run; sys.argv = ['kbecli', 'propagate', '--help']\n"
    code += "run(); print(*sys.modules)"
    assert not {"numpy", "numba", "scipy", "mpi4py"} & {*python(code).split()}
    assert run_here("--version").stdout == f"kbecli {kbecli.__version__}\n"
    asked = {
        "_KBECLI_COMPLETE": "complete_bash",
        "COMP_WORDS": "kbecli propagate deuteron3d-p",
        "COMP_CWORD": "2",
    }
    assert run(env=ENVIRONMENT | asked).stdout.split() == ["deuteron3d-pions"]


@pytest.mark.parametrize("command", ["spectra", "kms-fit", "entropy", "converge", "plot", "paper"])
def test_threads_reach_the_run_of_every_command(command, monkeypatch):
    def refuse(job, *arguments, **keywords):
        raise kbecli.RunError(f"a run on {job.threads} threads")

    monkeypatch.setattr("kbecli.pipeline.propagation.run", refuse)
    monkeypatch.setattr("threadpoolctl.threadpool_limits", lambda threads: None)
    source = [] if command == "paper" else [write_small()]
    assert "on 3 threads" in run_here(command, *source, "--threads", 3, status=1).stderr
    if command != "paper":
        with pytest.raises(kbecli.RunError, match="on 3 threads"):
            getattr(kbecli, command.replace("-", "_"))(*source, threads=3)


@pytest.mark.parametrize("command", ["basis", "amplitudes", "equilibrium"])
def test_threads_limit_the_linear_algebra_of_the_others(command):
    with threadpool_limits(2):
        run_here(command, write_small(bath__spectral_width=60.0), "--threads", 1)
        assert {pool["num_threads"] for pool in threadpool_info()} == {1}
