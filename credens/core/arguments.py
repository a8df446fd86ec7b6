"""Refuses an option of the wrong type or size."""

from math import inf
from numbers import Integral, Real


def require_count(name: str, value: object, minimum: int = 1) -> None:
    """Refuse an option that is not a whole number of at least `minimum`."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be a whole number, not {value!r}.")
    if int(value) < minimum:
        raise ValueError(f"{name} must be at least {minimum}, not {value}.")


def require_positive(name: str, value: object) -> None:
    """Refuse an option that is not a finite, positive number."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, not {value!r}.")
    if not 0 < float(value) < inf:
        raise ValueError(f"{name} must be positive and finite, not {value}.")


def require_choice(name: str, value: object, choices: tuple[object, ...]) -> None:
    """Refuse an option that is not one of `choices`."""
    if not isinstance(value, str | bool | None) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")
