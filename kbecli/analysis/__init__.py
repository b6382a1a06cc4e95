"""From a run to physics: spectra, fits, thermodynamics and the equilibrium state."""
