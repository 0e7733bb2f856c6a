"""Admissible sets: lower and upper bounds on portfolio weights or underwriting volumes."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dcvar_lib import checks
from dcvar_lib.checks import Array


@dataclass(frozen=True, eq=False, init=False)
class Bounds:
    """Bounds `lower <= decision <= upper`; either side may be infinite.

    A single number applies to every position. In an :class:`Allocation` an array has one entry per
    position, cash first, and the weights also sum to one. In an :class:`Underwriting` it has shape
    (lines,) or (years, lines).

    >>> Bounds([0.1, 0, 0], 0.6).upper
    array([0.6, 0.6, 0.6])
    """

    lower: Array
    upper: Array

    def __init__(self, lower: ArrayLike, upper: ArrayLike) -> None:
        low = checks.array("bounds: lower", lower, infinite=True)
        high = checks.array("bounds: upper", upper, infinite=True)
        try:
            shape = np.broadcast_shapes(low.shape, high.shape)
        except ValueError:
            raise ValueError(f"bounds: lower has shape {low.shape} but upper has {high.shape}") from None
        low, high = np.broadcast_to(low, shape), np.broadcast_to(high, shape)
        empty = (low > high) | np.isposinf(low) | np.isneginf(high)
        checks.reject("bounds are empty: lower", low, empty, "a number no greater than its upper bound")
        checks.settle(self, lower=low, upper=high)

    @classmethod
    def long_only(cls) -> "Bounds":
        """No short position and no borrowing."""
        return cls(0.0, np.inf)

    @classmethod
    def none(cls) -> "Bounds":
        """Any position, with any leverage."""
        return cls(-np.inf, np.inf)


def box(bounds: Bounds, shape: tuple[int, ...], meaning: str) -> tuple[Array, Array]:
    """Lower and upper bounds spread over `shape`, which `meaning` explains in the error."""
    if not isinstance(bounds, Bounds):
        raise ValueError(f"bounds must be a Bounds, such as Bounds.long_only(), got {bounds!r}")
    if bounds.lower.ndim > len(shape) or bounds.lower.shape != shape[len(shape) - bounds.lower.ndim :]:
        raise ValueError(f"bounds have shape {bounds.lower.shape}; expected {shape}: {meaning}")
    return np.broadcast_to(bounds.lower, shape).copy(), np.broadcast_to(bounds.upper, shape).copy()


def budget_box(bounds: Bounds, assets: int) -> tuple[Array, Array]:
    """The box for cash and `assets` risky weights, checked to hold a portfolio that sums to one."""
    lower, upper = box(bounds, (assets + 1,), "cash first, then one entry per asset")
    if lower.sum() > 1 + 1e-12 or upper.sum() < 1 - 1e-12:
        raise ValueError(
            f"bounds are empty: weights must sum to 1, but the lower bounds sum to {lower.sum():g} "
            f"and the upper bounds to {upper.sum():g}"
        )
    return lower, upper
