"""Density regression: Gaussian processes for a response's location, scale and shape."""
