"""The stages as functions that return xarray datasets. They never print or exit.

A `source` is a preset's path or shipped name, a dict with a preset's tables, a stage's netCDF file,
or a dataset that one of these functions returned. Missing stages are computed. `overrides` maps dotted
keys to values, as `--set` does. Bad input raises `InputError` and a failed run `RunError`. Warnings
are kept in the attribute `warnings`, and go to the logger "kbecli".
"""

import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import xarray

from kbecli.files import netcdf
from kbecli.files.layout import LAYOUT
from kbecli.files.result import Result
from kbecli.pipeline import analysis, model, propagation
from kbecli.pipeline import converge as convergence
from kbecli.pipeline import source as sources
from kbecli.preset import loading, toml

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Source = str | os.PathLike[str] | dict[str, Any] | xarray.Dataset
Overrides = Mapping[str, Any] | None


def _load(source: Source, overrides: Overrides) -> Result:
    if isinstance(source, xarray.Dataset):
        variables = {str(name): (array.dims, array.values) for name, array in source.variables.items()}
        return sources.overridden(netcdf.result_of(variables, dict(source.attrs), "the dataset"), overrides)
    if isinstance(source, dict):
        return Result(
            loading.validate(loading.resolve(toml.lower_keys(source, "the preset"), Path()), overrides), "run"
        )
    return sources.load(source, overrides)


def _dataset(result: Result) -> xarray.Dataset:
    variables = {}
    for name, values in result.stored.items():
        entry = LAYOUT[name]
        variables[name] = (
            entry.dimensions,
            np.array(values[...]),
            {"units": entry.units, "long_name": entry.long_name},
        )
    return xarray.Dataset(variables, attrs=netcdf.global_attributes(result))


def basis(source: Source, overrides: Overrides = None) -> xarray.Dataset:
    """The levels and wave functions of system and bath."""
    return _dataset(model.basis(_load(source, overrides)))


def amplitudes(source: Source, overrides: Overrides = None) -> xarray.Dataset:
    """The transition amplitudes and the Hartree matrix."""
    return _dataset(model.amplitudes(_load(source, overrides)))


def propagate(
    source: Source,
    overrides: Overrides = None,
    *,
    output: str | os.PathLike[str] | None = None,
    resume: bool = False,
    force: bool = False,
    threads: int | None = None,
) -> xarray.Dataset:
    """The time evolution. With `output`, that run file is written, reused or resumed as by the command."""
    path = None if output is None else Path(output)
    return _dataset(propagation.propagate(_load(source, overrides), path, resume, force, threads))


def spectra(
    source: Source, overrides: Overrides = None, *, times: Sequence[float] = (), interacting: bool = False
) -> xarray.Dataset:
    """Wigner transforms at central times in fm/c; by default at `output.spectra_at`."""
    return _dataset(
        analysis.spectra(_load(source, overrides), propagation.propagate, [*map(float, times)], interacting)
    )


def kms_fit(
    source: Source,
    overrides: Overrides = None,
    *,
    time: float | None = None,
    level: int = 0,
    method: Literal["kms", "occupations"] = "kms",
    interacting: bool = False,
) -> xarray.Dataset:
    """`temperature` and `fit_chemical_potential`, with their uncertainties."""
    return _dataset(
        analysis.kms_fit(_load(source, overrides), propagation.propagate, time, level, method, interacting)
    )


def entropy(source: Source, overrides: Overrides = None) -> xarray.Dataset:
    """Entropy, energies, heat flow, natural orbitals, density, and the formation and decoherence times."""
    return _dataset(analysis.entropy(_load(source, overrides), propagation.propagate))


def equilibrium(source: Source, overrides: Overrides = None) -> xarray.Dataset:
    """The final thermal state, without propagating."""
    return _dataset(analysis.equilibrium(_load(source, overrides)))


def converge(source: Source, overrides: Overrides = None) -> xarray.Dataset:
    """How far each cut-off moves the occupations and the formation time, along the dimension `cutoff`."""
    _, effects = convergence.converge(_load(source, overrides), propagation.propagate)
    rows = [asdict(effect) for effect in effects]
    return xarray.Dataset({name: ("cutoff", [row[name] for row in rows]) for name in rows[0]})


def plot(
    *sources: Source, kind: str = "overview", levels: Sequence[int] = (), time: float | None = None
) -> "Figure":
    """A matplotlib figure of one or more runs, with the kinds of `kbecli plot`."""
    from kbecli.pipeline.figures import figure_of

    return figure_of([_load(source, None) for source in sources], propagation.propagate, kind, levels, time)
