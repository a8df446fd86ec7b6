"""Reads the covariates of a conditional density, and the labels of groups."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from credens.data.columns import Column, is_lazy, read_columns
from credens.data.levels import coded, holds_labels, look_like_numbers
from credens.data.observations import Variable
from credens.data.options import read_length

MAX_COVARIATES = 500


@dataclass(frozen=True, eq=False)
class Covariates:
    """What the user gave, and how the model takes it."""

    given: Any
    as_table: bool = False  # any number of columns of any type, rather than the axes of a grid
    as_groups: bool = False  # one label for each row, whatever its type
    periods: Any = None

    def columns(self, response: str) -> list[Column]:
        columns = read_columns(self.given, "group" if self.as_groups else "x")
        self._check_count(len(columns))
        if self.as_groups:
            columns = [coded(_joined(columns))]
        elif self.as_table:
            columns = [coded(own) if holds_labels(own) else own for own in columns]
        elif labelled := [own for own in columns if own.categories is None and holds_labels(own)]:
            raise TypeError(
                f"{labelled[0].name} holds text, which is not a number, and this model takes only "
                "numbers. Leave `model` and `grid` out: the default takes categories."
            )
        return [replace(c, name=f"given_{c.name}") if c.name == response else c for c in columns]

    def variables(self, columns: list[Column]) -> list[Variable]:
        variables = {
            c.name: Variable(c.name, kind=c.kind, zone=c.zone, levels=c.levels) for c in columns
        }
        if self.periods is None:
            return list(variables.values())
        if not isinstance(self.periods, Mapping):
            raise TypeError('periods must give each by name, as in {"hour": 24}.')
        if not self.as_table:
            raise ValueError(
                "Only the default model takes `periods`. Leave `model` and `grid` out."
            )
        for name, period in self.periods.items():
            if (variable := variables.get(str(name))) is None or variable.levels:
                numeric = [own.name for own in columns if not own.levels]
                raise ValueError(f"periods names {name!r}. Choose among the numbers {numeric}.")
            length = read_length(period, variable, f"The period of {name}")
            variables[str(name)] = replace(variable, period=length)
        return list(variables.values())

    def _check_count(self, count: int) -> None:
        if not 0 < count <= MAX_COVARIATES:
            raise ValueError(
                f"`given` must hold from 1 to {MAX_COVARIATES} covariates; got {count:,}. Each row "
                "must be one observation. Choose some columns, or take their principal components."
            )
        if count > 2 and not self.as_table:
            raise ValueError(
                f"This model takes one or two covariates; got {count}. The default takes any "
                "number: leave `model` and `grid` out. It has no form for a periodic response."
            )


def label_warnings(covariates: tuple[Variable, ...]) -> Iterator[str]:
    for variable in covariates:
        if look_like_numbers(variable.levels):
            yield (
                f"{variable.name} is text, so each of its {len(variable.levels):,} values is taken "
                "as a category. They look like numbers: if they are, convert the column."
            )


def _joined(columns: list[Column]) -> Column:
    """Several columns of labels as one, whose labels name them all."""
    if len(columns) == 1:
        return columns[0]
    if any(is_lazy(own.values) for own in columns):
        raise TypeError("On Dask, `by` must be one column. Join the labels into one first.")
    parts = [coded(own) for own in columns]
    codes = np.column_stack([own.values for own in parts])
    known = ~np.isnan(codes).any(axis=1)
    pairs, which = np.unique(codes[known].astype(int), axis=0, return_inverse=True)
    names = [
        ", ".join(str(own.levels[k]) for own, k in zip(parts, row, strict=True)) for row in pairs
    ]
    labels = np.full(len(codes), None)
    labels[known] = np.array(names, dtype=object)[which]
    return Column(", ".join(own.name for own in columns), labels, categories=tuple(names))
