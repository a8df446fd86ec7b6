"""The likelihood Σ wᵢ log(mass of set i), for a log density given on the cells of a grid."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from credens.core import Array
from credens.data.grids.counting import hidden_detail, tally
from credens.data.grids.mesh import Mesh
from credens.data.observations import Observations
from credens.distributions.masses import below_peak, exponentiate, normalise
from credens.models.model import Record

TINY = 1e-300
# Single precision is three times as fast, and costs under 10⁻⁶ nats an observation.
SINGLE_PRECISION_UP_TO = 10_000


@dataclass(frozen=True, eq=False)
class Information:
    """Minus the Hessian in the latent values: Σ weight (diag q − q qᵀ) over the rows q of `shares`.

    Each slice's normaliser gives a row with positive weight, and each observed set a row with
    negative weight. So with sets the likelihood need not be concave.
    """

    shares: Array  # (row, cell), each summing to one
    weights: Array  # (row,)

    @cached_property
    def diagonal(self) -> Array:
        return self.weights @ self.shares

    def times(self, latent: Array) -> Array:
        return self.diagonal * latent - (self.weights * (self.shares @ latent)) @ self.shares


@dataclass(frozen=True, eq=False)
class Likelihood:
    """Weights on single cells, the fast case, and on sets that span several.

    The mass of a cell is exp(latent), normalised within its slice. `constant` turns masses into
    densities in the data's units, so that evidences on different grids compare.
    """

    counts: Array  # (cell,)
    sets: Array  # (set, cell): the share of each cell that lies in the set
    set_weights: Array  # (set,)
    n_slices: int = 1
    constant: float = 0.0
    hidden: float = 0.0  # nats an observation that counting in these cells has lost

    @classmethod
    def of(cls, observations: Observations, mesh: Mesh) -> Self:
        found, hidden = tally(observations, mesh), hidden_detail(observations, mesh)
        arrays = found.counts, found.sets, found.set_weights
        return cls(*arrays, mesh.n_slices, found.constant, hidden)

    @classmethod
    def restored(cls, record: Record, n_slices: int = 1) -> Self:
        arrays = record["cells"], record["sets"], record["set_weights"]
        return cls(*arrays, n_slices, record["constant"], record["hidden"])

    def record(self) -> Record:
        return {
            "cells": self.counts,
            "sets": self.sets,
            "set_weights": self.set_weights,
            "constant": self.constant,
            "hidden": self.hidden,
        }

    @cached_property
    def totals(self) -> Array:
        """The weight in each slice, less that of truncated rows: their normaliser cancels."""
        in_sets = np.bincount(self._slice_of_set, self.set_weights, self.n_slices)
        return self.counts.reshape(self.n_slices, -1).sum(axis=1) + in_sets

    @cached_property
    def n(self) -> float:
        return float(self.counts.sum() + self.set_weights.clip(0).sum())

    def cells_only(self) -> Self:
        """A concave stand-in, in which each set's weight is spread evenly over its cells."""
        if not self.set_weights.size:
            return self
        counts = self.counts + (self.set_weights.clip(0) / self.sets.sum(axis=1)) @ self.sets
        return replace(self, counts=counts, sets=self.sets[:0], set_weights=np.empty(0))

    def value(self, latent: Array) -> Array:
        return self._evaluate(latent)[0]

    def value_and_gradient(self, latent: Array) -> tuple[Array, Array]:
        value, relative, sums, set_sums = self._evaluate(latent)
        dtype = latent.dtype
        gradient = (relative * (-self.totals / sums).astype(dtype)[..., None]).reshape(latent.shape)
        gradient += self.counts.astype(dtype, copy=False)
        if self.set_weights.size:
            gradient += relative.reshape(latent.shape) * ((self.set_weights / set_sums) @ self.sets)
        return value, gradient

    def information(self, latent: Array) -> Information:
        masses = normalise(latent, self.n_slices)
        rows, weights = self._normalised_sets
        shares = rows * (masses + TINY)
        shares /= shares.sum(axis=1, keepdims=True)
        return Information(shares, weights)

    def simulate(
        self, log_masses: Array, rng: np.random.Generator, size: tuple[int, ...] | None = None
    ) -> Array:
        """New counts with the same totals. Each falls in a cell, so the sets get none."""
        batch, cells = size or log_masses.shape[:-1], len(self.counts)
        log_masses = np.broadcast_to(log_masses, (*batch, log_masses.shape[-1]))
        masses = normalise(log_masses[..., :cells], self.n_slices)
        masses = masses.reshape(*batch, self.n_slices, -1)
        counts = np.zeros(log_masses.shape)
        drawn = rng.multinomial(np.round(self.cells_only().totals).astype(int), masses)
        counts[..., :cells] = drawn.reshape(*batch, cells)
        return counts

    def _evaluate(self, latent: Array) -> tuple[Array, Array, Array, Array]:
        """The value, masses (..., slice, cell) up to a factor, and their sums by slice and set."""
        relative = below_peak(latent, self.n_slices)
        value = relative.reshape(latent.shape) @ self.counts.astype(latent.dtype, copy=False)
        sums = exponentiate(relative)
        value = value - np.log(sums, dtype=float) @ self.totals + self.constant
        if not self.set_weights.size:
            return value, relative, sums, self.set_weights
        set_sums = relative.reshape(latent.shape) @ self.sets.T.astype(latent.dtype, copy=False)
        return value + np.log(set_sums) @ self.set_weights, relative, sums, set_sums

    @cached_property
    def _normalised_sets(self) -> tuple[Array, Array]:
        """The occupied slices, then the sets, as rows (row, cell); and minus the weight of each."""
        occupied = np.flatnonzero(self.totals) if self.n_slices > 1 else np.zeros(1, int)
        slice_of_cell = np.arange(len(self.counts)) // (len(self.counts) // self.n_slices)
        rows = np.vstack([occupied[:, None] == slice_of_cell, self.sets])
        return rows, np.concatenate([self.totals[occupied], -self.set_weights])

    @cached_property
    def _slice_of_set(self) -> Array:
        return self.sets.argmax(axis=1) // (len(self.counts) // self.n_slices)


@dataclass(frozen=True, eq=False)
class RowLikelihood:
    """Σ wᵢ log density(row i), with the interface of a grid's `Likelihood`."""

    counts: Array
    constant: float = 0.0

    @property
    def n(self) -> float:
        return float(self.counts.sum())

    def value(self, latent: Array) -> Array:
        return latent @ self.counts + self.constant

    def value_and_gradient(self, latent: Array) -> tuple[Array, Array]:
        return self.value(latent), self.counts

    def information(self, latent: Array) -> Information:
        return Information(np.empty((0, len(latent))), np.empty(0))

    @classmethod
    def restored(cls, record: Record) -> Self:
        return cls(record["rows"], record["constant"])

    def record(self) -> Record:
        return {"rows": self.counts, "constant": self.constant}
