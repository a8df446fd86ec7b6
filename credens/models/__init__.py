"""The models, and the kernels, priors, bases and likelihoods that they are made of."""
