"""Draws of a density: their evaluation, sampling and bands."""
