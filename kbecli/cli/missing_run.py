"""The run that a later stage's input lacks, computed on the way with its progress shown."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from kbecli.cli import terminal
from kbecli.files.result import Result
from kbecli.pipeline.guarding import Loaded


def propagate(result: Result, folder: Path | None = None, threads: int | None = None) -> Result:
    """The run is saved by itself only if a folder is given."""
    from kbecli.pipeline.planning import Order
    from kbecli.pipeline.propagation import carry_out
    from kbecli.pipeline.running import Observer

    path = folder and folder / f"{result.name}.nc"
    resume = bool(path and path.exists())
    order = Order(path, resume, threads=threads, remedy="Remove it, or choose another folder.")
    with terminal.progress(result.preset.propagation.t_max) as update:
        return carry_out(Loaded(result), order, Observer(update))


def on(threads: int | None, folder: Path | None = None) -> Callable[[Result], Result]:
    return partial(propagate, folder=folder, threads=threads)
