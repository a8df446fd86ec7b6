"""Engines for the Gaussian process latent variable model."""
