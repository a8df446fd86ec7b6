"""From raw input to checked observations, grids and counts."""
