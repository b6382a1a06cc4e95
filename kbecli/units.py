"""Units. Presets and files use MeV, fm and fm/c; the dynamics works in 1/fm, where ħ = c = 1."""

HBARC = 197.3269804  # MeV fm
