"""From the tables of a history to one dated series for each asset, and from those to common dates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dcvar_lib import checks
from dcvar_lib.io import assets as names
from dcvar_lib.io.cells import MONTHS, blank, fold, is_date, missing, number, tidy
from dcvar_lib.io.dates import YEAR, date_columns, no_dates, read_dates, spacing, whole_dates
from dcvar_lib.io.messages import FRAME, listed, option
from dcvar_lib.io.table import Table
from dcvar_lib.io.values import NO_RETURN, NOT_RETURNS, doubt_prices, read_values

GAPS = option("allow_gaps", True)


@dataclass(frozen=True)
class Series:
    """One asset's cells, oldest first."""

    name: str
    table: Table
    """Two columns: the dates and the values. Without dates, the values twice."""
    dates: NDArray[Any]
    """Dates, or else the place of each row."""
    calendar: object
    """Assets that share it should have a value on the same dates."""

    def filled(self) -> NDArray[np.bool_]:
        cells = self.table.columns[1]
        return np.array(
            [
                not (missing(c) or ("99" in str(c) and number(c, self.table.decimal) in NO_RETURN))
                for c in cells
            ],
            bool,
        )

    def lacks(self, when: Any, fix: str) -> ValueError:
        for i in np.flatnonzero(self.dates == when).tolist():
            mark = "" if blank(self.table.columns[1][i]) else ", a mark for a missing value"
            return self.table.error(i, 1, f"expected a number, found {self.table.shown(i, 1)}{mark}; {fix}")
        return ValueError(f"{self.table.source}: a gap: no row for {self.name!r} on {when}; {fix}")


def read_series(
    table: Table,
    kind: str,
    date: str | bool | None,
    order: str | None,
    column: str | None,
    wanted: Sequence[str],
) -> list[Series]:
    """The assets of a table: a column for each, a row for each date and name, or blocks side by side."""
    if len(table.rows) < 2:
        raise ValueError(
            f"{table.source}: a history needs at least two rows, found {len(table.rows)}; {FRAME}"
        )
    if {fold(name)[:3] for name in table.header} >= set(MONTHS):
        fix = "give a row per month, as with pandas' melt, in a file or a DataFrame"
        raise ValueError(f"{table.source}: the columns are months, and not assets; {fix}")
    found = []
    for block, when in _blocks(table, date):
        dates = np.arange(len(block.rows)) if when is None else read_dates(block, when, order)
        key = _key(block, dates, when)
        named = [block.find(name) for name in wanted] if key is None and column is None else []
        if named and None not in named:
            chosen = {block.name(j): j for j in named if j is not None}
        else:
            chosen = names.choose(block, block.others(when, key), kind, column)
        groups = {"": np.arange(len(dates))}
        if key is not None:
            if len(chosen) > 1:
                fix = f"choose one, as in {option('column', next(iter(chosen)))}"
                raise ValueError(
                    f"{table.source}: beside {block.name(key)!r}, found {listed([*chosen])}; {fix}"
                )
            codes, labels = block.labels(key)
            groups = {tidy(labels[k]): rows for k, rows in pd.Series(codes).groupby(codes).indices.items()}
        calendar = object()
        for label, rows in groups.items():
            rows = rows[np.argsort(dates[rows], kind="stable")]
            for k in np.flatnonzero(dates[rows][1:] == dates[rows][:-1])[:1]:
                problem = f"duplicate date {dates[rows[k]]}, already in row {block.rows[rows[k]]}"
                raise block.error(rows[k + 1], when or 0, f"{problem}; keep one row a date, or, {FRAME}")
            for name, j in chosen.items():
                cells = block.take(rows, [j if when is None else when, j])
                found.append(Series(label or name, cells, dates[rows], calendar))
    return found


def _blocks(table: Table, date: str | bool | None) -> list[tuple[Table, int | None]]:
    """The table and its column of dates; or several, where each column of dates leads values of its own."""
    if date is False:
        undated = (j for j, cells in enumerate(table.columns) if not is_date(cells[0]))
        return [(table.take(columns=undated), None)]
    if isinstance(date, str):
        return [(table, table.column(date))]
    table = whole_dates(table)
    found = date_columns(table)
    if not found:
        raise no_dates(table)
    if len(found) == 1:
        return [(table, found[0])]
    blocks = [table.take(columns=range(*ends)) for ends in pairwise([*found, len(table.header)])]
    if any(map(table.sample, range(found[0]))) or not all(any(block.header[1:]) for block in blocks):
        titles = [table.name(j) for j in found]
        fix = f"name the one to use, as in {option('date', titles[0])}"
        raise ValueError(f"{table.source}: found dates in each of {titles}; {fix}")
    blocks = [
        block.take([not all(map(blank, row)) for row in zip(*block.columns, strict=True)]) for block in blocks
    ]
    return [(block, 0) for block in blocks]


def _key(table: Table, dates: NDArray[Any], when: int | None) -> int | None:
    """In a table that repeats its dates, the column that tells which asset a row is about."""
    merits = {}
    for j, cells in enumerate(table.columns) if len(np.unique(dates)) < len(dates) else ():
        name = names.words(table.header[j])
        named = bool(names.NAMING.fullmatch(name) or names.IDENTIFIER.fullmatch(name))
        if j != when and (named or table.is_text(j)) and 1 < len(set(cells)) <= len(cells) / 2:
            pairs = len(set(zip(dates.tolist(), cells, strict=True)))
            if pairs > (len(cells) + len(np.unique(dates))) / 2:  # it explains most of the repeats
                merits[j] = pairs, named, table.is_text(j), -j
    return max(merits, key=lambda j: merits[j], default=None)


def named_apart(files: list[list[Series]]) -> list[Series]:
    """The series of several files. A file's only asset takes the file's name if its own says nothing."""
    every = [fold(each.name) for file in files for each in file]
    found: dict[str, Series] = {}
    for file in files:
        for each in file:
            vague = names.field_of(each.name) or every.count(fold(each.name)) > 1
            if len(file) == 1 < len(files) and vague:
                each = replace(each, name=Path(each.table.source).stem)
            if found.setdefault(each.name, each) is not each:
                both = " and ".join(dict.fromkeys([found[each.name].table.source, each.table.source]))
                raise ValueError(f"{both}: two assets are both named {each.name!r}; rename one")
    return list(found.values())


def selected(source: str, series: list[Series], wanted: Sequence[str], kind: str) -> list[Series]:
    """The `wanted` series; by default all those that have a value."""
    known = {fold(each.name): each for each in series}
    for name in wanted:
        if fold(name) not in known:
            among = listed([each.name for each in series], 20)
            raise ValueError(f"{source}: no column {name!r}; assets (--assets) takes names among {among}")
    if wanted:
        return [known[fold(name)] for name in wanted]
    if empty := [each.name for each in series if not each.table.sample(1)]:
        if len(empty) == len(series):
            raise series[0].lacks(series[0].dates[0], f"no column has a value; {FRAME}")
        checks.warn(f"{source}: left out {listed(empty)}, without any value")
    series = [each for each in series if each.name not in empty]
    names.warn_of_rates(source, (each.name for each in series), kind)
    return series


def join(
    source: str, series: list[Series], kind: str, percent: bool | None, allow_gaps: bool
) -> tuple[NDArray[Any], NDArray[np.float64]]:
    """The dates on which every asset has a value, and the prices or gross returns on them."""
    dates = np.unique(np.concatenate([each.dates for each in series]))
    places, filled = (
        [np.searchsorted(dates, each.dates) for each in series],
        [each.filled() for each in series],
    )
    has = np.zeros((len(dates), len(series)), dtype=bool)
    for k in range(len(series)):
        has[places[k][filled[k]], k] = True
    kept = _common(series, dates, has, allow_gaps)
    days, gaps = spacing(dates[kept]) if dates.dtype.kind == "M" else (YEAR, np.diff(kept) > 5)
    for k in np.flatnonzero(gaps & (not allow_gaps))[:1]:
        i, fix = kept[k] + 1, f"fill it, or pass {GAPS}"
        if i < kept[k + 1]:
            raise series[has[i].argmin()].lacks(dates[i], fix)
        length = (dates[i] - dates[i - 1]).astype(int)
        problem = f"a gap of {length} days after {dates[i - 1]}, where {days:.0f} is usual"
        raise series[0].table.error(np.searchsorted(series[0].dates, dates[i]), 0, f"{problem}; {fix}")
    values = np.ones(has.shape)
    for k, each in enumerate(series):
        used = filled[k] & (kept[0] <= places[k]) & (places[k] <= kept[-1])
        values[places[k][used], k] = read_values(each.table.take(used), 1, kind, percent, days)
    common = values[kept]
    if kind == "prices":
        doubt_prices(source, [each.name for each in series], common, days)
    elif (
        kind != "gross"
        and percent is None
        and len(kept) >= 24
        and common.min() > 1
        and common.std(axis=0).max() > 1e-3
    ):
        raise series[0].table.error(0, 1, f"no value in the file is negative: {NOT_RETURNS}")
    elif days < 5:  # what one asset earns on another's holiday counts on the next common day
        common = np.multiply.reduceat(values[: kept[-1] + 1], np.r_[kept[0], kept[:-1] + 1])
    _report(source, series, dates, has, kept, kind)
    return dates[kept], common


def _common(
    series: list[Series], dates: NDArray[Any], has: NDArray[np.bool_], allow_gaps: bool
) -> NDArray[np.intp]:
    """The rows that every asset has. In between, an asset may lack only the holidays of its calendar."""
    kept = np.flatnonzero(has.all(axis=1))
    rare = int(has.sum(axis=0).argmin())
    if len(kept) < 2:
        fix = "the assets need two dates in common; choose others with assets (--assets)"
        raise series[rare].lacks(dates[has[:, rare].argmin()], fix if len(series) > 1 else "fill it in")
    for calendar in () if allow_gaps else dict.fromkeys(each.calendar for each in series):
        members = [k for k, each in enumerate(series) if each.calendar is calendar]
        inside = has[kept[0] : kept[-1], members]
        for i, k in np.argwhere(~inside & inside.any(axis=1, keepdims=True))[:1]:
            fix = (
                f"fill it, leave it out of assets (--assets), or pass {GAPS} to keep the dates that all have"
            )
            raise series[members[k]].lacks(dates[kept[0] + i], fix)
    return kept


def _report(
    source: str,
    series: list[Series],
    dates: NDArray[Any],
    has: NDArray[np.bool_],
    kept: NDArray[np.intp],
    kind: str,
) -> None:
    """Warn of the rows that were left out."""

    def when(i: int) -> str:
        return str(dates[i]) if dates.dtype.kind == "M" else f"row {series[0].table.rows[i]}"

    rows, some = np.arange(len(dates)), has.any(axis=1)
    inside = (kept[0] <= rows) & (rows <= kept[-1])
    if (some & ~inside).any():
        ends = np.flatnonzero(some)[[0, -1]]
        short = [each.name for each, row in zip(series, has.T, strict=True) if not row[ends].all()]
        checks.warn(
            f"{source}: only the common period is read, from {when(kept[0])} to {when(kept[-1])}, "
            f"which leaves out {(some & ~inside).sum():,} of {some.sum():,} dates: "
            f"values start late or end early for {listed(short)}"
        )
    empty = ~some & ((rows > 0) | (kind == "prices"))  # returns made from prices start with an empty row
    for left, which in [
        (empty, "without any value"),
        (some & inside & ~has.all(axis=1), "that some asset lacks"),
    ]:
        if left.any():
            count = f"{left.sum():,} date{'s' * bool(left.sum() > 1)}"
            checks.warn(f"{source}: left out {count} {which}, such as {when(int(left.argmax()))}")
