"""The cores and the memory that this job may use."""

import os
from pathlib import Path

from kbecli.errors import InputError


def _cgroup(name: str) -> list[str]:
    """Every setting of a control-group file, from this process's group up to the root."""
    try:
        own = Path("/proc/self/cgroup").read_text().strip().rpartition("::")[2].strip("/")
        folders = [Path("/sys/fs/cgroup") / part for part in (Path(own), *Path(own).parents)]
        settings = [(folder / name).read_text() for folder in folders if (folder / name).exists()]
    except OSError:
        return []
    return [setting for setting in settings if not setting.startswith("max")]


def allowed_cores() -> set[int]:
    if hasattr(os, "sched_getaffinity"):
        return os.sched_getaffinity(0)
    return set(range(os.cpu_count() or 1))


def core_count(allowed: set[int] | None = None) -> int:
    """The allowed cores, or fewer under a container's CPU quota."""
    quotas = [int(quota) // int(period) for quota, period in map(str.split, _cgroup("cpu.max"))]
    return max(1, min([len(allowed or allowed_cores()), *quotas]))


def memory_bytes() -> int:
    import resource

    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"), *map(int, _cgroup("memory.max"))]
    address_space = resource.getrlimit(resource.RLIMIT_AS)[0]
    return min([*limits, address_space] if address_space > 0 else limits)


def show_bytes(size: float) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:.1f} MB"


def require_memory(size: float, purpose: str, remedy: str) -> None:
    if size > memory_bytes():
        raise InputError(
            f"{purpose} would need about {show_bytes(size)} of memory, and this job has "
            f"{show_bytes(memory_bytes())}. {remedy}"
        )
