"""How a number on the model's scale becomes a recorded response."""

from dataclasses import dataclass

import numpy as np

from credens.core import Array
from credens.transforms import Transform


@dataclass(frozen=True, eq=False)
class Response:
    """A count or a rating is a rounded latent value, as in Kowal and Canale (2020)."""

    transform: Transform  # g, from the data's units to the model's scale
    atoms: Array
    step: float = 0.0  # if not zero, values are exact and lie this far apart
    first: float = -np.inf  # the least such value, which takes all that is below it
    last: float = np.inf

    def at_or_below(self, y: Array) -> Array:
        """The greatest number on the model's scale that is recorded as at most `y`."""
        if not self.step:
            return self.transform.forward(y)
        y = self.first + self.step * np.floor((y - self.first) / self.step + 1e-9)
        inner = self.transform.forward(y + self.step / 2)
        return np.select([y < self.first, y >= self.last], [-np.inf, np.inf], inner)

    def recorded(self, z: Array) -> Array:
        y = self.transform.inverse(z)
        return self.nearest(y).clip(self.first, self.last) if self.step else y

    def nearest(self, y: Array) -> Array:
        return self.first + self.step * np.floor((y - self.first) / self.step + 0.5)
