"""Presets: their schema, and reading them from files and overrides."""
