"""What all observed variables share: their name, weights, rounding and atoms."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from credens.core import Array, Tensor
from credens.data.entries import as_recorded, response_name, with_responses
from credens.data.observations import Observations
from credens.data.recording.atoms import atom_of, atom_width, has_masses
from credens.models.atoms.declaration import declare as declare_atoms
from credens.models.atoms.masses import Masses
from credens.models.observed.numpy_op import NumpyOp


@dataclass(frozen=True, eq=False)
class Outcome(ABC):
    """A family of likelihoods for `rows`. A subclass deals with the smooth part alone."""

    rows: Observations

    @abstractmethod
    def read(self, rows: Observations) -> list[Array]:
        """What `log_terms` needs to know of some distinct rows."""

    @abstractmethod
    def log_terms(self, read: list[Tensor], *parameters: Tensor) -> Tensor:
        """Each of those rows' log likelihood, in the data's units."""

    @abstractmethod
    def draw(self, rows: Observations, rng: np.random.Generator, *parameters: Array) -> Array:
        """New responses (row, response)."""

    def observe(self, *parameters: Tensor) -> Tensor:
        """Add the variable, named after its columns, to the current model."""
        model, rows = pm.modelcontext(None), self.rows
        responses, name = self._responses, response_name(rows)
        pmf = declare_atoms(Masses.of(rows)) if has_masses(rows) else pt.ones(1)
        model.add_coord("observation", np.arange(len(responses)))
        if joint := responses.ndim > 1:
            model.add_coord("axis", rows.names[rows.n_given :])
        # The first input is there to give PyMC the length of a row.
        inputs = [pt.zeros(rows.ndim - rows.n_given), pmf, *parameters]
        ranks = [tensor.ndim for tensor in inputs]
        cores = ("(" + ",".join(f"a{i}{j}" for j in range(n)) + ")" for i, n in enumerate(ranks))

        def unbatched(batched: Any) -> list[Any]:
            return [x[(0,) * (x.ndim - n)] for x, n in zip(batched, ranks, strict=True)][1:]

        return pm.CustomDist(
            name + "_" * (name in {*model.named_vars, *model.coords, "counts"}),
            *inputs,
            logp=lambda value, *args: self._logp(value, *unbatched(args)),
            random=lambda *args, rng, size: self._random(rng, size, *unbatched(args)),
            signature=",".join(cores) + ("->(a00)" if joint else "->()"),
            class_name=type(self).__name__,
            observed=responses,
            dims=("observation", "axis")[: responses.ndim],
        )

    @property
    def _responses(self) -> Array:
        responses = self.rows.values[:, self.rows.n_given :]
        return responses[:, 0] if responses.shape[1] == 1 else responses

    def _read(self, responses: Array) -> list[Array]:
        rows = with_responses(self.rows, responses)
        distinct, which = rows.distinct()
        return [which, rows.weights, atom_of(distinct), *self.read(distinct)]

    def _logp(self, value: Tensor, pmf: Tensor, *parameters: Tensor) -> Tensor:
        which, weights, atom, *read = NumpyOp(self._read, self._responses)(value)
        terms, rows = self.log_terms(read, *parameters), self.rows
        if has_masses(rows):
            terms += pt.log(pmf[-1])
            with_atom = pt.logaddexp(terms, pt.log(pmf[atom] / atom_width(rows)))
            terms = pt.where(atom < 0, terms, with_atom)
        return weights * terms[which]

    def _random(self, rng: np.random.Generator, size: Any, pmf: Array, *parameters: Array) -> Array:
        rows = self.rows
        if size[0] != len(rows.values):
            rows = with_responses(rows, np.resize(self._responses, (size[0], rows.ndim)))
        new = as_recorded(self.draw(rows, rng, *parameters), self.rows)
        if has_masses(rows):
            atoms = np.array(rows.variables[0].atoms)
            part = rng.choice(len(pmf), size, p=pmf)
            new[part < len(atoms), 0] = atoms[part[part < len(atoms)]]
        return new.reshape(len(new), *self._responses.shape[1:])
