"""Admissible sets: lower and upper bounds on portfolio weights or underwriting volumes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from dcvar_lib import checks, labels
from dcvar_lib.checks import Array
from dcvar_lib.labels import Names


@dataclass(frozen=True, eq=False, init=False)
class Bounds:
    """Bounds `lower <= decision <= upper`; either side may be infinite.

    A single number applies to every position. In an :class:`Allocation` an array has one entry per
    position, cash first, and the weights also sum to one. In an :class:`Underwriting` it has shape
    (lines,) or (years, lines). A dict, a Series or the columns of a DataFrame name every position instead,
    in any order, with `"cash"` for cash.

    >>> Bounds([0.1, 0, 0], 0.6).upper
    array([0.6, 0.6, 0.6])
    >>> capped = Bounds(0, {"cash": 1, "bonds": 1, "equity": 0.2})
    """

    lower: Array
    upper: Array
    _names: tuple[Names | None, Names | None] = field(repr=False)  # of each side; an array has none

    def __init__(
        self,
        lower: ArrayLike | Mapping[str, ArrayLike],
        upper: ArrayLike | Mapping[str, ArrayLike],
        *,
        _names: tuple[Names | None, Names | None] = (None, None),
    ) -> None:
        low = checks.array("bounds: lower", labels.bare("bounds: lower", lower), infinite=True)
        high = checks.array("bounds: upper", labels.bare("bounds: upper", upper), infinite=True)
        below, above = labels.of(lower) or _names[0], labels.of(upper) or _names[1]
        if below and above and low.ndim and high.ndim:
            high, above = high[..., labels.order("bounds: upper", above, below)], below
        below, above = below if low.ndim else above, above if high.ndim else below
        try:
            shape = np.broadcast_shapes(low.shape, high.shape)
        except ValueError:
            raise ValueError(f"bounds: lower has shape {low.shape} but upper has {high.shape}") from None
        low, high = np.broadcast_to(low, shape), np.broadcast_to(high, shape)
        # An array is in the problem's order, so only `arranged` can compare it with a labelled side.
        empty = (low > high) & (below == above) | np.isposinf(low) | np.isneginf(high)
        checks.reject("bounds are empty: lower", low, empty, "a number no greater than its upper bound")
        checks.settle(self, lower=low, upper=high, _names=(below, above))

    @classmethod
    def long_only(cls) -> "Bounds":
        """No short position and no borrowing."""
        return cls(0.0, np.inf)

    @classmethod
    def none(cls) -> "Bounds":
        """Any position, with any leverage."""
        return cls(-np.inf, np.inf)


def arranged(bounds: Bounds, names: Sequence[str]) -> Bounds:
    """Labelled bounds in the order of `names`. They keep their labels, and so follow a reordered market."""
    found = isinstance(bounds, Bounds) and (bounds._names[0] or bounds._names[1])
    if not found:
        return bounds
    order = labels.order("bounds", found, names)
    found = tuple(found[place] for place in order)
    if labels.given(found) and not labels.given(names):
        checks.warn(
            "the bounds have names but the assets or lines have none, so they are taken in the order "
            f"{', '.join(found)}; give the market or the results `names=`"
        )
    sides = zip((bounds.lower, bounds.upper), bounds._names, strict=True)
    return Bounds(*(side[..., order] if named else side for side, named in sides), _names=(found, found))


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
        hint = "; weights are fractions, such as 0.2 for 20%" if lower.max() > 1 else ""
        raise ValueError(
            f"bounds are empty: weights must sum to 1, but the lower bounds sum to {lower.sum():g} "
            f"and the upper bounds to {upper.sum():g}{hint}"
        )
    return lower, upper
