"""A Gibbs sampler for the map, given rows that move in turn.

A row's scores are f(x) + ε. The point x is one of a few hundred sites in a standard normal space,
f is a Gaussian process, and ε is Student's t with a full covariance. That covariance is a linear
kernel on as many further components as there are scores, so f need only follow what is curved.
"""

import numpy as np
import scipy
from scipy import linalg
from scipy.special import gammaln, ndtri

from credens.core import Array
from credens.gp.correlations import squared_exponential
from credens.models.imputer.rows import Map, Rows

SITES, FEATURES = 128, 48
DEGREES = 2.0 ** np.arange(1.5, 8, 0.25)
# The least variance that noise can have, which keeps columns that add up exactly factorable.
JITTER = 1e-6
# The prior takes the processes to vary together as the noise does, with this weight, and the
# noise's correlations to be slight, with this many degrees for each that a row must inform.
PULL, FIRM = 10.0, 4.0


class Chain:
    def __init__(self, rows: Rows, components: int, heavy: bool, rng: np.random.Generator) -> None:
        self.degrees = DEGREES if heavy else DEGREES[-1:]
        self.rows, self.rng, size = rows, rng, rows.scores.shape[1]
        sites, self.basis = _sites_and_basis(components, len(rows.scores))
        rows.sites = _nearest(rows.scores, sites)
        # The kernel's spectrum is learned, and so is the covariance between the processes.
        self.spectrum, self.between = np.ones(self.basis.shape[1]), np.eye(size)
        self.map = Map(np.zeros((len(sites), size)), np.zeros(len(sites)), np.eye(size), 20.0)
        self.scales = np.full(size, 0.1)

    def step(self) -> Map:
        means = self._means()
        shares = self.rng.dirichlet(1 + np.bincount(self.rows.sites, minlength=len(means)))
        self.map = Map(means, np.log(shares), self._precision(means), self.map.df)
        self.rows.move(self.map, self.rng)
        self.map = Map(means, self.map.log_shares, self.map.precision, self._df())
        return self.map

    def _means(self) -> Array:
        """In axes that make both the noise and the processes independent, each is a regression."""
        rows, rng, (count, size) = self.rows, self.rng, self.map.means.shape
        totals, sums = np.bincount(rows.sites, rows.weights, count), np.zeros((count, size))
        np.add.at(sums, rows.sites, rows.weights[:, None] * rows.scores)
        # The level has a flat prior, so it is integrated out by centring.
        features = self.basis * np.sqrt(self.spectrum)
        features = features - totals @ features / totals.sum()
        noise = np.linalg.solve(np.linalg.cholesky(self.map.precision).T, rng.standard_normal(size))
        level = sums.sum(axis=0) / totals.sum() + noise / totals.sum() ** 0.5
        if not self.spectrum.size:
            return level[None]
        gains, axes = linalg.eigh(self.map.precision, self.between)
        sizes, turns = np.linalg.eigh((features.T * totals) @ features)
        precisions = 1 + np.outer(sizes.clip(0), gains)
        pulls = turns.T @ features.T @ sums @ self.map.precision @ axes
        white = turns @ (
            pulls / precisions + rng.standard_normal(pulls.shape) / np.sqrt(precisions)
        )
        weights = white @ axes.T
        means, raw = level + features @ weights, weights * np.sqrt(self.spectrum)[:, None]
        self.spectrum = (2 + self.spectrum * np.vecdot(white, white)) / rng.chisquare(
            2 + size, len(white)
        )
        weights = raw / np.sqrt(self.spectrum)[:, None]
        prior = PULL * np.linalg.inv(self.map.precision)
        self.between = _wishart(weights.T @ weights + prior, len(weights) + size + 1, rng)
        return means

    def _precision(self, means: Array) -> Array:
        """Under the prior of Huang and Wand (2013), which is firmer where the rows are few."""
        rows, rng, size = self.rows, self.rng, means.shape[1]
        errors, firmness = rows.scores - means[rows.sites], 2 + FIRM * size**2 / len(rows.scores)
        scatter = (errors.T * rows.weights) @ errors + np.diag(self.scales + JITTER * len(errors))
        precision = _wishart(scatter, len(errors) + size + firmness - 1, rng)
        self.scales = rng.chisquare(size + firmness, size) / (np.diag(precision) + 1 / firmness)
        return precision

    def _df(self) -> float:
        known, df = (~self.rows.missing).sum(axis=1), self.degrees[:, None]
        counts, times = np.unique(known, return_counts=True)
        constants = gammaln((df + counts) / 2) - gammaln(df / 2) - counts / 2 * np.log(df)
        heights = constants @ times - np.vecdot(df + known, np.log1p(self.rows.distances / df)) / 2
        return float(self.degrees[np.argmax(heights + self.rng.gumbel(size=len(df)))])


def _sites_and_basis(components: int, rows: int) -> tuple[Array, Array]:
    """The sites, and the leading eigenfunctions there of a squared-exponential kernel."""
    if not components:
        return np.zeros((1, 0)), np.zeros((1, 0))
    from scipy.stats import qmc

    sites = ndtri(qmc.Sobol(components, rng=0).random(SITES).clip(1e-3, 1 - 1e-3))
    squared = 2 * scipy.spatial.distance.cdist(sites, sites, "sqeuclidean") / components
    sizes, functions = np.linalg.eigh(squared_exponential(squared))
    kept = slice(-min(FEATURES, max(components + 1, rows // 8)), None)
    return sites, functions[:, kept] * np.sqrt(sizes[kept].clip(1e-12))


def _nearest(scores: Array, sites: Array) -> Array:
    """The site nearest to each row's principal components."""
    left = np.linalg.svd(scores - scores.mean(axis=0), full_matrices=False)[0][:, : sites.shape[1]]
    return scipy.spatial.distance.cdist(
        left * len(scores) ** 0.5, sites[:, : left.shape[1]]
    ).argmin(axis=1)


def _wishart(inverse_scale: Array, df: float, rng: np.random.Generator) -> Array:
    size = len(inverse_scale)
    factor = np.tril(rng.standard_normal((size, size)), -1)
    factor += np.diag(np.sqrt(rng.chisquare(df - np.arange(size))))
    root = linalg.solve_triangular(linalg.cholesky(inverse_scale), factor, check_finite=False)
    return root @ root.T
