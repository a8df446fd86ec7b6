"""Plots of arrays, observations and distributions. None of them knows a result."""
