"""The ways in which a stage can fail or warn. Every message names the cause and the remedy."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

log = logging.getLogger("kbecli")
log.addHandler(logging.NullHandler())

_collected: ContextVar[list[str] | None] = ContextVar("warnings", default=None)


class KbeError(Exception):
    """Base of every error that kbecli raises on purpose."""

    status = 1


class InputError(KbeError):
    """The preset, an option or an input file is wrong."""

    status = 2


class RunError(KbeError):
    """A calculation or a write failed."""


def warn(message: str) -> None:
    """Log a doubt about the result, once, and keep it for the file that is being made."""
    collected = _collected.get()
    if collected is not None:
        if message in collected:
            return
        collected.append(message)
    log.warning("%s", message)


def note(message: str) -> None:
    log.info("%s", message)


def warnings_so_far() -> list[str]:
    return list(_collected.get() or [])


@contextmanager
def collecting_warnings() -> Iterator[None]:
    """Gather the warnings of one command or API call. Nested uses share the outermost list."""
    outer = _collected.get()
    token = _collected.set([] if outer is None else outer)
    try:
        yield
    finally:
        _collected.reset(token)
