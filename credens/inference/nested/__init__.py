"""Nested Laplace approximations, for a user's own PyMC model."""
