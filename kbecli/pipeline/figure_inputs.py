"""Bringing an input up to the stage that a kind of figure needs."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from kbecli.errors import InputError, RunError
from kbecli.files.result import Result, warning_attributes
from kbecli.notices import stage_warnings, warn
from kbecli.pipeline import analysis, model
from kbecli.pipeline.analysis import Propagate
from kbecli.plots.kinds import KINDS


def _is_at_rest(result: Result) -> bool:
    return "chemical_potential" in result  # which only an equilibrium has


def _with_spectra(result: Result, propagate: Propagate, time: float | None) -> Result:
    if "omega" in result and (time is None or time in result["central_time"] or _is_at_rest(result)):
        if "resolved" in result or _is_at_rest(result):  # files before 0.2.0 do not mark their lines
            return result
        is_interacting = result.attributes.get("spectra_basis") == "interacting"
        return analysis.spectra(result, propagate, result["central_time"].tolist(), is_interacting)
    time = max(analysis.default_times(result)) if time is None else time
    return analysis.spectra(result, propagate, [time])


def _with_matrices(result: Result, propagate: Propagate, time: float | None) -> Result:
    """With the spectra between levels, which need the whole matrices that a run keeps at a few times."""
    if _is_at_rest(result):
        raise InputError("an equilibrium has the spectra of single levels only. Draw --kind spectral.")
    analysis.require_second_time(result)
    kept = [own for own in analysis.default_times(result) if own in result.preset.output.spectra_at]
    if not kept or (time is not None and time not in kept):
        wanted = max(analysis.default_times(result)) if time is None else time
        choice = f"Choose a --time from {kept}, or add" if kept else "Add"
        raise InputError(
            f"the run keeps no whole matrices at {wanted:g} fm/c, and off-diagonal spectra need them. "
            f"{choice} --set 'output.spectra_at=[{wanted:g}]'."
        )
    return analysis.spectra(result, propagate, [kept[-1] if time is None else time])


def _with_entropy(result: Result, propagate: Propagate) -> Result:
    """The warnings of this stage are about its time scales, which no figure shows."""
    result = analysis.with_run(result, propagate)
    # Files of older releases lack the first of these.
    if "spatial_density_matrix" in result and (
        "expectation" in result or not result.preset.output.observables
    ):
        return result
    with stage_warnings(silent=True):
        extended = analysis.entropy(result, propagate)
    return replace(extended, attributes=extended.attributes | warning_attributes(result.warnings))


def _moved_to_the_end(result: Result) -> Result:
    """The last occupations beside the latest spectra, since the end of a run has no spectra of its own."""
    is_bare = result.attributes.get("spectra_basis") != "interacting"
    final = result["occupation" if is_bare else "natural_occupation"][-1]
    then = result["level_occupation"][-1]
    growth = np.divide(final, then, out=np.ones_like(final), where=then > 0)
    latest = {name: result[name][-1:] for name in ("unsmoothed_spectral_function", "peak")}
    latest["unsmoothed_lesser"] = result["unsmoothed_lesser"][-1:] * growth[:, None]
    latest["level_occupation"] = final[None]
    return replace(result, stored=result.stored | latest | {"central_time": np.array([result.reached])})


def _without_fit(result: Result, time: float) -> Result:
    """Occupations that no thermal state comes near are still worth seeing."""
    at = result["central_time"].tolist().index(time)
    energy, data = result["peak"][at], result["level_occupation"][at]
    with stage_warnings() as warnings:
        warn(
            "not-thermal",
            f"the fit of the occupations at {time:g} fm/c did not converge. Fit at a later time.",
        )
    points = {"fit_energy": energy, "fit_data": data, "fit_model": np.full_like(data, np.nan)}
    return result.extended("kms-fit", points, warnings, fit_time=time, fit_thermal=0)


def _thermal(result: Result, propagate: Propagate, time: float | None) -> Result:
    """With the fit of the occupations, and with the eigenvalues of ρ if it is a run."""
    if _is_at_rest(result):
        return analysis.kms_fit(result, propagate, method="occupations")
    state = result = _with_entropy(_with_spectra(result, propagate, time), propagate).before("kms-fit")
    if time is None and not result.preset.drive:  # a drive would outdate the spectra
        state = _moved_to_the_end(result)
    time = float(state["central_time"][-1]) if time is None else time
    try:
        fitted = analysis.kms_fit(state, propagate, time, method="occupations")
    except RunError:
        fitted = _without_fit(state, time)
    return replace(fitted, stored=fitted.stored | result.stored)


def _kms(result: Result, propagate: Propagate, level: int, time: float | None) -> Result:
    return analysis.kms_fit(result, propagate, None if _is_at_rest(result) else time, level)


def _with_two_times(result: Result, propagate: Propagate) -> Result:
    analysis.require_second_time(result)
    return analysis.with_run(result, propagate)


def _with_orbitals(result: Result, propagate: Propagate) -> Result:
    """A stage's file without a run shows the bare ones."""
    return result if result.stages and "time" not in result else _with_entropy(result, propagate)


def prepared(result: Result, propagate: Propagate, kind: str, level: int, time: float | None) -> Result:
    ways: dict[str, Callable[[Result], Result]] = {
        "levels": model.basis,
        "run": lambda given: analysis.with_run(given, propagate),
        "two times": lambda given: _with_two_times(given, propagate),
        "entropy": lambda given: _with_entropy(given, propagate),
        "orbitals": lambda given: _with_orbitals(given, propagate),
        "spectra": lambda given: _with_spectra(given, propagate, time),
        "matrix spectra": lambda given: _with_matrices(given, propagate, time),
        "kms": lambda given: _kms(given, propagate, level, time),
        "thermal fit": lambda given: _thermal(given, propagate, time),
    }
    needs, of_equilibrium, extras = KINDS[kind]
    if of_equilibrium:
        result = analysis.with_equilibrium_renewed(result)
    if not (of_equilibrium and _is_at_rest(result) and needs in ("run", "entropy")):
        result = ways[needs](result)
    with suppress(InputError):
        for extra in extras:
            result = ways[extra](result)
    return result
