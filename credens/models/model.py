"""The contract between a density model and the code that fits it."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np

from credens.data.arrays import Array
from credens.data.grid import Grid
from credens.data.observations import Observations
from credens.models.posteriors.base import Posterior
from credens.models.target import Target


class DensityTarget(Target):
    """A model together with its observations."""

    @abstractmethod
    def posterior(self, positions: Array) -> Posterior:
        """The densities that equally weighted draws describe."""

    @abstractmethod
    def parameters(self, positions: Array, hypers: Array) -> dict[str, Any]:
        """Named point estimates."""

    @property
    def coords(self) -> dict[str, Any]:
        """Labels for the dimensions of `variables`."""
        return {}

    def doubts(self, posterior: Posterior, hypers: Array) -> list[str]:
        """Reasons, in plain words, to distrust this fit that only the model can see."""
        return []


class Model(ABC):
    """A frozen description of a model, free of data."""

    # The engines that can fit it, quickest first.
    methods: ClassVar[tuple[str, ...]]
    # Whether it can model one variable given others.
    conditional: ClassVar[bool] = False

    @abstractmethod
    def bind(
        self, observations: Observations, grid: Grid, rng: np.random.Generator
    ) -> DensityTarget:
        """Attach the model to distinct, sorted observations."""
