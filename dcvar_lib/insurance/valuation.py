"""Best estimates without nested simulation: expected survival is exponential-affine in the factor."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from dcvar_lib.checks import Array
from dcvar_lib.insurance.factors import Factors

NODES = 12


def survival_coefficients(
    hazards: Array, transform: Callable[[Array], tuple[Array, Array]], year_end: bool = False
) -> tuple[Array, Array]:
    """A and B, shape (term + 1, term + 1): from duration d, `exp(A[d, h] - B[d, h] z)` survive h years.

    A year's deaths follow the factor at its start, as in the paper, or at the `year_end`.
    """
    term = len(hazards)
    a, b = np.zeros((2, term + 1, term + 1))
    for h in range(1, term + 1):
        now, a_year_older = slice(term - h + 1), slice(1, term - h + 2)
        level, slope = transform(b[a_year_older, h - 1] + hazards[now] * year_end)
        a[now, h] = a[a_year_older, h - 1] + level
        b[now, h] = slope + hazards[now] * (not year_end)
    return a, b


class Valuation:
    """Present values, for each survivor, of a premium of 1 and of a benefit of 1.

    As in the paper, every cash flow of development year d is settled at d + 1.
    """

    def __init__(self, hazards: Array, annuity: bool, factors: Factors, rate: float, year_end: bool) -> None:
        term = len(hazards)
        self.hazards, self.rate, self.year_end = hazards, rate, year_end
        self.a, self.b = survival_coefficients(hazards, factors.transform, year_end)
        first = np.arange(term) == 0
        # By development year: the premium and the benefit of each person alive, the benefit of each death.
        self.flows = np.array([first, ~first, 0 * first] if annuity else [[1] * term] * 3, float)
        self.flows[1] *= annuity
        duration, ahead = np.indices((term + 1, term + 1))
        premium, alive, death = np.pad(self.flows, ((0, 0), (0, term + 1)))[:, duration + ahead]
        premium, alive, death = (flow / (1 + rate) ** (ahead + 1) for flow in (premium, alive, death))
        # A year's deaths are its survivors less the next year's.
        self.weights = np.stack([premium, alive + death - np.roll(death, 1, axis=1)])

        # A path needs hundreds of exponentials a year. They are so smooth in z that one short polynomial
        # matches their sum to single precision, up to a level that the factor all but never passes.
        self.top = 2 * max(factors.start, factors.g / factors.b) + 8 * factors.sigma**2 / factors.b
        nodes = chebyshev.chebpts1(NODES)
        to_series = np.linalg.inv(chebyshev.chebvander(nodes, NODES - 1)).T
        self.series = (self.exact((nodes + 1) * self.top / 2, np.arange(term + 1)) @ to_series).astype("f4")

    def exact(self, z: Array, durations: Array) -> Array:
        """Values of premiums and of benefits, shape (2, durations, paths); zero once the term has passed."""
        rows = np.minimum(durations, len(self.hazards))
        survival = np.exp(self.a[rows, :, None] - self.b[rows, :, None] * z)
        return np.einsum("ldh,dhp->ldp", self.weights[:, rows], survival)

    def values(self, z: Array, durations: Array) -> Array:
        """The same, in single precision and many times faster."""
        basis = chebyshev.chebvander(2 * np.minimum(z / self.top, 1) - 1, NODES - 1).T
        values = self.series[:, np.minimum(durations, len(self.hazards))] @ basis
        if (beyond := z > self.top).any():
            values[:, :, beyond] = self.exact(z[beyond], durations)
        return values
