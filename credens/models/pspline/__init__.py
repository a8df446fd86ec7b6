"""Bayesian P-splines for densities (Lambert and Eilers, 2006)."""
