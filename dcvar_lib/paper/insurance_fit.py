"""Recover the parameters that the paper omits from its Tables 3 and 4, and see what they predict."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd

from dcvar_lib import risk
from dcvar_lib.checks import Array
from dcvar_lib.insurance.book import InsuranceBook
from dcvar_lib.paper import insurance_published as published
from dcvar_lib.training.task import stream

SEED = 2025  # no result is evaluated on this seed
LINES = ("mortality", "longevity")
TERMS = ((25, 30, 35, 40, 45), (20, 25, 30, 35))
PASTS = range(5, 41)
RISKS = ["std", "dcvar"]


def fits(book: InsuranceBook, paths: int) -> pd.DataFrame:
    """Every pair of terms and number of in-force years, with its fitted ages, best first.

    For each line and term, the age matches the risk of new business (Table 4). The in-force years then set
    the risk of the run-off (Table 3). `rms` and `worst` are relative errors over the eight figures.
    """
    book = replace(book, in_force_years=PASTS[-1])
    z = book._factor_paths(paths, stream(SEED, "train"))
    lines = [[_fit_line(book, line, term, z[line]) for term in terms] for line, terms in enumerate(TERMS)]
    rows = []
    for (first, first_errors), (second, second_errors) in product(*lines):
        for past, errors in zip(PASTS, np.hstack([first_errors, second_errors]), strict=True):
            scores = {"rms": np.sqrt(np.mean(errors**2)), "worst": np.abs(errors).max()}
            rows.append(first | second | {"in_force_years": past} | scores)
    return pd.DataFrame(rows).sort_values("rms", kind="stable", ignore_index=True)


def fitted(book: InsuranceBook, row: pd.Series) -> InsuranceBook:
    """The book with the ages, terms and in-force years of a row of `fits`."""
    lines = {
        name: replace(getattr(book, name), age=float(row[f"{name}_age"]), term=int(row[f"{name}_term"]))
        for name in LINES
    }
    return replace(book, in_force_years=int(row["in_force_years"]), **lines)


def _fit_line(book: InsuranceBook, line: int, term: int, z: Array) -> tuple[dict[str, float], Array]:
    name, key = LINES[line], ("(1, 0, 0)", "(0, 1, 0)")[line]
    old, new = (
        t.set_index("volumes").loc[key, RISKS].to_numpy(float) for t in (published.TABLE_3, published.TABLE_4)
    )
    discount = (1 + book.rate) ** -np.arange(1, book.years + 1, dtype=np.float32)

    def rewards(age: float, past: int) -> Array:
        """Of each cohort, oldest first."""
        aged = replace(book, **{name: replace(getattr(book, name), age=age, term=term)})
        totals = np.zeros((past + book.years, z.shape[1]), np.float32)
        for block, j, year in aged._develop(line, z, past, stream(SEED, "train", 1)):
            totals[: len(year.result), block] += discount[j] * year.result
        return totals

    def errors(total: Array, targets: Array) -> Array:
        return np.array([total.std(), risk.dcvar(-total, published.KAPPA)]) / targets - 1

    # Risk grows smoothly with age, so a few secant steps on its logarithm are enough.
    ages = [getattr(book, name).age + shift for shift in (3, 0)]
    misses = [np.log1p(errors(rewards(age, 0).sum(0), new)).mean() for age in ages]
    while abs(misses[-1]) > 1e-3 and len(ages) < 6 and misses[-1] != misses[-2]:
        step = misses[-1] * (ages[-1] - ages[-2]) / (misses[-1] - misses[-2])
        ages.append(float(np.clip(ages[-1] - step, max(ages[-1] - 10, 18), ages[-1] + 10)))
        misses.append(np.log1p(errors(rewards(ages[-1], 0).sum(0), new)).mean())
    age = ages[int(np.abs(misses).argmin())]
    cohorts = rewards(age, PASTS[-1])
    written, run_off = errors(cohorts[PASTS[-1] :].sum(0), new), cohorts[PASTS[-1] - 1 :: -1].cumsum(0)
    table = np.array([[*written, *errors(run_off[past - 1], old)] for past in PASTS])
    return {f"{name}_age": age, f"{name}_term": term}, table
