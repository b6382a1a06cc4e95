"""Seeded small models that nothing was tuned on."""

import numpy as np


def draw_model(seed):
    """Weak and strong coupling, both statistics on either side, and equal-spaced baths that recur."""
    random = np.random.default_rng(seed)

    def between(low, high):
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    def pick(*options):
        return options[random.integers(len(options))]

    def potential():
        return pick(
            {"kind": "harmonic", "frequency": between(15, 70)},
            {"kind": "box", "box": between(8, 30)},
            {"kind": "square-well", "depth": between(8, 60), "width": between(1, 3), "box": between(8, 25)},
        )

    levels, statistics = int(random.integers(3, 8)), pick("fermion", "boson")
    filled = random.permutation(levels)[: random.integers(1, 4)]
    most = 1.0 if statistics == "fermion" else 3.0
    weights = random.uniform(0.3, 1, len(filled)) * most
    amplitudes = np.sqrt(weights / len(filled))
    bath = pick("fermion", "boson", "boson")
    return {
        "system": {
            "statistics": statistics,
            "mass": between(300, 1000),
            "states": levels,
            "potential": potential(),
        },
        "bath": {
            "statistics": bath,
            "mass": between(130, 500),
            "states": int(random.integers(4, 13)),
            "potential": pick(
                {"kind": "harmonic", "frequency": between(15, 60)}, {"kind": "box", "box": between(15, 50)}
            ),
            "temperature": between(40, 160),
            "chemical_potential": -between(3, 30) if bath == "boson" else between(10, 80),
            "spectral_width": pick(0.0, 0.0, 0.0, between(10, 80)),
        },
        "interaction": {
            "strength": between(0.03, 1.0),
            **pick({"kind": "contact"}, {"kind": "gaussian", "sigma": between(0.3, 1.5)}),
        },
        "initial": pick(
            {"occupations": {str(n): float(w) for n, w in zip(filled, weights, strict=True)}},
            {"amplitudes": {str(n): float(a) for n, a in zip(filled, amplitudes, strict=True)}},
        ),
        "propagation": {"t_max": between(20, 90), "tolerance": pick(1e-3, 1e-4, 1e-5, 1e-5, 1e-6)},
    }
