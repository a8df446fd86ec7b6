"""From log masses that are known up to a constant to masses that sum to one."""

import numpy as np

from credens.data.arrays import Array


def below_peak(latent: Array, n_slices: int) -> Array:
    """A new array (..., slice, cell): the latent values less each slice's greatest."""
    by_slice = latent.reshape(*latent.shape[:-1], n_slices, -1)
    return by_slice - by_slice.max(axis=-1, keepdims=True)


def exponentiate(relative: Array, floor: float | None = None) -> Array:
    """Take exp in place, and return the sums over the last axis."""
    # exp is many times slower where it underflows.
    floor = floor or 0.9 * float(np.log(np.finfo(relative.dtype).tiny))
    np.exp(np.maximum(relative, floor, out=relative), out=relative)
    return relative @ np.ones(relative.shape[-1], relative.dtype)


def normalise(latent: Array, n_slices: int, floor: float | None = None) -> Array:
    """Cell masses (..., cell) that sum to one in each slice."""
    masses = below_peak(latent, n_slices)
    masses /= exponentiate(masses, floor)[..., None]
    return masses.reshape(latent.shape)
