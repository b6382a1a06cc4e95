"""Potentials, bases, the bath, interactions and the start."""
