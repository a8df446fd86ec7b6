"""Logspline densities, with knots added and deleted by BIC (Stone et al., 1997)."""
