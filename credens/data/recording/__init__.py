"""How a column was recorded: rounding, atoms, counts and bounds."""
