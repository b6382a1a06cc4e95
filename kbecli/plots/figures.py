"""The panels of each kind of figure."""

import io
import os
import textwrap
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

from kbecli.errors import RunError
from kbecli.files.netcdf import replacing
from kbecli.notices import WarningRecord
from kbecli.plots import (
    fits,
    in_space,
    observables,
    off_diagonal,
    over_frequency,
    over_time,
    page,
    potential,
    survival,
    two_time,
)
from kbecli.plots.style import Panel, View


class _Picture(Figure):
    """A figure that a notebook shows without a backend."""

    def _repr_png_(self) -> bytes:
        return _rendered(self, "png", dpi=110)


def _only(view: View, variable: str) -> View | None:
    """The view of those runs that have the variable."""
    kept = [index for index, run in enumerate(view.runs) if variable in run]
    return view.only(kept) if kept else None


def _overview(view: View) -> list[Panel]:
    drawings: list[tuple[str, Callable[..., None]]] = [
        ("energy", over_time.occupations),
        ("bath_temperature", over_time.temperature),
        ("entropy", over_time.entropy),
        ("entropy", over_time.energies),
        ("entropy", in_space.density),
        ("omega", lambda axes, view: over_frequency.spectral(axes, view, view.levels(3))),
        ("temperature", fits.kms),
    ]
    return [Panel(draw, own) for variable, draw in drawings if (own := _only(view, variable))]


def _panels(kind: str, view: View) -> list[Panel]:
    def plain(*drawings: Callable[..., None]) -> list[Panel]:
        return [Panel(draw, view) for draw in drawings]

    def by_level(count: int, *drawings: Callable[..., None]) -> list[Panel]:
        return [Panel(draw, view, (level,)) for level in view.levels(count) for draw in drawings]

    own_panels = {
        "overview": _overview,
        "potential": potential.panels,
        "survival": survival.panels,
        "observables": observables.panels,
        "off-diagonal": off_diagonal.spectra_panels,
        "density-matrix": off_diagonal.density_matrix_panels,
        "thermal": fits.thermal_panels,
    }
    if kind in own_panels:
        return own_panels[kind](view)
    panels: dict[str, list[Panel]] = {
        "occupations": plain(over_time.occupations),
        "temperature": plain(over_time.temperature),
        "coherences": plain(over_time.coherences),
        "spectral": [Panel(over_frequency.spectral, view, ([level],)) for level in view.levels(3)],
        "dyson": by_level(1, over_frequency.dyson),
        "width": by_level(1, over_frequency.width, over_frequency.shift),
        "kms": plain(fits.kms),
        "entropy": plain(over_time.entropy),
        "energies": plain(over_time.energies),
        "heat": plain(over_time.heat_flow, over_time.work_and_heat),
        "wave-functions": by_level(3, in_space.wave_function),
        "density": plain(in_space.density),
        "two-time": [
            Panel(two_time.two_time, view, (index, level))
            for level in view.levels(1)
            for index in range(len(view.runs))
        ],
    }
    return panels[kind]


def draw(kind: str, view: View, doubts: Sequence[WarningRecord] = ()) -> Figure:
    """`doubts` are the warnings to print under the panels."""
    figure = _Picture()
    titles = {run.preset.title or run.name for run in view.runs}
    page.fill(figure, _panels(kind, view), titles.pop() if len(titles) == 1 else "", doubts)
    return figure


def _rendered(figure: Figure, form: str, dpi: int) -> bytes:
    """In memory, so that a failure of matplotlib is not taken for one of the disk."""
    image = io.BytesIO()
    try:
        figure.savefig(image, format=form, dpi=dpi)
    except (OSError, RuntimeError) as error:
        cause = textwrap.shorten(str(error), 200).rstrip(".")
        remedy = (
            "Install LaTeX, or unset text.usetex" if matplotlib.rcParams["text.usetex"] else "Check those"
        )
        raise RunError(
            f"matplotlib could not draw the figure: {cause}. Its settings are in "
            f"{os.path.abspath(matplotlib.matplotlib_fname())}. {remedy}."
        ) from None
    return image.getvalue()


def save(figure: Figure, path: Path, suffix: str, dpi: int = 150) -> None:
    """For the commands only, since the filter of warnings is that of the whole process."""
    # A title may hold a character that the font lacks, which is no reason to alarm anyone.
    with warnings.catch_warnings(action="ignore"):
        image = _rendered(figure, suffix.lower().lstrip("."), dpi)
    with replacing(path) as scratch:
        scratch.write_bytes(image)
