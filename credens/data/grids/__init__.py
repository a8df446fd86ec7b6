"""Cells, the counts in them, and the reduction of large data to bins."""
