"""Price and return histories: reading them, and resampling them into scenarios."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dcvar_lib import checks
from dcvar_lib.io.cells import SPELLINGS, date_text, day, is_date
from dcvar_lib.io.table import MAX_CELLS, Table, check_size, fold, option, read_table
from dcvar_lib.market.scenarios import Scenarios

MAX_BYTES = 100_000_000
MIN_PERIODS = 12  # on each side of the split


@dataclass(frozen=True, eq=False, init=False)
class History:
    """Observed returns of several assets, oldest first.

    :param returns: gross returns (1.02 for +2%), shape (periods, assets). A DataFrame brings its column
        names, and its index if that holds dates.
    :param names: one name per asset.
    :param dates: the date of each return, increasing.
    :param start: the date of the first price, where the returns come from prices.

    >>> history = History([[1.02], [0.99], [1.01]], names=["fund"], dates=["2024-01", "2024-02", "2024-03"])
    >>> history
    History(3 periods of 1 assets, 2024-01-01 to 2024-03-01)
    """

    returns: NDArray[np.float64]
    names: tuple[str, ...]
    dates: NDArray[np.datetime64] | None
    start: np.datetime64 | None

    def __init__(
        self, returns: ArrayLike, names: Sequence[str] | None = None, dates: Any = None, start: Any = None
    ) -> None:
        values = np.array(returns, dtype=float)
        values = values[:, None] if values.ndim == 1 else values
        if values.ndim != 2 or not values.size:
            raise ValueError(f"returns must have shape (periods, assets), not {values.shape}")
        if names is None:
            names = getattr(returns, "columns", [f"asset {j + 1}" for j in range(values.shape[1])])
        names = tuple(map(str, names))
        if not len(names) == len(set(names)) == values.shape[1]:
            raise ValueError(f"names must be {values.shape[1]} different names, not {names}")
        for i, j in np.argwhere(~(np.isfinite(values) & (values > 0)))[:1]:
            raise ValueError(f"returns[{i}, {j}] is {values[i, j]:g}; expected a gross return, 1.02 for +2%")
        far = np.abs(np.log(np.median(values, axis=0))) > np.log(4)
        for j in np.flatnonzero(far & (len(values) > 2))[:1]:
            raise ValueError(f"returns of {names[j]!r} are far from 1; expected gross returns, 1.02 for +2%")
        if dates is None and hasattr(index := getattr(returns, "index", None), "strftime"):
            dates = index.strftime("%Y-%m-%d")  # type: ignore[union-attr]
        if dates is not None:
            dates = np.array(dates, dtype="datetime64[D]")
            if dates.shape != values.shape[:1] or not (dates[1:] > dates[:-1]).all():
                raise ValueError(f"dates must be {len(values)} increasing dates, one for each row of returns")
        values.flags.writeable = False
        start = None if start is None else np.datetime64(start, "D")
        vars(self).update(returns=values, names=names, dates=dates, start=start)

    def __repr__(self) -> str:
        span = "" if self.dates is None else f", {self.dates[0]} to {self.dates[-1]}"
        return f"History({len(self.returns)} periods of {len(self.names)} assets{span})"

    def split(self, holdout: float = 0.25) -> tuple[History, History]:
        """The earlier part, and the last `holdout` share of the periods."""
        if not 0 < holdout < 1:
            raise ValueError(f"holdout must be a share between 0 and 1, not {holdout}")
        cut = len(self.returns) - round(holdout * len(self.returns))
        if min(cut, len(self.returns) - cut) < MIN_PERIODS:
            raise ValueError(
                f"holdout={holdout} splits the history into {cut} and {len(self.returns) - cut} periods; "
                f"each part needs at least {MIN_PERIODS}"
            )
        early, late = (None, None) if self.dates is None else (self.dates[:cut], self.dates[cut:])
        return (
            History(self.returns[:cut], self.names, early, self.start),
            History(self.returns[cut:], self.names, late),
        )

    def bootstrap(
        self,
        steps: int,
        *,
        paths: int = 100_000,
        block: float | None = None,
        every: int = 1,
        holdout: float = 0.25,
        cash: float = 1.0,
        seed: int = 0,
    ) -> Scenarios:
        """Scenarios by the stationary block bootstrap, tested on the latest part of the history.

        A path starts at a random period. It moves on to the next period with probability 1 - 1 / `block`,
        wrapping round at the end, and otherwise jumps to a random one. All assets move together.
        Resampling shows no event that the history lacks, and more paths add no information about the future.

        :param steps: rebalancing dates on each path.
        :param paths: paths for training and calibration. The test has half as many.
        :param block: mean length of a block, in periods; by default the cube root of those trained on.
            With 1 the steps are independent, and `solve` takes its fast route.
        :param every: periods compounded into one step: 21 turns daily returns into monthly steps.
        :param holdout: share of the history, at its end, that only the test paths see. With 0 the test paths
            are further draws from the periods trained on.
        :param cash: gross return of cash per step.
        :param seed: seed of the draws.

        >>> history = History(1 + 0.03 * np.random.default_rng(0).standard_normal((120, 2)))
        >>> history.bootstrap(12, paths=20_000).returns.shape
        (20000, 12, 2)
        """
        for name, count in {"steps": steps, "paths": paths, "every": every}.items():
            checks.whole(name, count)
        size = paths * steps * max(len(self.names), every / 10)
        check_size("bootstrap", int(size), MAX_CELLS, "values (paths x steps x assets)")
        early, late = self.split(holdout) if holdout else (self, None)
        block = round(len(early.returns) ** (1 / 3)) if block is None else block
        if not 1 <= block <= len(early.returns):
            raise ValueError(f"block must lie between 1 and the {len(early.returns)} periods, not {block}")
        train, test = np.random.default_rng(checks.whole("seed", seed, least=0)).spawn(2)
        return Scenarios(
            resample(early.returns, paths, steps, every, block, train),
            cash=cash,
            names=self.names,
            independent=block == 1,
            test=late and resample(late.returns, max(paths // 2, 1), steps, every, block, test),
        )


def resample(
    returns: NDArray[np.float64], paths: int, steps: int, every: int, block: float, rng: np.random.Generator
) -> NDArray[np.float64]:
    """Stationary bootstrap of the rows of `returns`, shape (paths, steps, assets)."""
    periods = len(returns)
    out = np.ones((paths, steps, returns.shape[1]))
    row = rng.integers(periods, size=paths)
    for period in range(steps * every):
        out[:, period // every] *= returns[row]
        row = np.where(rng.random(paths) < 1 / block, rng.integers(periods, size=paths), (row + 1) % periods)
    return out


def read_history(
    path: str | os.PathLike[str],
    kind: str,
    *,
    assets: Sequence[str] | None = None,
    date: str | None = None,
    date_order: str | None = None,
    percent: bool | None = None,
    allow_gaps: bool = False,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> History:
    """Read a CSV, TSV or xlsx file that has one row per date and one column per asset.

    Whatever could be read in two ways raises a ValueError that names the row, the column and the option
    that settles it.

    :param path: the file.
    :param kind: "prices", or "returns" for simple returns (0.02 or 2% for +2%).
    :param assets: the columns to keep; by default every column of numbers.
    :param date: the name of the date column, where it cannot be recognised.
    :param date_order: "dmy", "mdy" or "ymd", for dates such as 01/02/2024.
    :param percent: whether returns without a % sign are percentages.
    :param allow_gaps: accept missing dates, and count each row as one period.
    :param decimal: the decimal mark, "." or ",", for numbers such as 1,234.
    :param encoding: the encoding of a text file that is neither Unicode nor cp1252.
    :param sheet: the sheet of a workbook that has several tables.

    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = pathlib.Path(folder, "fund.csv")
    ...     _ = file.write_text("Day;Fund\\n29.02.2024;1.020,0\\n31.01.2024;1.000,0\\n")
    ...     read_history(file, kind="prices").returns
    array([[1.02]])
    """
    if kind not in ("prices", "returns"):
        raise ValueError(f"kind must be 'prices' or 'returns', not {kind!r}")
    if date_order not in (None, "dmy", "mdy", "ymd"):
        raise ValueError(f"date_order must be 'dmy', 'mdy' or 'ymd', not {date_order!r}")
    table = read_table(path, decimal=decimal, encoding=encoding, sheet=sheet, max_bytes=MAX_BYTES)
    if len(table.rows) < 2:
        raise ValueError(f"{table.source}: a history needs at least two rows, found {len(table.rows)}")
    when = _date_column(table) if date is None else table.column(date)
    dates = _dates(table, when, date_order)
    order = np.argsort(dates, kind="stable")
    spacing = _spacing(table, when, dates, order, allow_gaps)
    assets = [assets] if isinstance(assets, str) else assets
    columns = [table.column(name) for name in assets] if assets else table.others(when)
    names = [table.header[j] for j in columns]
    if kind == "prices":
        prices = np.column_stack([read_prices(table, j) for j in columns])[order]
        return History(prices[1:] / prices[:-1], names, dates[order][1:], dates[order][0])
    returns = np.column_stack([read_returns(table, j, percent, spacing) for j in columns])
    if percent is None and len(returns) >= 24 and returns.min() > 0 and returns.std(axis=0).max() > 1e-3:
        raise table.error(0, columns[0], f"no value in the file is negative: {_PRICES}")
    return History(1 + returns[order], names, dates[order])


_PRICES = (
    f"these look like prices, gross returns or percentages; pass {option('kind', 'prices')} for prices, "
    f"{option('percent', True)} for percentages, or {option('percent', False)} if 1 does mean +100%"
)


def read_prices(table: Table, column: int) -> NDArray[np.float64]:
    values, marked = table.numbers(column)
    for i in np.flatnonzero((values <= 0) | marked)[:1]:
        hint = f"; for returns, pass {option('kind', 'returns')}" if marked or values.min() < 0 else ""
        raise table.error(i, column, f"expected a price above zero, found {table.shown(i, column)}{hint}")
    return values


def read_returns(table: Table, column: int, percent: bool | None, days: float) -> NDArray[np.float64]:
    """A column of simple returns over periods of about `days`, as fractions."""
    values, marked = table.numbers(column)
    for i in np.flatnonzero(np.isin(values, (-99.99, -999)))[:1]:
        raise table.error(i, column, f"{table.shown(i, column)} is a mark for a missing value")
    if percent is None and re.search(r"[(\[ ]%[)\]]?$", table.header[column]):
        percent = True
    if percent and not marked:
        values = values / 100
    # The usual move of an asset with a volatility of about 150% a year.
    large = np.median(np.abs(values)) > min(np.sqrt(days / 365), 0.5)
    if large and values.min() > 0 and not marked and percent is not False:
        raise table.error(0, column, f"found {table.shown(0, column)}: {_PRICES}")
    if (large or values.min() < -1) and not marked and percent is None:
        i = int(values.argmin() if values.min() < -1 else np.abs(values).argmax())
        fix = f"pass {option('percent', True)} if so, or else {option('percent', False)}"
        raise table.error(i, column, f"found {table.shown(i, column)}: these look like percentages; {fix}")
    for i in np.flatnonzero(values <= -1)[:1]:
        raise table.error(i, column, f"expected a return above -100%, found {table.shown(i, column)}")
    return values


def _date_column(table: Table) -> int:
    found = [j for j, cells in enumerate(table.columns) if any(map(is_date, cells[:3]))]
    if not found:
        # Dates written as bare numbers (202401, 45322) pass only in the first column or under a telling name.
        named = re.compile(r"dat|day|month|year|period|time|jour|mois|fecha")
        for j, cells in enumerate(table.columns):
            numbers = [str(cell).strip().removesuffix(".0") for cell in cells[:50]]
            steady = numbers in (sorted(numbers), sorted(numbers, reverse=True))
            if all(re.fullmatch(r"\d{4,8}", text) for text in numbers) and (
                named.search(fold(table.header[j])) or (j == 0 and steady)
            ):
                found.append(j)
    if len(found) != 1:
        problem = f"dates in each of {[table.header[j] for j in found]}" if found else "no column of dates"
        hint = option("date", table.header[found[0] if found else 0])
        raise ValueError(f"{table.source}: found {problem}; name the one to use, as in {hint}")
    return found[0]


def _dates(table: Table, column: int, order: str | None) -> NDArray[np.datetime64]:
    """The dates under the one spelling that fits the whole column."""
    texts = [date_text(cell) for cell in table.columns[column]]
    readings, reached, centuries = [], 0, False
    for spelling, spelt_order in SPELLINGS.items():
        if order and spelt_order not in ("", order):
            continue
        days = []
        for text in texts:
            if (found := day(text, spelling)) is None:
                break
            days.append(found)
        reached = max(reached, len(days))
        if len(days) == len(texts) and days not in readings:
            # Two-digit years are believed only if they leave the rows in order.
            if "%y" not in spelling or days in (sorted(days), sorted(days, reverse=True)):
                readings.append(days)
            else:
                centuries = True
    if len(readings) > 1:
        i, (one, other) = next((i, d) for i, d in enumerate(zip(*readings[:2], strict=True)) if d[0] != d[1])
        fix = f"pass {option('date_order', 'dmy')} for day first, or 'mdy' or 'ymd'"
        raise table.error(i, column, f"{table.shown(i, column)} may be {one} or {other}; {fix}")
    if centuries and not readings:
        raise table.error(0, column, "two-digit years put the rows out of order; write the years in full")
    if not readings:
        like = f"like {table.shown(0, column)}" if reached else "such as 2024-01-31"
        raise table.error(reached, column, f"expected a date {like}, found {table.shown(reached, column)}")
    return np.array(readings[0], dtype="datetime64[D]")


def _spacing(table: Table, column: int, dates: NDArray[Any], order: NDArray[np.intp], gaps: bool) -> float:
    """The usual number of days between rows, once duplicates and missing dates are ruled out."""
    days = np.diff(dates[order]).astype(int)
    for k in np.flatnonzero(days == 0)[:1]:
        message = f"duplicate date {dates[order[k]]}, already in row {table.rows[order[k]]}"
        raise table.error(order[k + 1], column, message)
    usual = float(np.median(days))
    longest = 14 if usual < 5 else 1.75 * usual  # exchanges close for up to two weeks
    for k in np.flatnonzero((days > longest) & (not gaps))[:1]:
        message = f"a gap of {days[k]} days after {dates[order[k]]}, where {usual:g} is usual"
        raise table.error(order[k + 1], column, f"{message}; fill it, or pass {option('allow_gaps', True)}")
    return usual
