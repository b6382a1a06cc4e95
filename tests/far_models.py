"""Seeded models whose temperatures, masses, densities and units lie many decades apart."""

import numpy as np
from twins import HBARC

KINDS = ("line", "sphere", "line", "levels", "line", "sphere", "cooling")


def draw_far_model(seed):
    """The seed sets the kind of bath. The coupling is scaled to matter, and t_max to be affordable."""
    random, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]

    def decades(low, high):
        return float(10 ** random.uniform(low, high))

    def pick(*options):
        return options[random.integers(len(options))]

    dimensions = 3 if kind == "sphere" else 1
    mass, spacing = decades(1, 5), decades(1.5 if kind in ("sphere", "cooling") else -4, 4)
    length = HBARC / (mass * spacing) ** 0.5
    system = {"statistics": pick("fermion", "boson", "boltzmann"), "mass": mass}
    trap = {"kind": "harmonic", "frequency": spacing}
    if dimensions == 3:
        system |= {"dimensions": 3, "potential": trap, "max_energy": 3.6 * spacing}
        initial = {"occupations": pick({"0": 0.9}, {"0": 0.2, "1": 0.3})}
    else:
        well = {"kind": "square-well", "depth": spacing, "width": 2 * length, "box": 7 * length}
        system |= {"potential": pick(trap, well), "states": pick(3, 4)}
        initial = pick({"amplitudes": {"0": 0.6, "1": 0.48, "2": 0.64}}, {"occupations": {"1": 0.9}})

    statistics, gas_mass, temperature = pick("fermion", "boson", "boltzmann"), decades(-2, 4), decades(-7, 3)
    # From here on, energies count in the spacing, masses in the particle's, and lengths in its size.
    bath = {"statistics": statistics, "mass": gas_mass * mass, "temperature": temperature * spacing}
    reach, density = pick(0.0, *(decades(-0.7, 1.5) for _ in range(4))), decades(-4, 2)
    thermal = np.sqrt(gas_mass * temperature)  # momentum
    if kind == "levels":
        gap = 1 / gas_mass
        offset = {"boson": -temperature * decades(-3, 0.5), "fermion": gap * decades(-1, 0.6)}
        bath |= {"states": 6, "potential": {"kind": "harmonic", "frequency": gap * spacing}}
        excess = offset.get(statistics, temperature * np.log(density))
        bath["chemical_potential"] = (gap / 2 + excess) * spacing
        density = {"boson": temperature / -excess, "fermion": 1.0}.get(statistics, density)
        fastest, variance = 6 * gap, density * (1 + density * (statistics == "boson")) / (1 + reach) ** 2
    else:
        if statistics == "boson" and dimensions == 3:  # it condenses at 0.166
            density = 0.165 * thermal**3 * pick(1.0, decades(-4, 0))
        fermi = (np.pi * density if dimensions == 1 else np.cbrt(59 * density)) * (statistics == "fermion")
        bath |= {"potential": {"kind": "uniform"}, "density": density / length**dimensions}
        transfer = min(8.0, 4 / max(reach, 1e-9))
        fastest = transfer * (transfer / 2 + 4 * thermal + fermi) / gas_mass
        if pick(False, False, False, True) and not (statistics == "boson" and dimensions == 3):
            bath["dispersion"], fastest = "relativistic", min(fastest, transfer * np.sqrt(mass / spacing))
        volume = (2 + 3 * reach) ** dimensions
        crowding = min(density * volume, (density / thermal**dimensions) ** 2) * (statistics == "boson")
        variance = density / volume * (1 + crowding) / (1 + fermi * (1 + reach))

    duration = float(min(decades(0.5, 1.7), 100 / fastest))
    # A fast gas acts through variance/frequency, and a slow one through the root of the variance.
    strength = decades(-1.5, 0.2) * np.sqrt((1 + fastest / 50) / variance)
    shape = {"kind": "gaussian", "sigma": reach * length} if reach else {"kind": "contact"}
    if dimensions == 3 and reach and pick(True, False):  # v(0) = 4π d²
        shape, strength = (
            {"kind": "yukawa", "screening": reach * length},
            strength / (4 * np.pi * (reach * length) ** 2),
        )
    tables = {
        "system": system,
        "bath": bath,
        "interaction": shape
        | {"strength": strength * spacing * length**dimensions / HBARC, "hartree": kind != "levels"},
        "initial": initial,
        "propagation": {"t_max": duration * HBARC / spacing, "tolerance": pick(1e-3, 1e-4, 1e-5)},
    }
    tables["output"] = {"interval": tables["propagation"]["t_max"] / 20}
    if kind == "cooling":
        fading = decades(-0.5, 0.3) / tables["propagation"]["t_max"]
        tables["drive"] = {"temperature": f"{bath['temperature']!r} / (1 + {fading!r} * t)"}
    return tables
