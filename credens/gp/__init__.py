"""Kernels, inducing points and evidence, for every model that has a Gaussian process."""
