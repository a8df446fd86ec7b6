"""What the models on a grid share: bases, priors on coefficients, and the likelihood."""
