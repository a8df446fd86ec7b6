"""From log masses that are known up to a constant to masses that sum to one."""

import numpy as np

from credens.core import Array

# exp is many times slower where it underflows. These keep clear of that, by the bytes in a float.
FLOORS = {4: -78.0, 8: -637.0}


def below_peak(latent: Array, n_slices: int) -> Array:
    """A new array (..., slice, cell): the latent values less each slice's greatest."""
    by_slice = latent.reshape(*latent.shape[:-1], n_slices, -1)
    return by_slice - by_slice.max(axis=-1, keepdims=True)


def exponentiate(relative: Array, floor: float | None = None) -> Array:
    """Take exp in place, and return the sums over the last axis."""
    lowest = relative.dtype.type(floor or FLOORS[relative.itemsize])
    np.exp(relative.clip(lowest, 0, out=relative), out=relative)
    return np.einsum("...i->...", relative)


def normalise(latent: Array, n_slices: int, floor: float | None = None) -> Array:
    """Cell masses (..., cell) that sum to one in each slice."""
    masses = below_peak(latent, n_slices)
    masses /= exponentiate(masses, floor)[..., None]
    return masses.reshape(latent.shape)
