"""Kernel PCA and classical scaling: embeddings from proximities alone."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from credens.data.arrays import Array
from credens.data.matrix import Matrix
from credens.diagnostics.diagnosis import Diagnosis
from credens.models.latent.eigen import Proximities, Spectrum


@dataclass(frozen=True, eq=False)
class ScalingFit:
    proximities: Proximities
    spectrum: Spectrum
    diagnosis: Diagnosis
    names: tuple[str, ...] = ()  # of the items

    def place(self, rows: Any) -> Array:
        """The points of new items, from their proximities to the original ones."""
        names = self.names or tuple(f"y{j}" for j in range(len(self.proximities.means)))
        matrix = Matrix(np.empty(0), names).read_like(rows)
        if np.isnan(matrix).any() or (self.proximities.distances and (matrix < 0).any()):
            raise ValueError(
                "Proximities must be complete, and no distance negative. Correct them."
            )
        return self.spectrum.project(self.proximities.centred(matrix))


def run_scaling(table: Matrix, n_components: int, distances: bool) -> ScalingFit:
    kind, matrix = "distance" if distances else "similarity", table.values
    if matrix.shape[0] != matrix.shape[1] or len(matrix) <= n_components:
        raise ValueError(
            f"A {kind} matrix must be square, with more rows than components; got shape "
            f'{matrix.shape}. For rows of measurements, use input="data".'
        )
    if np.isnan(matrix).any() or np.abs(matrix - matrix.T).max() > 1e-5 * np.abs(matrix).max():
        raise ValueError(f"A {kind} matrix must be complete and symmetric. Fill or correct it.")
    if distances and (matrix.min() < 0 or np.diag(matrix).max() > 1e-5 * matrix.max()):
        raise ValueError(
            'Distances cannot be negative, and their diagonal is zero. Try input="similarity".'
        )
    proximities = Proximities.of(matrix, distances)
    spectrum = Spectrum.of_similarities(proximities.centred(matrix), n_components)
    used = int((spectrum.values > spectrum.noise + 1e-12 * spectrum.values[0]).sum())
    doubt = f"The matrix fills only {used} dimensions, so the others are zero. Lower n_components."
    diagnosis = Diagnosis((doubt,) * (used < n_components))
    return ScalingFit(proximities, spectrum, diagnosis, table.names)
