"""The ways in which a stage can fail or warn. Every message names the cause and the remedy."""

import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

log = logging.getLogger("kbecli")
log.addHandler(logging.NullHandler())


class _Scope:
    def __init__(self, known: set[str], silent: bool) -> None:
        self.known, self.silent, self.warnings = known, silent, list[str]()


_scopes: ContextVar[tuple[_Scope, ...]] = ContextVar("scopes", default=())


class KbeError(Exception):
    """Base of every error that kbecli raises on purpose."""

    status = 1


class InputError(KbeError):
    """The preset, an option or an input file is wrong."""

    status = 2


class RunError(KbeError):
    """A calculation or a write failed."""


class WriteError(RunError):
    """The disk refused. What was written before is untouched."""


def warn(message: str) -> None:
    """Log a doubt about the result, once, and keep it for the file that is being made."""
    scopes = _scopes.get()
    silent = any(scope.silent or message in scope.known or message in scope.warnings for scope in scopes)
    if scopes and message not in scopes[-1].warnings:
        scopes[-1].warnings.append(message)
    if not silent:
        log.warning("%s", message)


def note(message: str) -> None:
    if not any(scope.silent for scope in _scopes.get()):
        log.info("%s", message)


@contextmanager
def stage_warnings(known: Iterable[str] = (), silent: bool = False) -> Iterator[list[str]]:
    """Collect the warnings of a stage. `known` are the lines `stage: message` that its input carries."""
    outer = _scopes.get()
    scope = _Scope({line.partition(": ")[2] for line in known}, silent)
    token = _scopes.set((*outer, scope))
    try:
        yield scope.warnings
    finally:
        _scopes.reset(token)
        if outer and not silent:
            outer[-1].known.update(scope.warnings, scope.known)
