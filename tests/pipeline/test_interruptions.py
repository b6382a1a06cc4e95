"""Signals, kills, the wall time and full disks lose nothing, through the real command."""

import itertools
import os
import resource
import signal
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
import xarray
from support import (
    MPIEXEC,
    run,
    run_here,
    shell,
    small,
    start,
    stored_density,
    wait_until,
    write_small,
)

import kbecli

LONG = {"propagation__t_max": 100.0, "output__interval": 1.0, "output__spectra_at": [40.0]}


@pytest.fixture(scope="module")
def uninterrupted():
    return kbecli.propagate(small(**LONG))


def difference(path, expected):
    found = xarray.load_dataset(path)
    assert found.status == "complete"
    return max(
        float(np.abs(found[name] - expected[name]).max())
        for name in ("density_matrix", "lesser_diagonal", "greater_band")
    )


def saves():
    """Changes with every checkpoint."""
    try:
        return os.stat("small.nc.checkpoint").st_mtime_ns
    except FileNotFoundError:
        return 0


def wait_for_a_save():
    before = saves()
    wait_until(lambda: saves() != before)


def stop_by_signal(number, ranks):
    process = start("propagate", "small.toml", "--resume", "--ranks", ranks, "--checkpoint-interval", 0.004)
    wait_for_a_save(), wait_for_a_save()
    children = psutil.Process(process.pid).children(recursive=True)
    process.send_signal(number)
    out, err = process.communicate()
    assert (process.returncode, out) == (3, "small.nc\n")
    assert "kbecli propagate small.nc --resume" in err and "again from t = 0" not in err
    assert all(map(has_ended, children))


@pytest.mark.parametrize("last_ranks", [1, pytest.param(2, marks=pytest.mark.slow)])
@pytest.mark.long
def test_signals_stop_a_run_that_then_resumes_on_other_ranks(uninterrupted, last_ranks):
    write_small(**LONG)
    expected = uninterrupted.density_matrix.values @ [1, 1j]
    for number, ranks, bound in (
        (signal.SIGTERM, 1, 1e-10),
        (signal.SIGUSR1, 2, 1e-9),
        (signal.SIGINT, 1, 1e-9),
    ):
        stop_by_signal(number, ranks)
        partial = stored_density("small.nc")
        np.testing.assert_allclose(partial, expected[: len(partial)], atol=bound)
    assert "the run is partial" in run_here("entropy", "small.nc").stderr
    assert "--resume" in run_here("propagate", "small.toml", status=2).stderr
    last = run_here("propagate", "small.nc", "--resume", "--ranks", last_ranks)
    assert "again from t = 0" not in last.stderr
    assert difference("small.nc", uninterrupted) < 1e-9


def freeze_in_a_write(process, scratch):
    while True:
        wait_until(scratch.exists)
        process.send_signal(signal.SIGSTOP)
        os.waitpid(process.pid, os.WUNTRACED)
        if scratch.exists():
            return
        process.send_signal(signal.SIGCONT)


@pytest.mark.parametrize("kills", [3, pytest.param(20, marks=pytest.mark.slow)])
@pytest.mark.long
def test_a_run_that_is_killed_again_and_again_ends_the_same(uninterrupted, kills):
    random, scratches = np.random.default_rng(5), [".small.nc.checkpoint.part", ".small.nc.part", None]
    write_small(**LONG)
    for scratch in itertools.islice(itertools.cycle(scratches), kills):
        process = start("propagate", "small.toml", "--resume", "--checkpoint-interval", 0.004)
        wait_for_a_save()
        if scratch:
            freeze_in_a_write(process, Path(scratch))
        else:
            time.sleep(random.uniform(0, 0.03))
        process.kill()
        assert "again from t = 0" not in process.communicate()[1]
        assert process.returncode == -signal.SIGKILL
        assert scratch is None or Path(scratch).exists()
        assert len(stored_density("small.nc"))
    run_here("propagate", "small.nc", "--resume")
    assert difference("small.nc", uninterrupted) < 1e-10
    assert sorted(os.listdir()) == ["small.nc", "small.nc.checkpoint", "small.toml"]


@pytest.mark.long
def test_walltime_stops_a_run_under_mpiexec_and_the_printed_command_resumes_it(uninterrupted):
    stopped = run(
        "propagate",
        write_small(**LONG),
        "-o",
        "it's $here.nc",
        "--max-walltime",
        0.5,
        prefix=[MPIEXEC, "-n", "2"],
        status=3,
    )
    steps = xarray.load_dataset("it's $here.nc").steps
    shell(stopped.stderr.partition("To go on, run:")[2].strip() + " --max-walltime 0.5", status=3)
    resumed = xarray.load_dataset("it's $here.nc")
    assert resumed.steps > steps and resumed.ranks == 2
    run_here("propagate", "it's $here.nc", "--resume")
    assert difference("it's $here.nc", uninterrupted) < 1e-9


@pytest.mark.parametrize("launcher", [[], pytest.param([MPIEXEC, "-n", "2"], marks=pytest.mark.slow)])
@pytest.mark.long
def test_a_full_disk_leaves_the_last_good_state(uninterrupted, launcher):
    """A limit on the size of files stands in for the disk. It is set once MPI has made its own files."""
    process = start(
        "propagate", write_small(**LONG), "--checkpoint-interval", 0.02, "--quiet", prefix=launcher
    )
    wait_for_a_save()
    for writer in (psutil.Process(process.pid), *psutil.Process(process.pid).children(recursive=True)):
        writer.rlimit(resource.RLIMIT_FSIZE, (uninterrupted.nbytes // 2,) * 2)
    _, err = process.communicate(timeout=100)
    assert process.returncode == 1
    (error,) = [line for line in err.splitlines() if "edge of the basis" not in line]
    assert "Free some space" in error and "--resume" in error
    run_here("propagate", "small.nc", "--resume")
    assert difference("small.nc", uninterrupted) < 1e-9


@pytest.mark.long
def test_two_runs_cannot_write_one_file_and_killed_ranks_leave_nothing_running():
    endless = write_small(propagation__t_max=1e4, output__interval=100.0)
    for victim in ("a rank", "the parent"):
        process = start(
            "propagate", endless, "--ranks", 2, "--resume", "--checkpoint-interval", 0.1, "--quiet"
        )
        wait_for_a_save()
        assert "another kbecli is writing" in run_here("propagate", endless, "--force", status=2).stderr
        children = psutil.Process(process.pid).children(recursive=True)
        ranks = [
            child for child in children if child.cmdline()[0] == sys.executable or "python" in child.name()
        ]
        (ranks[-1] if victim == "a rank" else process).kill()
        _, err = process.communicate(timeout=100)
        if victim == "a rank":
            assert (process.returncode, len(err.splitlines())) == (1, 1)
        wait_until(lambda children=children: all(map(has_ended, children)), 20)


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.long
@pytest.mark.parametrize("launcher", ["", f"{MPIEXEC} -n 2"], ids=["alone", "on two ranks"])
def test_walltime_ends_a_set_up_that_would_never_end(run_file, launcher):
    stuck = "import time, kbecli.pipeline.model as m; m.open_system = lambda result: time.sleep(1e6)"
    command = f"{stuck}; from kbecli.cli.main import main; main()"
    arguments = f"propagate {run_file} --resume --set propagation.t_max=40 --max-walltime 3"
    before = Path(run_file).read_bytes()
    stopped = shell(f"{launcher} {sys.executable} -c '{command}' {arguments}", status=3)
    assert "during the set-up" in stopped.stderr and Path(run_file).read_bytes() == before
    run_here("propagate", run_file, "--resume", "--set", "propagation.t_max=31")
