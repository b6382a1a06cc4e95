"""Opening and closing netCDF files: safely from threads, and whether or not the file system has locks."""

import fcntl
import mmap
import os
import threading
import weakref
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any, BinaryIO

import netCDF4

_LONGEST_TEXT = 2**15
_TRIAL_BYTES = 2**20

_lock: AbstractContextManager[Any] = threading.Lock()
# The garbage collector may strike while its own thread holds the lock, so it only leaves files here.
_abandoned: deque[netCDF4.Dataset] = deque()
# Once collected, a dataset whose closing failed would try again, and without the lock.
_unclosable: list[netCDF4.Dataset] = []
_opened: ContextVar[list[Callable[[], Any]] | None] = ContextVar("opened", default=None)


def share_lock(lock: AbstractContextManager[Any]) -> None:
    """Take turns with another user of the netCDF library, by its lock. Call this before any thread starts."""
    global _lock
    _lock = lock


@contextmanager
def exclusively() -> Iterator[None]:
    """netCDF-C is not thread-safe, so every call into it is made within this. It cannot be nested."""
    with _lock:
        while _abandoned:
            with suppress(OSError, RuntimeError):
                _close(_abandoned.popleft())
        yield


def _close(dataset: netCDF4.Dataset) -> Any:
    try:
        return dataset.close()
    except (OSError, RuntimeError):
        _unclosable.append(dataset)
        raise


def _dataset(path: Path, mode: Any, **options: Any) -> netCDF4.Dataset:
    # An absolute path cannot be taken for a URL, and latin-1 hands any file name through byte for byte.
    name = os.fsencode(path.absolute()).decode("latin-1")
    with exclusively():
        return netCDF4.Dataset(name, mode, encoding="latin-1", **options)


def _can_be_locked(file: BinaryIO) -> bool:
    try:
        fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError:
        return False
    fcntl.flock(file, fcntl.LOCK_UN)
    return True


def _opened_or_image(path: Path, file: BinaryIO) -> tuple[netCDF4.Dataset, bool]:
    """The dataset, and whether it is an image in memory.

    HDF5 insists on locking a file, unless that was turned off for the whole process. An image needs no lock.
    """
    mode = "w" if file.writable() else "r"
    try:
        return _dataset(path, mode), False
    except OSError as error:
        if _can_be_locked(file):
            raise RuntimeError(error) from None  # netCDF's error numbers do not tell the cause
    image = 1 if file.writable() else mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    return _dataset(Path("/image"), mode, memory=image), True


class Handle:
    """A file that is open for reading, until `closing_files` ends or nobody needs it any more.

    Raises OSError if the system refuses the file, and RuntimeError if netCDF does.
    """

    def __init__(self, path: Path) -> None:
        with path.open("rb") as file:
            self.dataset, _ = _opened_or_image(path, file)
        abandon = weakref.finalize(self, _abandoned.append, self.dataset)
        if (opened := _opened.get()) is not None:
            opened.append(abandon)


@contextmanager
def closing_files() -> Iterator[None]:
    """At the end, close all that this thread has opened for reading."""
    opened: list[Callable[[], Any]] = []
    token = _opened.set(opened)
    try:
        yield
    finally:
        _opened.reset(token)
        for abandon in opened:
            abandon()
        with exclusively():
            pass  # taking the lock closes them


def set_attributes(dataset: netCDF4.Dataset, attributes: dict[str, Any]) -> None:
    """An image has no room for 64 kB of characters in an attribute, but it keeps strings elsewhere."""
    for name, value in attributes.items():
        is_long = isinstance(value, str) and len(value) > _LONGEST_TEXT
        (dataset.setncattr_string if is_long else dataset.setncattr)(name, value)


@contextmanager
def _with_true_cause(file: BinaryIO) -> Iterator[None]:
    """netCDF calls every failure an "HDF error". If the disk is the cause, it refuses our own write too."""
    try:
        yield
    except RuntimeError:
        file.seek(0, os.SEEK_END)
        file.write(bytes(_TRIAL_BYTES))
        file.flush()
        os.fsync(file.fileno())
        raise


@contextmanager
def created(path: Path) -> Iterator[netCDF4.Dataset]:
    """A new file, open for writing."""
    path.unlink(missing_ok=True)
    with path.open("w+b") as file, _with_true_cause(file):
        dataset, is_image = _opened_or_image(path, file)
        try:
            yield dataset
        finally:
            with exclusively():
                image = _close(dataset)
        if is_image:
            file.write(image)
