"""Counts and ratings."""
