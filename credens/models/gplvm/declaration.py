"""The Gaussian process latent variable model in PyMC."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from credens.models.gplvm.covariance import Evaluated
from credens.models.gplvm.problem import Problem


def declare(problem: Problem) -> pm.Model:
    """Lawrence (2005), on centred and scaled values Y."""
    Y, seen = problem.values, problem.seen
    N, D = Y.shape
    sizes = {"row": N, "column": D, "component": problem.ndim}
    with pm.Model(coords={name: np.arange(size) for name, size in sizes.items()}) as model:
        theta = pt.stack(problem.covariance.hyperparameters.declare())
        kernel = Evaluated(problem.covariance, theta)

        # Each row has a latent point, with a standard normal prior.
        X = pm.Normal("latent", dims=("row", "component"))
        K = kernel.between(X, X, pt) + kernel.noise * np.eye(N)

        if problem.binary:
            # Equation 13: the mapping F stays, and each value has a probit likelihood. Half of the
            # probit's unit noise joins F, which smooths its geometry.
            F = pm.MvNormal("process", np.zeros(N), cov=K + np.eye(N) / 2, dims=("column", "row"))
            chances = pm.math.invprobit(np.sqrt(2) * F.T[np.nonzero(seen)])
            pm.Bernoulli("values", chances.clip(1e-15, 1 - 1e-15), observed=Y[seen] > 0)
            return model

        # Equations 4 and 5: with the mapping integrated out, each column is N(0, K).
        # Columns that lack the same rows share one variable.
        for p, (columns, _) in enumerate(problem.patterns):
            rows = np.flatnonzero(seen[:, columns[0]])
            name = f"values_{p}" if len(problem.patterns) > 1 else "values"
            observed = Y[np.ix_(rows, columns)].T
            pm.MvNormal(name, np.zeros(len(rows)), cov=K[rows][:, rows], observed=observed)
    return model
