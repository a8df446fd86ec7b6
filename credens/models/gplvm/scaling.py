"""Kernel PCA and classical scaling: embeddings from proximities alone."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from credens.core import Array
from credens.data.observations import Observations
from credens.models.gplvm.eigen import Proximities, Spectrum
from credens.models.gplvm.embedded import Embedded, LatentMap
from credens.models.model import Record

if TYPE_CHECKING:
    import pymc as pm


@dataclass(frozen=True, eq=False)
class Projection(Embedded):
    proximities: Proximities
    spectrum: Spectrum

    method = "eigen"

    @classmethod
    def of(cls, matrix: Array, n_components: int, distances: bool) -> Self:
        _check(matrix, n_components, distances)
        proximities = Proximities.of(matrix, distances)
        return cls(proximities, Spectrum.of_similarities(proximities.centred(matrix), n_components))

    @classmethod
    def restored(cls, record: Record, distances: bool) -> Self:
        spectrum = Spectrum(record["eigenvectors"], record["eigenvalues"], record["noise"])
        return cls(Proximities(distances, record["means"]), spectrum)

    def record(self) -> Record:
        return {
            "means": self.proximities.means,
            "eigenvectors": self.spectrum.vectors,
            "eigenvalues": self.spectrum.values,
            "noise": self.spectrum.noise,
        }

    def declare(self, rows: Observations | None = None) -> "pm.Model":
        return self.mapped.declare()

    def parameters(self, draws: Mapping[str, Array]) -> dict[str, Any]:
        return {"eigenvalues": self.spectrum.values.copy(), "noise": self.spectrum.noise**0.5}

    @property
    def latent(self) -> Array:
        return self.spectrum.latent

    @property
    def mapped(self) -> LatentMap:
        raise ValueError(
            "Similarities and distances define no likelihood, and no map back to data. "
            'Embed the measurements themselves, with input="data".'
        )

    def place(self, rows: Array) -> Array:
        if np.isnan(rows).any() or (self.proximities.distances and (rows < 0).any()):
            raise ValueError(
                "Proximities must be complete, and no distance negative. Correct them."
            )
        return self.spectrum.project(self.proximities.centred(rows))

    def doubts(self) -> Iterator[str]:
        values = self.spectrum.values
        if (used := int((values > self.spectrum.noise + 1e-12 * values[0]).sum())) < len(values):
            yield (
                f"The matrix fills only {used} dimensions, so the others are zero. "
                "Lower n_components."
            )


def _check(matrix: Array, n_components: int, distances: bool) -> None:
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
