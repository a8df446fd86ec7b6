"""The default conditional density: a smooth location and scale, and a shape for the rest."""
