"""The kinds of figure, and what each needs of its input. `pipeline/figure_inputs.py` meets those needs."""

from typing import NamedTuple


class Kind(NamedTuple):
    needs: str
    of_equilibrium: bool = False  # whether an equilibrium is drawn, or refused, as such, without a run
    extras: tuple[str, ...] = ()  # further needs, whose panels are left out if a run cannot meet them


KINDS = {
    "overview": Kind("entropy", of_equilibrium=True, extras=("spectra", "kms")),
    "potential": Kind("levels"),
    "occupations": Kind("run", of_equilibrium=True),
    "survival": Kind("entropy"),
    "observables": Kind("entropy"),
    "temperature": Kind("levels"),
    "coherences": Kind("run"),
    "spectral": Kind("spectra", of_equilibrium=True),
    "off-diagonal": Kind("matrix spectra", of_equilibrium=True),
    "dyson": Kind("spectra", of_equilibrium=True),
    "width": Kind("spectra", of_equilibrium=True),
    "kms": Kind("kms", of_equilibrium=True),
    "thermal": Kind("thermal fit", of_equilibrium=True),
    "entropy": Kind("entropy"),
    "energies": Kind("entropy"),
    "heat": Kind("entropy"),
    "wave-functions": Kind("orbitals"),
    "density": Kind("entropy"),
    "density-matrix": Kind("entropy"),
    "two-time": Kind("two times"),
}
