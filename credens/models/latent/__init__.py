"""The parts of the Gaussian process latent variable model."""
