"""netCDF bytes in pipes. They pass through a temporary file, because netCDF needs to seek."""

import shutil
import tempfile
from pathlib import Path
from typing import BinaryIO

from kbecli.errors import WriteError
from kbecli.files import netcdf
from kbecli.files.result import Result


def receive(start: bytes, rest: BinaryIO) -> Result:
    try:
        with tempfile.NamedTemporaryFile(suffix=".nc") as file:
            file.write(start)
            shutil.copyfileobj(rest, file)
            file.flush()
            return netcdf.read(Path(file.name), "the netCDF stream")  # the open file outlives its name
    except OSError as error:
        raise WriteError(
            f"cannot buffer the stream: {error.strerror}. Point TMPDIR at a disk with room."
        ) from None


def send(result: Result, stream: BinaryIO) -> None:
    with tempfile.TemporaryDirectory() as folder:
        netcdf.write(result, Path(folder) / "stream.nc")
        with (Path(folder) / "stream.nc").open("rb") as file:
            shutil.copyfileobj(file, stream)
    stream.flush()
