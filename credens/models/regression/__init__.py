"""Density regression: Gaussian processes for the location, the scale and the shape of a response."""
