"""Reading and writing results as netCDF-4."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from kbecli.errors import InputError, WriteError
from kbecli.files.layout import FORMAT, LAYOUT
from kbecli.files.result import Result
from kbecli.preset import loading
from kbecli.version import __version__

_CHUNK_BYTES = 2**23
_OWN_ATTRIBUTES = ("kbecli_format", "preset", "name")


def is_netcdf(start: bytes) -> bool:
    return start.startswith((b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05"))


def _damaged(label: str) -> InputError:
    return InputError(
        f"{label} is cut short, damaged or not netCDF. Copy it again, or make it anew from its preset."
    )


class _Stored:
    """A variable that stays in its file until it is sliced."""

    def __init__(self, dataset: netCDF4.Dataset, name: str, label: str) -> None:
        self._dataset, self._variable, self._label = dataset, dataset[name], label
        self.shape, self.dtype = self._variable.shape, self._variable.dtype

    def __getitem__(self, index: Any) -> np.ndarray:
        try:
            return self._variable[index]
        except (OSError, RuntimeError):
            raise _damaged(self._label) from None


def _open(path: Path, mode: Any = "r") -> netCDF4.Dataset:
    # An absolute path cannot be taken for a URL, and latin-1 hands any file name through byte for byte.
    return netCDF4.Dataset(os.fsencode(path.absolute()).decode("latin-1"), mode, encoding="latin-1")


def result_of(
    variables: dict[str, tuple[tuple[Any, ...], Any]], attributes: dict[str, Any], label: str
) -> Result:
    """From (dimensions, values) by name, and the global attributes."""
    version, text, name = (attributes.pop(name, None) for name in _OWN_ATTRIBUTES)
    if isinstance(version, np.number | int) and version > FORMAT:
        raise InputError(
            f"{label} has the newer format {version}, and this kbecli reads {FORMAT}. Upgrade kbecli."
        )
    if not isinstance(version, np.number | int) or not isinstance(text, str):
        raise InputError(
            f"{label} is foreign netCDF, not kbecli's. Give a preset, or a file that kbecli wrote."
        )
    known = {name: variable for name, variable in variables.items() if name in LAYOUT}
    for variable, (dimensions, _) in known.items():
        if dimensions != LAYOUT[variable].dimensions:
            raise InputError(
                f"{label}: {variable} must have the dimensions {LAYOUT[variable].dimensions}. Use the data "
                "as kbecli made them, without selecting or transposing."
            )
    stored = {name: values for name, (_, values) in known.items()}
    return Result(loading.from_text(text), str(name or "run"), stored, attributes)


def read(path: Path, label: str = "") -> Result:
    label = label or str(path)
    try:
        dataset = _open(path)
        attributes = {name: dataset.getncattr(name) for name in dataset.ncattrs()}
    except (OSError, RuntimeError, AttributeError, UnicodeError):
        raise _damaged(label) from None
    dataset.set_auto_mask(False)
    variables = {name: (v.dimensions, _Stored(dataset, name, label)) for name, v in dataset.variables.items()}
    result = result_of(variables, attributes, label)
    # Only netCDF-4 notices a missing end by itself.
    size = sum(np.prod(values.shape) * values.dtype.itemsize for values in result.stored.values())
    if dataset.data_model.startswith("NETCDF3") and path.stat().st_size < size:
        raise _damaged(label)
    return result


def global_attributes(result: Result) -> dict[str, Any]:
    own = dict(
        zip(_OWN_ATTRIBUTES, (np.int32(FORMAT), loading.to_text(result.preset), result.name), strict=True)
    )
    attributes = {"history": "", "kbecli_version": __version__} | result.attributes | own
    return {
        name: _encodable(value) if isinstance(value, str) else value for name, value in attributes.items()
    }


def _encodable(text: str) -> str:
    return text.encode(errors="replace").decode()


def _write_variable(dataset: netCDF4.Dataset, name: str, values: Any) -> None:
    entry = LAYOUT[name]
    for dimension, size in zip(entry.dimensions, values.shape, strict=True):
        if dimension not in dataset.dimensions:
            dataset.createDimension(dimension, size)
    variable = dataset.createVariable(name, values.dtype, entry.dimensions, fill_value=False)
    variable.set_auto_maskandscale(False)
    variable.setncatts({"units": entry.units, "long_name": entry.long_name})
    if not values.shape:
        variable[...] = values[...]
        return
    rows = max(1, _CHUNK_BYTES // (8 * int(np.prod(values.shape[1:]))))
    for start in range(0, values.shape[0], rows):
        variable[start : start + rows] = values[start : min(start + rows, values.shape[0])]


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A scratch file that takes the place of `path` once it is whole and on the disk."""
    scratch = path.with_name(f".{path.name}.part")
    try:
        yield scratch
        with scratch.open("rb") as file:
            os.fsync(file.fileno())
        scratch.replace(path)
    except (OSError, RuntimeError) as error:
        reason = getattr(error, "strerror", None) or "the disk or the quota is probably full"
        raise WriteError(
            f"cannot write {path}: {reason}. Free some space, or write elsewhere with -o."
        ) from None
    finally:
        with suppress(OSError):
            scratch.unlink()


def write_in_place(result: Result, path: Path) -> None:
    path.unlink(missing_ok=True)
    with _open(path, "w") as dataset:
        dataset.setncatts(global_attributes(result))
        for name, values in result.stored.items():
            if 0 not in values.shape:
                _write_variable(dataset, name, values)


def write(result: Result, path: Path) -> None:
    """Write all or nothing: whatever happens, an earlier file at this path stays whole."""
    with replacing(path) as scratch:
        write_in_place(result, scratch)
