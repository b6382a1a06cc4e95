"""kbecli's values for the numbers that the paper quotes."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from kbecli.analysis.timescales import formation_time
from kbecli.files.result import Result
from kbecli.pipeline import analysis
from kbecli.pipeline.propagation import propagate

HEADER = ["scenario", "quantity", "paper", "kbecli"]
Row = tuple[str, str, str, str]


def _fit(run: Result, **options: Any) -> str:
    fit = analysis.kms_fit(run, propagate, **options)
    return f"{float(fit['temperature']):.2f}, {float(fit['fit_chemical_potential']):.2f}"


def _ground(run: Result) -> np.ndarray:
    return run["occupation"][:, 0]


def _nucleons(run: Result) -> Iterator[Row]:
    name, rest = "nucleon1d", analysis.equilibrium(run)
    yield name, "KMS fit: T, μ (MeV)", "", _fit(run)
    mu, ground = float(rest["chemical_potential"]), rest["equilibrium_occupation"][0]
    yield name, "equilibrium: μ (MeV), n₀", "", f"{mu:.2f}, {ground:.5f}"

    run = analysis.entropy(analysis.spectra(run, propagate), propagate)
    entropy, peak, fwhm = run["entropy"], run["peak"][-1, 0], run["fwhm"][-1, 0]
    yield name, "entropy: start, peak, end", "", f"{entropy[0]:.5f}, {entropy.max():.4f}, {entropy[-1]:.4f}"
    yield name, "time of that peak (fm/c)", "about 30", f"{run['time'][entropy.argmax()]:g}"
    yield name, "a₀₀: peak, FWHM (MeV)", "FWHM about 500", f"{peak:.0f}, {fwhm:.0f}"
    line = np.interp([-100, 0, 100, 200], run["omega"], run["spectral_function"][-1, 0])
    yield name, "a₀₀ at −100, 0, 100, 200 MeV (1/GeV)", "", ", ".join(f"{1000 * a:.3f}" for a in line)
    yield name, "its weight at ω > 0", "nearly 70%", f"{1 - run['bound_weight'][-1, 0]:.1%}"
    yield name, "largest Γ₀₀ (MeV)", "250", f"{run['width'][0, 0].max():.0f}"


def _approximations(full: Result, diagonal: Result, master: Result) -> Iterator[Row]:
    name, curves = "full, diagonal", [(run["time"], _ground(run)) for run in (full, diagonal)]
    yield name, "n₀ at 10 fm/c", "", ", ".join(f"{np.interp(10, *curve):.4f}" for curve in curves)
    for share, remaining, paper in (("63%", 1 / np.e, ""), ("95%", 0.05, "ratio over 3")):
        times = (formation_time(time, ground, remaining) for time, ground in curves)
        yield name, f"n₀ is {share} relaxed (fm/c)", paper, ", ".join(f"{time:.1f}" for time in times)
    yield "master, full", "final n₀", "slightly below", f"{_ground(master)[-1]:.4f}, {_ground(full)[-1]:.4f}"


def _deuteron_in_3d(run: Result) -> Iterator[Row]:
    name, rest = "deuteron3d", analysis.equilibrium(run)
    yield name, "occupation fit: T, μ (MeV)", "100.82, −264.89", _fit(run, method="occupations")
    yield name, "the same, at 90% of the run", "", _fit(run, method="occupations", time=0.9 * run.reached)
    excited = run["occupation"][:, 1]
    peak_time = run["time"][excited.argmax()]
    yield name, "largest n₁, and when (fm/c)", "overshoots", f"{excited.max():.3f}, {peak_time:g}"
    final, thermal = _ground(run)[-1], rest["equilibrium_occupation"][0]
    yield name, "n₀: final, equilibrium", "", f"{final:.4f}, {thermal:.4f}"
    yield name, "equilibrium: μ (MeV)", "−264.89", f"{float(rest['chemical_potential']):.2f}"


def _bose_gas(run: Result) -> Iterator[Row]:
    spectra = analysis.spectra(run, propagate, dyson=False)
    line = spectra["unsmoothed_spectral_function"][-1, 0]
    rising = slice(line.argmin(), line.argmax() + 1)
    zero = np.interp(0, line[rising], spectra["omega"][rising]) if len(line[rising]) else np.nan
    yield "bose-trap1d", "zero of a₀₀ (MeV)", "about −50", f"{zero:.1f}"
    yield "bose-trap1d", "final n₀", "", f"{_ground(run)[-1]:.4f}"


def numbers(runs: Mapping[str, Result]) -> Iterator[Row]:
    yield "nucleon1d-pure", "KMS fit: T, μ (MeV)", "99.993, −106.659", _fit(runs["nucleon1d-pure"])
    yield from _nucleons(runs["nucleon1d"])
    yield from _approximations(runs["nucleon1d"], runs["nucleon1d-diagonal"], runs["nucleon1d-master"])
    yield from _deuteron_in_3d(runs["deuteron3d"])
    yield from _bose_gas(runs["bose-trap1d"])
