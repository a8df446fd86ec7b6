"""Evaluates the draws of a density regression. `models.regression` explains the model."""
