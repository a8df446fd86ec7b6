"""Kernel PCA and classical scaling: embeddings from proximities alone."""

from dataclasses import dataclass

import numpy as np

from credens.data.arrays import Array
from credens.diagnostics.diagnosis import Diagnosis
from credens.models.latent.eigen import Proximities, Spectrum


@dataclass(frozen=True, eq=False)
class ScalingFit:
    proximities: Proximities
    spectrum: Spectrum
    diagnosis: Diagnosis


def run_scaling(matrix: Array, n_components: int, distances: bool) -> ScalingFit:
    kind = "distance" if distances else "similarity"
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
    return ScalingFit(proximities, spectrum, Diagnosis((doubt,) * (used < n_components)))
