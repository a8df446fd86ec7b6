"""Which of a model's variables are hyperparameters, read from its graph.

Laplace's method fails on a variable that sets the spread of others, since the joint density then
has a funnel. Given those, the rest are usually near enough to Gaussian.
"""

from collections.abc import Iterator, Mapping
from typing import Any

from pytensor.graph import ancestors
from pytensor.scalar import Exp, Mul, Pow, Softplus, Sqr, TrueDiv
from pytensor.tensor.math import Dot

# A factor with more numbers than this is a latent field itself, and no scale.
LARGEST_SCALE = 10
# The likelihood's own scales are integrated over too, while there are no more than this in all.
AFFORDABLE = 4


def hyperparameters(model: Any, sizes: Mapping[Any, int]) -> list[Any]:
    """The free variables to integrate over numerically. `sizes` has each one's count of numbers."""
    constrained = {own for own in sizes if model.rvs_to_transforms[own] is not None}
    found = {*_centred(sizes, constrained), *_non_centred(model, sizes)}
    # One that is itself spread by others, and long, is a level of the hierarchy.
    found -= {own for own in found if sizes[own] > LARGEST_SCALE and _parents(own, sizes) & found}
    for own in sizes:
        scalar_scale = own in constrained and sizes[own] == 1
        if found and scalar_scale and sum(sizes[v] for v in found | {own}) <= AFFORDABLE:
            found.add(own)
    return [own for own in sizes if own in found]


def _centred(sizes: Mapping[Any, int], constrained: set[Any]) -> Iterator[Any]:
    """Parents of other free variables that are positive, or are made so on the way."""
    for child in sizes:
        yield from _parents(child, sizes) & constrained
        for step in ancestors(_parameters(child), blockers=sizes):
            if isinstance(_operation(step), Exp | Softplus | Sqr | Pow):
                yield from _sources([step], sizes)


def _non_centred(model: Any, sizes: Mapping[Any, int]) -> Iterator[Any]:
    """The shorter side of each product of free variables."""
    for step in ancestors([*model.basic_RVs, *model.potentials]):
        if isinstance(_operation(step), Mul | TrueDiv | Dot):
            *others, longest = sorted(
                (_sources([factor], sizes) for factor in step.owner.inputs),
                key=lambda side: max((sizes[own] for own in side), default=0),
            )
            most = max((sizes[own] for own in longest), default=0)
            yield from (
                own for side in others for own in side if sizes[own] < min(most, LARGEST_SCALE + 1)
            )


def _parents(child: Any, free: Mapping[Any, int]) -> set[Any]:
    return _sources(_parameters(child), free)


def _parameters(variable: Any) -> list[Any]:
    return list(variable.owner.inputs)


def _sources(variables: list[Any], free: Mapping[Any, int]) -> set[Any]:
    return {own for own in ancestors(variables, blockers=free) if own in free}


def _operation(variable: Any) -> Any:
    op = variable.owner and variable.owner.op
    return getattr(op, "scalar_op", None) or getattr(op, "core_op", op)
