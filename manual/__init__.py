"""Runs the manual's examples, so that its pages show what the code does today."""
