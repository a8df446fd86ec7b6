"""Posterior draws of a density, in the forms that the models produce."""
