"""Being started by an MPI launcher such as mpiexec or srun."""

import os
import sys
import time
from contextlib import suppress
from typing import TYPE_CHECKING, NoReturn

from kbecli.errors import InputError

if TYPE_CHECKING:
    from kbecli.dynamics.ranks import Ranks

# The variables (size, rank) that the launchers set.
_VARIABLES = [
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("PMI_SIZE", "PMI_RANK"),
    ("MV2_COMM_WORLD_SIZE", "MV2_COMM_WORLD_RANK"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
]


def launched() -> tuple[int, int] | None:
    """(size, rank) by the launcher's account."""
    for size, rank in _VARIABLES:
        with suppress(KeyError, ValueError):
            # A job step of one task is any ordinary command, such as an interactive shell.
            if int(os.environ[size]) > size.startswith("SLURM"):
                return int(os.environ[size]), int(os.environ.get(rank, 0))
    return None


def is_follower() -> bool:
    return (launched() or (1, 0))[1] > 0


def join() -> "Ranks":
    """The ranks of this launch. MPI is loaded only if there are several."""
    from kbecli.dynamics.ranks import Ranks

    size = (launched() or (1, 0))[0]
    if size == 1:
        return Ranks()
    import mpi4py

    os.environ.setdefault("MPIR_CVAR_SUPPRESS_ABORT_MESSAGE", "1")
    mpi4py.rc.initialize, mpi4py.rc.finalize = False, True
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError):
        raise InputError(
            "no MPI library was found. Run `pip install mpich`, or load the cluster's MPI module."
        ) from None
    vendor = MPI.get_vendor()[0]
    if ("OMPI_COMM_WORLD_SIZE" in os.environ) <= (vendor == "Open MPI"):
        MPI.Init_thread(MPI.THREAD_FUNNELED)
    if not MPI.Is_initialized() or MPI.COMM_WORLD.size != size:
        raise InputError(
            f"the launcher started {size} processes, but belongs to another MPI library than kbecli's "
            f"{vendor}, so each would run alone. Use `kbecli propagate --ranks N`, or `pip uninstall mpich` "
            "to use the launcher's MPI."
        )
    return Ranks(MPI.COMM_WORLD)


def wait_for_turn(ranks: "Ranks", expected: bool) -> None:
    """Before a rank reports an error. Most errors strike all ranks, and then rank 0 ends the others first."""
    if ranks.rank:
        time.sleep((30 if expected else 1) + min(0.3 * ranks.rank, 30))


def abort(ranks: "Ranks", status: int) -> NoReturn:
    """End all ranks; they may be waiting for this one."""
    sys.stdout.flush()
    sys.stderr.flush()
    time.sleep(0.2)  # the launcher passes the message on before it is told to stop
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
    ranks.abort(status)
    os._exit(status)
