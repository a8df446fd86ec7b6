"""Engines that turn a target into posterior draws."""
