"""kbecli's values for the numbers that the paper quotes."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from kbecli.analysis.timescales import formation_time
from kbecli.files.result import Result
from kbecli.pipeline import analysis
from kbecli.pipeline.propagation import propagate

HEADER = ["scenario", "quantity", "paper", "kbecli"]


def _fit(result: Result) -> str:
    return f"{float(result['temperature']):.2f}, {float(result['fit_chemical_potential']):.2f}"


def numbers(runs: Mapping[str, Result]) -> list[tuple[str, ...]]:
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
