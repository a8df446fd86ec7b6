"""Runs a recipe."""
