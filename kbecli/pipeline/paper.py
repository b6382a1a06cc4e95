"""Every scenario, figure and quoted number of Phys. Rev. C 112, 044007 (2025)."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import numpy as np

from kbecli.analysis.timescales import formation_time
from kbecli.errors import InputError, note, stage_warnings
from kbecli.files import netcdf
from kbecli.files.result import Result
from kbecli.pipeline import analysis, source
from kbecli.pipeline.figures import figure_of
from kbecli.pipeline.propagation import propagate
from kbecli.pipeline.running import Observer
from kbecli.plots.figures import save
from kbecli.preset import shipped

HEADER = ["scenario", "quantity", "paper", "kbecli"]
_COUPLINGS = ["deuteron1d", "deuteron1d-medium", "deuteron1d-weak"]
# name: (kind, scenarios, levels, time), in the order of the paper
FIGURES: dict[str, tuple[str, list[str], list[int], float | None]] = {
    "nucleon-occupations": ("occupations", ["nucleon1d-pure", "nucleon1d"], [0, 8, 16], None),
    "nucleon-coherences": ("coherences", ["nucleon1d-pure", "nucleon1d"], [0, 8, 16], None),
    "nucleon-spectra": ("spectral", ["nucleon1d", "nucleon1d-diagonal"], [0, 12, 24], None),
    "nucleon-approximations": (
        "occupations",
        ["nucleon1d", "nucleon1d-diagonal", "nucleon1d-master", "nucleon1d-formation"],
        [0],
        None,
    ),
    "nucleon-width-and-shift": ("width", ["nucleon1d"], [0], 52.0),
    "nucleon-dyson": ("dyson", ["nucleon1d"], [0], 52.0),
    "nucleon-entropy": ("entropy", ["nucleon1d"], [], None),
    "nucleon-kms": ("kms", ["nucleon1d-pure"], [0], None),
    "deuteron-couplings": (
        "occupations",
        _COUPLINGS + [f"{name}-formation" for name in _COUPLINGS],
        [0],
        None,
    ),
    "deuteron-spectra": ("spectral", _COUPLINGS, [0, 12, 24], None),
    "deuteron-wave-functions": ("wave-functions", ["deuteron1d"], [0, 8, 16], 124.0),
    "deuteron-thermal": ("thermal", ["deuteron1d"], [], None),
    "3d-s-occupations": ("occupations", ["deuteron3d"], [0, 1, 5, 14], None),
    "3d-other-occupations": ("occupations", ["deuteron3d"], [2, 6, 9, 23], None),
    "3d-thermal": ("thermal", ["deuteron3d"], [], None),
    "3d-s-spectra": ("spectral", ["deuteron3d"], [0, 1, 5, 14], None),
    "3d-other-spectra": ("spectral", ["deuteron3d"], [2, 6, 9, 23], None),
    "bose-occupations": ("occupations", ["bose-trap1d"], [0, 1, 2, 5, 10], None),
    "bose-density": ("density", ["bose-trap1d"], [], None),
    "bose-spectra": ("spectral", ["bose-trap1d"], [0, 2, 8], None),
    "bose-wave-function": ("wave-functions", ["bose-trap1d"], [0], None),
    "bose-energies": ("energies", ["bose-trap1d"], [], None),
}
Progress = Callable[[float], AbstractContextManager[Callable[[float], None]]]


def _fit(result: Result) -> str:
    return f"{float(result['temperature']):.2f}, {float(result['fit_chemical_potential']):.2f}"


def _numbers(runs: Mapping[str, Result]) -> list[tuple[str, ...]]:
    def ground(name: str) -> np.ndarray:
        return runs[name]["occupation"][:, 0]

    def at(name: str, time: float) -> float:
        return float(np.interp(time, runs[name]["time"], ground(name)))

    def relaxation(remaining: float) -> str:
        names = "nucleon1d", "nucleon1d-diagonal"
        return ", ".join(
            f"{formation_time(runs[name]['time'], ground(name), remaining):.1f}" for name in names
        )

    def fit(name: str, **options: Any) -> str:
        return _fit(analysis.kms_fit(runs[name], propagate, **options))

    nucleon, rest = (
        analysis.entropy(analysis.spectra(runs["nucleon1d"], propagate), propagate),
        analysis.equilibrium(runs["nucleon1d"]),
    )
    entropy, time, omega = nucleon["entropy"], nucleon["time"], nucleon["omega"]
    line = np.interp([-100, 0, 100, 200], omega, nucleon["spectral_function"][-1, 0])
    in_3d, bose = runs["deuteron3d"], analysis.spectra(runs["bose-trap1d"], propagate, dyson=False)
    rest_3d = analysis.equilibrium(in_3d)
    overshoot, bose_line = in_3d["occupation"][:, 1], bose["spectral_function"][-1, 0]
    rising = slice(bose_line.argmin(), bose_line.argmax() + 1)
    zero = np.interp(0, bose_line[rising], bose["omega"][rising]) if len(bose_line[rising]) else np.nan
    return [
        ("nucleon1d-pure", "KMS fit: T, μ (MeV)", "99.993, −106.659", fit("nucleon1d-pure")),
        ("nucleon1d", "KMS fit: T, μ (MeV)", "", fit("nucleon1d")),
        (
            "nucleon1d",
            "equilibrium: μ (MeV), n₀",
            "",
            f"{float(rest['chemical_potential']):.2f}, {rest['equilibrium_occupation'][0]:.5f}",
        ),
        (
            "nucleon1d",
            "entropy: start, peak, end",
            "",
            f"{entropy[0]:.5f}, {entropy.max():.4f}, {entropy[-1]:.4f}",
        ),
        ("nucleon1d", "time of that peak (fm/c)", "about 30", f"{time[entropy.argmax()]:g}"),
        (
            "nucleon1d",
            "a₀₀: peak, FWHM (MeV)",
            "FWHM about 500",
            f"{nucleon['peak'][-1, 0]:.0f}, {nucleon['fwhm'][-1, 0]:.0f}",
        ),
        ("nucleon1d", "a₀₀ at −100, 0, 100, 200 MeV (1/GeV)", "", ", ".join(f"{1000 * a:.3f}" for a in line)),
        ("nucleon1d", "its weight at ω > 0", "nearly 70%", f"{1 - nucleon['bound_weight'][-1, 0]:.1%}"),
        ("nucleon1d", "largest Γ₀₀ (MeV)", "250", f"{nucleon['width'][0, 0].max():.0f}"),
        (
            "full, diagonal",
            "n₀ at 10 fm/c",
            "",
            f"{at('nucleon1d', 10):.4f}, {at('nucleon1d-diagonal', 10):.4f}",
        ),
        ("full, diagonal", "n₀ is 63% relaxed (fm/c)", "", relaxation(1 / np.e)),
        ("full, diagonal", "n₀ is 95% relaxed (fm/c)", "ratio over 3", relaxation(0.05)),
        (
            "master, full",
            "final n₀",
            "slightly below",
            f"{ground('nucleon1d-master')[-1]:.4f}, {ground('nucleon1d')[-1]:.4f}",
        ),
        (
            "deuteron3d",
            "occupation fit: T, μ (MeV)",
            "100.82, −264.89",
            fit("deuteron3d", method="occupations"),
        ),
        (
            "deuteron3d",
            "the same, at 90% of the run",
            "",
            fit("deuteron3d", method="occupations", time=0.9 * in_3d["time"][-1]),
        ),
        (
            "deuteron3d",
            "largest n₁, and when (fm/c)",
            "overshoots",
            f"{overshoot.max():.3f}, {in_3d['time'][overshoot.argmax()]:g}",
        ),
        (
            "deuteron3d",
            "n₀: final, equilibrium",
            "",
            f"{ground('deuteron3d')[-1]:.4f}, {rest_3d['equilibrium_occupation'][0]:.4f}",
        ),
        ("deuteron3d", "equilibrium: μ (MeV)", "−264.89", f"{float(rest_3d['chemical_potential']):.2f}"),
        ("bose-trap1d", "zero of a₀₀ (MeV)", "about −50", f"{zero:.1f}"),
        ("bose-trap1d", "final n₀", "", f"{ground('bose-trap1d')[-1]:.4f}"),
    ]


def reproduce(
    folder: Path, overrides: Mapping[str, Any], force: bool, progress: Progress
) -> list[tuple[str, ...]]:
    """Write the runs, the figures and numbers.md into the folder, and return the rows of that table."""
    names = dict.fromkeys(name for _, scenarios, _, _ in FIGURES.values() for name in scenarios)
    presets = {name: source.load(shipped.FOLDER / f"{name}.toml", overrides) for name in names}
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"cannot make the folder {folder}: {error.strerror}. Choose another with -o."
        ) from None
    runs = {}
    for number, (name, preset) in enumerate(presets.items(), 1):
        note(f"Scenario {number} of {len(presets)}: {name}")
        with progress(preset.preset.propagation.t_max) as update:
            path = folder / f"{name}.nc"
            propagate(
                preset, path, resume=path.exists() and not force, force=force, observer=Observer(update)
            )
        runs[name] = netcdf.read(path)

    note(f"Drawing {len(FIGURES)} figures in {folder}")
    with stage_warnings():
        for number, (name, (kind, scenarios, levels, time)) in enumerate(FIGURES.items(), 1):
            own = [runs[scenario] for scenario in scenarios]
            time = time if time is not None and time < own[0]["time"][-1] else None
            levels = [level for level in levels if level < len(own[0]["energy"])]
            save(figure_of(own, propagate, kind, levels, time), folder / f"{number:02}-{name}.png", ".png")
        rows = [(*labels, ours.replace("-", "−")) for *labels, ours in _numbers(runs)]
    with netcdf.replacing(folder / "numbers.md") as scratch:
        lines = (f"| {' | '.join(row)} |\n" for row in (HEADER, ["---"] * len(HEADER), *rows))
        scratch.write_text("".join(lines), encoding="utf-8")
    return rows
