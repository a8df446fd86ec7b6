"""Checks on whether a fit can be trusted."""
