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
        signal, noise = kernel.between(X, X, pt), kernel.noise * pt.ones(D)

        if problem.binary:
            # Equation 13: the mapping F stays, and each value has a probit likelihood. Half of the
            # probit's unit noise joins F, which smooths its geometry.
            K = signal + (noise[0] + 0.5) * np.eye(N)
            F = pm.MvNormal("process", np.zeros(N), cov=K, dims=("column", "row"))
            p = pm.math.invprobit(np.sqrt(2) * F.T[np.nonzero(seen)])
            pm.Bernoulli("values", p.clip(1e-15, 1 - 1e-15), observed=Y[seen] > 0)
            return model

        # Likewise for each step of a label's sequential probit, with that column's noise.
        steps = np.flatnonzero(problem.steps.binary if problem.steps else [])
        if steps.size:
            model.add_coord("step", steps)
            half = noise[steps, None] / 2
            K = signal + half[..., None] * np.eye(N)
            F = pm.MvNormal("process", np.zeros(N), cov=K, dims=("step", "row"))
            p = pm.math.invprobit((F / pt.sqrt(half)).T[np.nonzero(seen[:, steps])])
            answers = Y[:, steps][seen[:, steps]] > 0
            pm.Bernoulli("labels", p.clip(1e-15, 1 - 1e-15), observed=answers)

        # Equations 4 and 5: with the mapping integrated out, each column is N(0, K).
        # Columns that lack the same rows, and have the same noise, share one variable.
        for k, (columns, _) in enumerate(problem.patterns):
            if columns[0] in steps:
                continue
            rows = np.flatnonzero(seen[:, columns[0]])
            name = f"values_{k}" if len(problem.patterns) > 1 else "values"
            observed = Y[np.ix_(rows, columns)].T
            K = signal[rows][:, rows] + noise[columns[0]] * np.eye(len(rows))
            pm.MvNormal(name, np.zeros(len(rows)), cov=K, observed=observed)
    return model
