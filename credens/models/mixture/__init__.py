"""Mixtures of normal densities: their parameters, their posterior, and EM."""
