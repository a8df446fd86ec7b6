"""Engines that turn a target into posterior draws. They know no model."""
