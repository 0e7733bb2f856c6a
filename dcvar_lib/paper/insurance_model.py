"""Views inside the insurance model, and checks of its formulas by simulation."""

from dataclasses import fields, replace

import numpy as np
import pandas as pd

from dcvar_lib.checks import Array
from dcvar_lib.insurance.book import NAMES, InsuranceBook
from dcvar_lib.insurance.cohorts import Year
from dcvar_lib.insurance.valuation import survival_coefficients
from dcvar_lib.training.task import stream


def cohort(book: InsuranceBook, line: str, paths: int, seed: int = 0) -> tuple[Year, Array]:
    """The first new cohort of a life line, with arrays of shape (years, paths), and its factor at each date."""
    index, rng = NAMES.index(line), stream(seed, "simulate")
    z = book._factor_paths(paths, rng)[index]
    arrays = {field.name: np.zeros((book.years, paths)) for field in fields(Year)}
    for block, j, year in book._develop(index, z, 0, rng, split=True):
        for name, values in arrays.items():
            values[j, block] = getattr(year, name)[0]
    return Year(**arrays), z[-book.years - 1 :]


def survival_check(book: InsuranceBook, paths: int, seed: int = 0) -> pd.DataFrame:
    """Expected survival of the annuitants: by the recursion, by exact simulation, and as the paper prints it."""
    hazards, factors = book.longevity.hazards(), replace(book.factors, scheme="exact")
    z = factors.paths(len(hazards) - 1, paths, stream(seed, "simulate"))[1]
    alive = np.exp(-np.cumsum(hazards[:, None] * z, axis=0))

    def recursion(yearly: Array) -> Array:
        a, b = survival_coefficients(yearly, factors.transform)
        return np.exp(a[0, 1:] - b[0, 1:] * factors.start)

    return pd.DataFrame(
        {
            "years": np.arange(1, len(hazards) + 1),
            "recursion": recursion(hazards),
            "simulated": alive.mean(1),
            "simulated_se": alive.std(1) / paths**0.5,
            "as_printed": recursion(np.full_like(hazards, hazards[0])),  # nobody ages
        }
    )


def predictability(book: InsuranceBook, paths: int, seed: int = 0) -> pd.DataFrame:
    """The correlation of a mortality cohort's second result with the factor known a year before it."""
    rows = []
    for scheme in ("euler", "exact"):
        short = replace(book, years=2, factors=replace(book.factors, scheme=scheme))
        years, z = cohort(short, "mortality", paths, seed)
        correlation = np.corrcoef(years.result[1], z[1])[0, 1]
        rows.append({"scheme": scheme, "correlation": correlation, "correlation_se": paths**-0.5})
    return pd.DataFrame(rows).set_index("scheme")


def finite_cohorts(book: InsuranceBook, paths: int, seed: int = 0) -> pd.DataFrame:
    """Standard deviations of a mortality cohort's second result and of its two parts, by the cohort's size."""
    rows = {}
    for lives in (100, 1000, 10_000, 100_000, None):
        sized = replace(book, years=2, mortality=replace(book.mortality, lives=lives))
        years = cohort(sized, "mortality", paths, seed)[0]
        assert years.experience is not None
        parts = {"experience": years.experience[1], "revision": years.result[1] - years.experience[1]}
        name = f"{lives:,}" if lives else "large-portfolio limit"
        rows[name] = {part: values.std() for part, values in (parts | {"result": years.result[1]}).items()}
    return pd.DataFrame(rows).T.rename_axis("lives")
