"""The time evolution. Energies are in 1/fm here, so that ħ = c = 1."""
