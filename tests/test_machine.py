"""The limits of control groups, in made-up trees of both versions."""

import pytest

from kbecli import machine
from kbecli.errors import InputError

VERSION_1 = "5:memory:/slurm/job\n3:cpu,cpuacct:/slurm/job\n1:name=systemd:/\n0::/\n"
UNLIMITED = "9223372036854771712"


def quota(folder, microseconds):
    return {f"{folder}/cpu.cfs_quota_us": microseconds, f"{folder}/cpu.cfs_period_us": 100_000}


@pytest.mark.parametrize(
    ("memberships", "files"),
    [
        pytest.param(
            VERSION_1,
            {"memory/slurm/job/memory.limit_in_bytes": UNLIMITED, "memory/slurm/memory.limit_in_bytes": 5000}
            | {"memory/other/memory.limit_in_bytes": 10}
            | quota("cpu,cpuacct/slurm/job", 350_000)
            | quota("cpu,cpuacct", -1),
            id="version 1",
        ),
        pytest.param(
            VERSION_1,
            {"memory/memory.limit_in_bytes": 5000} | quota("cpu", 300_000),
            id="version 1 in a container, which sees its own group as the root",
        ),
        pytest.param(
            "0::/slurm/job\n",
            {"slurm/memory.max": 5000, "slurm/job/memory.max": "max"}
            | {"slurm/cpu.max": "max 100000", "slurm/job/cpu.max": "300000 100000"},
            id="version 2",
        ),
    ],
)
def test_the_tightest_limit_counts(tmp_path, monkeypatch, memberships, files):
    monkeypatch.setattr(machine, "_MEMBERSHIPS", tmp_path / "cgroup")
    monkeypatch.setattr(machine, "_GROUPS", tmp_path)
    eight_cores = set(range(8))
    assert machine.core_count(eight_cores) == 8 and machine.memory_bytes() > 1e8
    for name, text in (files | {"cgroup": memberships}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}".strip() + "\n")
    assert (machine.core_count(eight_cores), machine.memory_bytes()) == (3, 5000)
    assert "container or scheduler" in machine.show_memory()


def test_a_refusal_names_the_limit_of_the_shell(monkeypatch):
    monkeypatch.setattr("resource.getrlimit", lambda kind: (10**6, 10**6))
    with pytest.raises(InputError, match=r"this job has 1\.0 MB, the limit of `ulimit -v`"):
        machine.require_memory(2e6, "it", "Use less.")
