"""Any exception as one message and an exit status."""

import os

from kbecli.cli import pipes, terminal
from kbecli.errors import KbeError, RunError
from kbecli.machine import show_memory


def as_known_error(error: BaseException) -> KbeError:
    if isinstance(error, KbeError):
        return error
    if os.environ.get("KBECLI_TRACEBACK"):
        import traceback

        traceback.print_exception(error)
    if isinstance(error, KeyboardInterrupt):
        return RunError("interrupted.")
    if isinstance(error, MemoryError):
        remedy = getattr(error, "__notes__", ["Give the job more, or give this command a smaller input."])[0]
        return RunError(f"the memory ran out: {show_memory()}. {remedy}")
    if isinstance(error, OSError):
        return RunError(
            f"{error.filename or 'input or output'}: {error.strerror}. Check the disk and the permissions."
        )
    return RunError(
        f"kbecli failed with {type(error).__name__}: {error}. Check the preset's units; if they are right, "
        "this is a fault in kbecli, and KBECLI_TRACEBACK=1 shows where."
    )


def report(error: BaseException) -> int:
    """Tell the user and the later stages. Returns the exit status."""
    if isinstance(error, pipes.EarlierStageFailed):
        pipes.announce_failure(error.status)
        return error.status
    known = as_known_error(error)
    pipes.announce_failure(known.status)
    terminal.say(str(known), "error", "bold red")
    return known.status
