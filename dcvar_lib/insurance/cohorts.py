"""Follow the cohorts of one life line along paths of its factor, a calendar year at a time."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dcvar_lib.checks import Array
from dcvar_lib.insurance.lines import LifeLine
from dcvar_lib.insurance.valuation import Valuation


@dataclass(frozen=True)
class Year:
    """One calendar year of every cohort written so far, oldest first; shapes (cohorts, paths)."""

    cash: Array  # CF
    estimate: Array  # BE at the end of the year
    result: Array  # X = CF + BE - (1 + r) times last year's BE
    alive: Array  # the share of the cohort left at the end of the year
    experience: Array | None  # CF less its expectation at the start of the year, if asked for


def tariff(line: LifeLine, valuation: Valuation, z: Array) -> Array:
    """The loaded premium and the benefit of one unit priced at the factor `z`, shape (2, paths)."""
    worth = np.float32(line.benefits) * np.array([[1 + line.loading], [1]], np.float32)
    return worth / valuation.values(z, np.array([0]))[:, 0]


def develop(
    line: LifeLine,
    valuation: Valuation,
    tariffs: Array,
    z: Array,
    past: int,
    rng: np.random.Generator,
    split: bool = False,
) -> Iterator[Year]:
    """The years from `past` on. Cohort k is written at the start of year k, on the terms `tariffs[:, k]`.

    `z` has one row per year and one for the end of the last.
    """
    cohorts = len(z) - 1
    hazards = np.pad(valuation.hazards, (0, cohorts)).astype(np.float32)
    flows = np.pad(valuation.flows, ((0, 0), (0, cohorts))).astype(np.float32)
    driver = z[1:] if valuation.year_end else z

    def survive(alive: Array, hazard: Array) -> Array:
        if line.lives is None:
            return alive * np.exp(-hazard)
        people = np.rint(alive.astype(float) * line.lives).astype(np.int64)
        return (rng.binomial(people, np.exp(-hazard.astype(float))) / line.lives).astype(np.float32)

    def best_estimate(alive: Array, year: int) -> Array:
        values = valuation.values(z[year], year - np.arange(len(alive)))
        values *= tariffs[:, : len(alive)]
        return alive * (values[0] - values[1])

    lived = np.triu(hazards[np.arange(past) - np.arange(past)[:, None]])  # by cohort and past year
    alive = survive(np.ones((past, z.shape[1]), np.float32), lived @ driver[:past])
    estimate = best_estimate(alive, past)
    for year in range(past, cohorts):
        durations = year - np.arange(year + 1)
        premium, benefit = tariffs[:, : year + 1]
        pays, draws, insured = flows[:, durations, None]
        before = np.concatenate([alive, np.ones_like(z[:1])])
        alive = survive(before, hazards[durations, None] * driver[year])
        cash = before * (pays * premium - (draws + insured) * benefit) + alive * (insured * benefit)
        experience = None
        if split:
            rows = np.minimum(durations, line.term)
            expected = before * np.exp(valuation.a[rows, 1, None] - valuation.b[rows, 1, None] * z[year])
            experience = (alive - expected) * insured * benefit
        opening, estimate = estimate, best_estimate(alive, year + 1)
        result = cash + estimate
        result[:-1] -= (1 + valuation.rate) * opening
        yield Year(cash, estimate, result, alive, experience)
