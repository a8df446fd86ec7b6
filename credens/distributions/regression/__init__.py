"""Draws of a density regression: its fields over the covariates, and the law of its errors."""
