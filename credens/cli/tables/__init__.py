"""Reads columns of numbers or times from files as people really save them."""
