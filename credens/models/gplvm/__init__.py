"""The Gaussian process latent variable model of Lawrence (2005)."""
