"""The imputer's Gibbs sampler. The step for the rows is in `rows`.

A row's scores are f(x) + ε. The point x is one of a fixed set of standard normal nodes, as in the
generative topographic mapping (Bishop, Svensén and Williams, 1998). f is a Gaussian process, and ε
is Student's t with a full covariance. That covariance is a linear kernel on as many further
components as there are scores, so f need only follow what is curved.

The sampler is approximate. The noise's precision is drawn without regard to the prior of `between`,
which depends on it, and the rows' weights are not redrawn after the degrees of freedom.
"""

from dataclasses import replace

import numpy as np
import scipy
from scipy import linalg
from scipy.special import gammaln, ndtri

from credens.core import Array
from credens.gp.correlations import squared_exponential
from credens.models.imputer.rows import MapDraw, Rows

NODES, FEATURES = 128, 48
DEGREES = 2.0 ** np.arange(1.5, 8, 0.25)
# The least variance that noise can have, which keeps columns that add up exactly factorable.
JITTER = 1e-6
# The processes' covariance has an inverse-Wishart prior, whose scale is this times the noise's.
SIGNAL_TO_NOISE = 10.0
# The noise's prior has ν = 2 + SHRINKAGE × scores² / rows. A larger ν shrinks its correlations.
SHRINKAGE = 4.0


class GibbsSampler:
    def __init__(self, rows: Rows, components: int, heavy: bool, rng: np.random.Generator) -> None:
        self.degrees = DEGREES if heavy else DEGREES[-1:]
        self.rows, self.rng, size = rows, rng, rows.scores.shape[1]
        nodes, self.basis = _nodes_and_basis(components, len(rows.scores))
        rows.nodes = _nearest(rows.scores, nodes)
        # A basis function's coefficients have the precision `between`, over its `spectrum`.
        self.spectrum, self.between = np.ones(self.basis.shape[1]), np.eye(size)
        self.map = MapDraw(np.zeros((len(nodes), size)), np.zeros(len(nodes)), np.eye(size), 20.0)
        self.scales = np.full(size, 0.1)  # the auxiliary variables of the noise's prior

    def sweep(self) -> MapDraw:
        means = self._means()
        proportions = self.rng.dirichlet(1 + np.bincount(self.rows.nodes, minlength=len(means)))
        self.map = MapDraw(means, np.log(proportions), self._precision(means), self.map.df)
        self.rows.update(self.map, self.rng)
        self.map = replace(self.map, df=self._df())
        return self.map

    def _means(self) -> Array:
        """Draws f at the nodes, and then its `spectrum` and `between`."""
        rows, rng, (count, size) = self.rows, self.rng, self.map.means.shape
        totals, sums = np.bincount(rows.nodes, rows.weights, count), np.zeros((count, size))
        np.add.at(sums, rows.nodes, rows.weights[:, None] * rows.scores)
        # The level has a flat prior, so centring the features makes it independent of the rest.
        features = self.basis * np.sqrt(self.spectrum)
        features = features - totals @ features / totals.sum()
        noise = np.linalg.solve(np.linalg.cholesky(self.map.precision).T, rng.standard_normal(size))
        level = sums.sum(axis=0) / totals.sum() + noise / totals.sum() ** 0.5
        if not self.spectrum.size:
            return level[None]
        # In these eigenvectors of the scores and of the features, the coefficients are independent.
        ratios, axes = linalg.eigh(self.map.precision, self.between)
        eigenvalues, rotation = np.linalg.eigh((features.T * totals) @ features)
        precisions = 1 + np.outer(eigenvalues.clip(0), ratios)
        mean = rotation.T @ features.T @ sums @ self.map.precision @ axes / precisions
        white = rotation @ (mean + rng.standard_normal(mean.shape) / np.sqrt(precisions))
        weights = white @ axes.T
        means, raw = level + features @ weights, weights * np.sqrt(self.spectrum)[:, None]
        squares = self.spectrum * np.vecdot(white, white)
        self.spectrum = (2 + squares) / rng.chisquare(2 + size, len(white))
        weights = raw / np.sqrt(self.spectrum)[:, None]
        prior = SIGNAL_TO_NOISE * np.linalg.inv(self.map.precision)
        self.between = _wishart(weights.T @ weights + prior, len(weights) + size + 1, rng)
        return means

    def _precision(self, means: Array) -> Array:
        """Draws the noise's precision and then `scales`, under Huang and Wand's (2013) prior."""
        rows, rng, size = self.rows, self.rng, means.shape[1]
        errors, nu = rows.scores - means[rows.nodes], 2 + SHRINKAGE * size**2 / len(rows.scores)
        scatter = (errors.T * rows.weights) @ errors + np.diag(self.scales + JITTER * len(errors))
        precision = _wishart(scatter, len(errors) + size + nu - 1, rng)
        self.scales = rng.chisquare(size + nu, size) / (np.diag(precision) + 1 / nu)
        return precision

    def _df(self) -> float:
        """By the Gumbel-max trick, with the rows' weights and missing scores integrated out."""
        known, df = (~self.rows.missing).sum(axis=1), self.degrees[:, None]
        counts, times = np.unique(known, return_counts=True)
        constants = gammaln((df + counts) / 2) - gammaln(df / 2) - counts / 2 * np.log(df)
        logp = constants @ times - np.vecdot(df + known, np.log1p(self.rows.distances / df)) / 2
        return float(self.degrees[np.argmax(logp + self.rng.gumbel(size=len(df)))])


def _nodes_and_basis(components: int, rows: int) -> tuple[Array, Array]:
    """The nodes, and the leading eigenfunctions there of a squared-exponential kernel."""
    if not components:
        return np.zeros((1, 0)), np.zeros((1, 0))
    from scipy.stats import qmc

    nodes = ndtri(qmc.Sobol(components, rng=0).random(NODES).clip(1e-3, 1 - 1e-3))
    squared = 2 * scipy.spatial.distance.cdist(nodes, nodes, "sqeuclidean") / components
    eigenvalues, functions = np.linalg.eigh(squared_exponential(squared))
    kept = slice(-min(FEATURES, max(components + 1, rows // 8)), None)
    return nodes, functions[:, kept] * np.sqrt(eigenvalues[kept].clip(1e-12))


def _nearest(scores: Array, nodes: Array) -> Array:
    """The node nearest to each row's principal components."""
    left = np.linalg.svd(scores - scores.mean(axis=0), full_matrices=False)[0][:, : nodes.shape[1]]
    distances = scipy.spatial.distance.cdist(left * len(scores) ** 0.5, nodes[:, : left.shape[1]])
    return distances.argmin(axis=1)


def _wishart(inverse_scale: Array, df: float, rng: np.random.Generator) -> Array:
    """By Bartlett's decomposition."""
    size = len(inverse_scale)
    factor = np.tril(rng.standard_normal((size, size)), -1)
    factor += np.diag(np.sqrt(rng.chisquare(df - np.arange(size))))
    root = linalg.solve_triangular(linalg.cholesky(inverse_scale), factor, check_finite=False)
    return root @ root.T
