"""Reading an insurer's simulated results, and life tables."""

import os
from typing import Any

import numpy as np

from dcvar_lib.checks import Array
from dcvar_lib.insurance.results import InsuranceResults
from dcvar_lib.io.scenarios import PATH
from dcvar_lib.io.table import read_table


def read_results(path: str | os.PathLike[str], rate: float = 0.0, **options: Any) -> InsuranceResults:
    """Read undiscounted results per unit of business from a long table (CSV, TSV or xlsx).

    The columns are `path`, `underwriting year` and `calendar year`, then either one column per line, or
    `line` and one column of results. The first calendar year is that of the first decision, and earlier
    underwriting years add up to the in-force book. A row that every path lacks counts as zero.

    :param rate: the discount rate, per year.
    :param options: `decimal`, `encoding` and `sheet`, as in :func:`read_history`.
    """
    table = read_table(path, long=True, **options)
    written = table.column("underwriting year", "uw year", "cohort")
    calendar = table.column("calendar year", "year")
    keys, line = [table.column(*PATH), written, calendar], table.find("line", "line of business", "lob")
    values, rows, labels = table.long(keys, line, counts=[calendar])
    for index in np.argwhere((rows < 0) & (rows >= 0).any(axis=0))[:1]:
        raise table.gap(keys if line is None else [*keys, line], labels, index)
    numbers = np.column_stack([table.numbers(j)[0] for j in values])
    for i in np.flatnonzero((table.numbers(calendar)[0] < table.numbers(written)[0]) & numbers.any(axis=1))[
        :1
    ]:
        raise table.error(i, calendar, f"{table.shown(i, calendar)} is before the underwriting year")
    results = np.where(rows[..., None] < 0, 0, numbers[rows]).reshape(*rows.shape[:3], -1)
    old = sum(year < labels[2][0] for year in labels[1])
    new = labels[1][old:]
    if not new or new != labels[2][: len(new)]:
        raise ValueError(
            f"{table.source}: expected underwriting years that run on from the first calendar year, "
            f"{labels[2][0]}, found {labels[1]}"
        )
    return InsuranceResults(results[:, old:], results[:, :old].sum(axis=1), rate, labels[-1])


def read_life_table(
    path: str | os.PathLike[str], ages: tuple[int, int] = (30, 100), column: str | None = None, **options: Any
) -> tuple[Array, Array]:
    """The ages and one-year death probabilities of a life table, for :meth:`GompertzMakeham.fit`.

    The file has a column `age`, and death probabilities `qx` or else survivors `lx`.

    :param ages: the youngest and oldest age to keep. The law does not describe childhood.
    :param column: the column of death probabilities, if it has another name, such as "female".
    :param options: `decimal`, `encoding` and `sheet`, as in :func:`read_history`.
    """
    table = read_table(path, **options)
    age = table.column("age", "x", "âge")
    table.columns[age] = np.array(
        [str(cell).strip().removesuffix("+") for cell in table.columns[age]], object
    )
    rows, (labels,) = table.grid([age], counts=[age])
    found = np.array(labels, dtype=float)
    j = table.find("qx", "q x", "q(x)", "q") if column is None else table.column(column)
    if j is not None:
        q = table.numbers(j)[0][rows]
    elif (j := table.find("lx", "l x", "l(x)")) is not None and (np.diff(found) == 1).all():
        survivors = table.numbers(j)[0][rows]
        alive = survivors[:-1] > 0
        q, found, rows = 1 - survivors[1:][alive] / survivors[:-1][alive], found[:-1][alive], rows[1:][alive]
    else:
        raise ValueError(
            f"{table.source}: no 'qx', nor 'lx' by year of age, among {table.header}; pass column="
        )
    keep = (ages[0] <= found) & (found <= ages[1])
    for k in np.flatnonzero(keep & ((q <= 0) | (q > 1)))[:1]:
        raise table.error(rows[k], j, f"gives a death probability of {q[k]:g}; expected one between 0 and 1")
    if not keep.any():
        raise ValueError(f"{table.source}: no age from {ages[0]} to {ages[1]}")
    return found[keep], q[keep]
