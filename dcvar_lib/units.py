"""Warnings for values that are valid, but almost surely in another unit than the one expected."""

import numpy as np
from numpy.typing import ArrayLike

from dcvar_lib import checks
from dcvar_lib.checks import Array


def level(kappa: object) -> float:
    """`checks.level`, for a level that a user states."""
    value = checks.level(kappa)
    if value < 0.5:
        checks.warn(
            f"kappa is {value:g}, so the tail is the worst {100 * (1 - value):g}% of outcomes; "
            f"for the worst {100 * value:g}%, write kappa={1 - value:g}"
        )
    return value


def fractions(**arguments: tuple[ArrayLike, float]) -> None:
    """Warn once about all the arguments, each given as (values, threshold), that look like percentages."""
    odd = {}
    for name, (values, threshold) in arguments.items():
        flat = np.ravel(values)
        if abs(largest := flat[np.abs(flat).argmax()]) >= threshold:
            odd[name] = largest
    if odd:
        read = ", ".join(f"{name} {value:g} means {100 * value:g}%" for name, value in odd.items())
        meant = next(iter(odd.values()))
        checks.warn(
            f"{read}: percentages seem to stand where fractions are expected; "
            f"for {meant:g}%, write {meant / 100:g}"
        )


def weights(lower: Array, upper: Array) -> None:
    """Warn about bounds on weights that bind nothing as they stand, and make sense as percentages."""
    caps = upper[(upper >= 5) & (upper < 100)]
    if caps.size and upper.sum() >= 100 and lower.min() >= 0:
        checks.warn(
            f"bounds are fractions of wealth, so an upper bound of {caps[0]:g} holds nothing back; "
            f"for {caps[0]:g}%, write {caps[0] / 100:g}"
        )


def money(limit: float | None, wealth: float) -> None:
    """Warn about a limit that looks like a share of wealth."""
    if limit is not None and 0.01 <= limit < min(1, wealth / 10_000):
        checks.warn(
            f"limit is an amount of money, and {limit:g} is next to nothing beside a wealth of {wealth:g}; "
            f"for {100 * limit:g}% of wealth, write limit={limit * wealth:.10g}"
        )
