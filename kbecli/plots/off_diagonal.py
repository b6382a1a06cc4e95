"""Panels of what lies off the diagonal: spectra between two levels, and ρ(x, x')."""

from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize

from kbecli.analysis.run_blocks import RunBlocks
from kbecli.errors import InputError
from kbecli.files.result import Result
from kbecli.plots.in_space import coordinate
from kbecli.plots.over_frequency import excuse_missing_widths
from kbecli.plots.over_time import largest_pairs
from kbecli.plots.style import FREQUENCY, Panel, View, formula

_LABELS = {"spectral_function_entries": r"$a_{nm}$ (1/MeV)", "width_entries": r"$\Gamma_{nm}$ (MeV)"}
_MAPS = 4  # times of ρ(x, x') for a single run


def _entries(view: View, run: Result, name: str) -> np.ndarray:
    """(entry, ω)"""
    return run[name][view.row(run, "central_time")]


def _between(axes: Axes, view: View, pairs: np.ndarray, name: str, part: str) -> None:
    """The real or the imaginary part, "Re" or "Im", of these entries."""
    visible = []
    for index, run in enumerate(view.runs):
        blocks, spectra = RunBlocks(run), _entries(view, run, name)
        for n, m in pairs:
            own = (blocks.rows == view.number_in(run, n)) & (blocks.columns == view.number_in(run, m))
            line = spectra[own].sum(axis=0)  # zero between blocks
            pen = view.pen(index, view.name_of_pair(n, m))
            axes.plot(run["omega"], line.real if part == "Re" else line.imag, **pen)
            visible += [*run["omega"][np.abs(line) > 0.01 * np.abs(line).max()]]
    if len(set(visible)) > 1:
        axes.set_xlim(min(visible), max(visible))
    excuse_missing_widths(axes, view, name)
    axes.axhline(0, color="0.8", linewidth=0.6, zorder=0)
    axes.set(xlabel=FREQUENCY, title=view.when("central_time"))
    formula(axes.set_ylabel(f"{part} {_LABELS[name]}"))


def spectra_panels(view: View) -> list[Panel]:
    """The imaginary parts die out with the currents, and are shown while they matter."""
    spectra = [_entries(view, run, "spectral_function_entries") for run in view.runs]
    sizes = [
        RunBlocks(run).scatter(np.abs(own).max(axis=1)) for run, own in zip(view.runs, spectra, strict=True)
    ]
    # The very largest entries lie at the top of the basis, and show its end more than any physics.
    pairs = largest_pairs(replace(view, chosen_levels=view.chosen_levels or [0]), sizes)
    largest = max(np.triu(size, 1).max() for size in sizes)
    if not largest or not len(pairs):
        raise InputError(
            "the run has no entries between different levels, as in the diagonal approximation. Draw --kind "
            "spectral, or run with --set propagation.equation=full."
        )
    is_complex = max(np.abs(own.imag).max() for own in spectra) > 0.05 * largest
    parts = ["Re", "Im"] if is_complex else ["Re"]
    return [Panel(_between, view, (pairs, name, part)) for part in parts for name in _LABELS]


def _map(axes: Axes, view: View, index: int, row: int) -> None:
    """On a scale of its own, since the particles may spread over a far larger room than they start in."""
    run = view.runs[index]
    x, size, name = run["spatial_position"], np.abs(run["spatial_density_matrix"][row]), coordinate(run)
    square = x[0], x[-1], x[0], x[-1]
    image = axes.imshow(size, "Blues", Normalize(0), origin="lower", extent=square, interpolation="bilinear")
    bar = axes.figure.colorbar(image, cax=axes.inset_axes((1.05, 0, 0.045, 1)))
    bar.set_label(f"|ρ({name}, {name}′)| (1/fm)")
    title = view.title(index, f"t = {run['spatial_time'][row]:g} fm/c")
    density = np.einsum("txx->tx", run["spatial_density_matrix"]).real.max(axis=0)
    span = x[density >= 1e-4 * density.max()][[0, -1]]
    axes.set(xlabel=f"{name} (fm)", ylabel=f"{name}′ (fm)", title=title, xlim=span, ylim=span)


def density_matrix_panels(view: View) -> list[Panel]:
    """Decoherence narrows ρ(x, x') towards its diagonal. Several runs are compared at one time."""
    if len(view.runs) > 1 or view.time is not None:
        return [
            Panel(_map, view, (index, view.row(run, "spatial_time"))) for index, run in enumerate(view.runs)
        ]
    rows = np.unique(np.linspace(0, len(view.runs[0]["spatial_time"]) - 1, _MAPS).round().astype(int))
    return [Panel(_map, view, (0, row)) for row in rows]
