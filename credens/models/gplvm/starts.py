"""Where the latent points begin."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from credens.core import Array
from credens.models.gplvm.eigen import Proximities, Spectrum

NEIGHBOURS, ISOMAP_NEIGHBOURS = 15, 7
LANDMARKS = 150
LAYOUT_STEPS, NEGATIVE_SAMPLES = 200, 8


class Starts:
    """Layouts of complete rows, each of any scale."""

    NAMES = ("pca", "isomap", "spectral", "neighbours")

    def __init__(self, rows: Array, ndim: int, rng: np.random.Generator) -> None:
        self.rows, self.ndim, self.rng = rows, ndim, rng

    @cached_property
    def pca(self) -> Array:
        spectrum = Spectrum.of_rows(self.rows - self.rows.mean(axis=0), self.ndim)
        return spectrum.vectors * np.sqrt(spectrum.values)

    @cached_property
    def isomap(self) -> Array:
        """Landmark Isomap (de Silva and Tenenbaum, 2003), whose cost is linear in the rows."""
        landmarks = self.rng.permutation(len(self.rows))[: max(LANDMARKS, 2 * self.ndim)]
        lengths, index = (part[:, :ISOMAP_NEIGHBOURS] for part in self._nearest)
        graph = _connected(_sparse(lengths + 1e-9, index), self.rows)
        distances = csgraph.dijkstra(graph, directed=False, indices=landmarks).T
        proximities = Proximities.of(distances[landmarks], distances=True)
        spectrum = Spectrum.of_similarities(proximities.centred(distances[landmarks]), self.ndim)
        return spectrum.project(proximities.centred(distances))

    @cached_property
    def spectral(self) -> Array:
        """Laplacian eigenmaps (Belkin and Niyogi, 2003), by subspace iteration from PCA.

        Stopping early keeps unconnected clusters from collapsing onto single points.
        """
        walk = sparse.diags_array(1 / self._links.sum(axis=1)) @ self._links
        layout = np.column_stack([self.pca, self.rng.standard_normal((len(self.rows), 3))])
        for step in range(min(300, len(self.rows) // 5)):
            layout = layout + 4 * walk @ layout
            if step % 10 == 0:
                layout = np.linalg.qr(layout - layout.mean(axis=0))[0]
        layout = np.linalg.svd(layout - layout.mean(axis=0), full_matrices=False)[0]
        smoothness = layout.T @ (walk @ layout)
        return layout @ np.linalg.eigh(smoothness + smoothness.T)[1][:, : -self.ndim - 1 : -1]

    @cached_property
    def neighbours(self) -> Array:
        """The spectral layout, relaxed as in t-SNE and UMAP: neighbours attract, others repel."""
        count, links = len(self.rows), sparse.triu(self._links, format="coo")
        edges = np.arange(links.nnz)
        signs = np.repeat([1, -1], links.nnz).astype(np.float32)
        incidence = sparse.csr_array(
            (signs, (np.r_[edges, edges], np.r_[links.row, links.col])), shape=(links.nnz, count)
        )
        gather = (incidence.T * links.data.astype(np.float32)).tocsr()
        strength = np.float32(self._links.sum() / count / NEGATIVE_SAMPLES * 3)
        layout = (4 * self.spectral / self.spectral.std()).astype(np.float32)
        for rate in np.linspace(0.3, 0.01, LAYOUT_STEPS, dtype=np.float32):
            offsets = incidence @ layout
            forces = -gather @ (offsets / (1 + np.einsum("ea,ea->e", offsets, offsets))[:, None])
            negatives = self.rng.integers(count, size=(NEGATIVE_SAMPLES, count))
            offsets = layout - layout.take(negatives, axis=0)
            squared = np.einsum("kna,kna->kn", offsets, offsets)
            repulsion = 1 / ((0.05 + squared) * (1 + squared))
            forces += strength * np.einsum("kna,kn->na", offsets, repulsion)
            layout += rate * forces.clip(-4, 4)
        return layout.astype(float)

    @cached_property
    def _nearest(self) -> tuple[Array, Array]:
        from sklearn.neighbors import NearestNeighbors

        count = min(NEIGHBOURS, len(self.rows) - 1)
        return NearestNeighbors(n_neighbors=count).fit(self.rows).kneighbors()

    @cached_property
    def _links(self) -> sparse.csr_array:
        """Symmetric weights that fall with a neighbour's rank."""
        index = self._nearest[1]
        directed = _sparse(np.broadcast_to(0.8 ** np.arange(index.shape[1]), index.shape), index)
        return directed.maximum(directed.T)


def extended(layout: Array, known: Array, rows: Array) -> Array:
    """A layout of all `rows`, each at the median point of its nearest `known` ones."""
    from sklearn.neighbors import NearestNeighbors

    nearest = NearestNeighbors(n_neighbors=3, algorithm="brute").fit(known)
    return np.median(layout[nearest.kneighbors(rows, return_distance=False)], axis=1)


def farthest_points(points: Array, count: int) -> Array:
    """Farthest-point sampling: `count` points, each the farthest from those before."""
    chosen, squared = [0], np.full(len(points), np.inf)
    for _ in range(min(count, len(points)) - 1):
        squared = np.minimum(squared, ((points - points[chosen[-1]]) ** 2).sum(axis=1))
        chosen.append(int(squared.argmax()))
    return points[chosen]


def _sparse(weights: Array, index: Array) -> sparse.csr_array:
    starts = np.arange(len(index) + 1) * index.shape[1]
    return sparse.csr_array((weights.ravel(), index.ravel(), starts), shape=(len(index),) * 2)


def _connected(graph: sparse.csr_array, rows: Array) -> sparse.csr_array:
    """The graph, with each component linked to its nearest until there is only one."""
    from sklearn.metrics import pairwise_distances_argmin_min

    while (found := csgraph.connected_components(graph, directed=False))[0] > 1:
        links = sparse.dok_array(graph.shape)
        for component in range(found[0]):
            member = found[1] == component
            inside, outside = np.flatnonzero(member), np.flatnonzero(~member)
            nearest, distances = pairwise_distances_argmin_min(rows[inside], rows[outside])
            k = distances.argmin()
            links[inside[k], outside[nearest[k]]] = distances[k] + 1e-9
        graph = graph + links.tocsr()
    return graph
