"""The Gaussian process latent variable model (GP-LVM) of Lawrence (2005).

`declaration` defines it in PyMC. In the fast path, `solving` takes the best of the `starts`, and
`optimisation` maximises the `exact` likelihood, the `collapsed` bound or the `variational` one.
`eigen`, `ivm` and `sampling` are the other methods. Each gives latent points and a `mapping`, under
which `latent_posterior` finds the points of new rows.

`by_x` is a gradient with respect to x. A *pullback* is a vector-Jacobian product: it turns the
gradient in a function's output into those in its inputs.
"""
