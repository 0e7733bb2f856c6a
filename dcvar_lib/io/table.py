"""The one reader of tables: CSV, TSV and xlsx, as people save them."""

from __future__ import annotations

import codecs
import csv
import math
import os
import re
import unicodedata
import warnings
import zipfile
import zlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dcvar_lib.io.cells import Percent, is_date, is_number, is_value, number

MAX_BYTES = 2_000_000_000
MAX_WORKBOOK_BYTES = 200_000_000  # unpacked
MAX_COLUMNS = 2_000
MAX_CELLS = 200_000_000
HEAD = 100  # rows in which the separator and the header are looked for


def option(name: str, value: object) -> str:
    """How to give an option, in Python and on the command line."""
    flag = name.replace("_", "-")
    words = f"--{flag} {value}" if not isinstance(value, bool) else f"--{flag}" if value else f"--no-{flag}"
    return f"{name}={value!r} ({words})"


def fold(name: object) -> str:
    """A name as it is compared: without letter case, stray spaces or underscores."""
    return tidy(str(name).replace("_", " ")).casefold()


def tidy(name: object) -> str:
    return " ".join(unicodedata.normalize("NFC", str(name)).split())


def blank(cell: object) -> bool:
    return cell is None or cell != cell or (isinstance(cell, str) and not cell.strip())


@dataclass(frozen=True)
class Table:
    """The cells under a header, with the row numbers that a spreadsheet would show."""

    source: str
    header: list[str]
    rows: NDArray[np.int64]
    columns: list[NDArray[Any]]
    decimal: str

    def error(self, row: int, column: int, message: str) -> ValueError:
        name = repr(self.header[column]) if self.header[column] else column + 1
        return ValueError(f"{self.source}, row {self.rows[row]}, column {name}: {message}")

    def shown(self, row: int, column: int) -> str:
        cell = self.columns[column][row]
        return "an empty cell" if blank(cell) else repr(str(cell).strip()[:40])

    def find(self, *names: str) -> int | None:
        """The column under the first of `names` that the header has."""
        for name in names:
            found = [j for j, title in enumerate(self.header) if fold(title) == fold(name)]
            if len(found) > 1:
                raise ValueError(
                    f"{self.source}: columns {found[0] + 1} and {found[1] + 1} are both {name!r}"
                )
            if found:
                return found[0]
        return None

    def column(self, *names: str) -> int:
        found = self.find(*names)
        if found is None:
            raise ValueError(f"{self.source}: no column {names[0]!r} among {self.header[:20]}")
        return found

    def others(self, *taken: int | None) -> list[int]:
        """The remaining columns of numbers. Row counters and columns of remarks are left out."""
        found = []
        for j, cells in enumerate(self.columns):
            if j in taken:
                continue
            filled = (i for i, cell in enumerate(cells) if not blank(cell))
            if not self.header[j]:
                first = next(filled, None)
                if first is not None and not (np.diff([number(cell, ".") for cell in cells]) == 1).all():
                    raise self.error(first, j, f"found {self.shown(first, j)} in a column that has no name")
            elif (head := [cells[i] for i in islice(filled, HEAD)]) and not any(
                is_value(cell) or re.match(r"\W*\d", str(cell)) for cell in head
            ):
                warnings.warn(f"{self.source}: column {self.header[j]!r} is text, left out", stacklevel=2)
            else:
                found.append(self.column(self.header[j]))
        if not found:
            raise ValueError(f"{self.source}: no column of values among {self.header[:20]}")
        return found

    def numbers(self, column: int) -> tuple[NDArray[np.float64], bool]:
        """A column's finite numbers, and whether they were written as percentages."""
        cells, marked = self.columns[column], np.zeros(len(self.rows), dtype=bool)
        if cells.dtype.kind in "fiu":
            values = cells.astype(float)
        else:
            parsed = [number(cell, self.decimal) for cell in cells]
            values, marked = np.array(parsed), np.array([isinstance(value, Percent) for value in parsed])
        for i in np.flatnonzero(~np.isfinite(values))[:1]:
            hint = (
                f" with the decimal mark {self.decimal!r}"
                if is_number(cells[i]) and np.isnan(values[i])
                else ""
            )
            raise self.error(i, column, f"expected a number{hint}, found {self.shown(i, column)}")
        if marked.any():
            for i in np.flatnonzero(~marked & (values != 0))[:1]:
                raise self.error(i, column, f"{self.shown(i, column)} has no % sign, unlike other rows")
        return values, bool(marked.any())

    def labels(self, column: int, *, count: bool = False) -> tuple[NDArray[np.intp], list[Any]]:
        """Each row's index among a column's labels: sorted if they are numbers, else as they first appear.

        With `count`, the labels must be evenly spaced numbers.
        """
        codes, found = pd.factorize(self.numbers(column)[0] if count else self.columns[column])
        empty = [k for k, label in enumerate(found) if blank(label)]
        for i in np.flatnonzero((codes < 0) | np.isin(codes, empty))[:1]:
            raise self.error(i, column, "expected a label, found an empty cell")
        if found.dtype.kind not in "fiu" and not all(map(is_number, found)):
            merged = pd.factorize(np.array([fold(label) for label in found], dtype=object))[0]
            return merged[codes], [tidy(found[k]) for k in np.unique(merged, return_index=True)[1]]
        values = found if found.dtype.kind in "fiu" else [number(label, self.decimal) for label in found]
        values, rank = np.unique(values, return_inverse=True)
        if count and len(values) > 2:
            for k in np.flatnonzero(np.diff(values) > 1.5 * np.diff(values).min())[:1]:
                i = int(np.argmax(rank[codes] == k + 1))
                raise self.error(i, column, f"a gap: no row between {values[k]:g} and {values[k + 1]:g}")
        return rank[codes], [int(value) if value % 1 == 0 else value for value in values.tolist()]

    def grid(self, keys: Sequence[int], counts: Sequence[int]) -> tuple[NDArray[np.intp], list[list[Any]]]:
        """The row for each combination of the `keys` columns' labels (-1 for none), and the labels."""
        codes, labels = zip(*(self.labels(j, count=j in counts) for j in keys), strict=True)
        shape = [len(names) for names in labels]
        if math.prod(shape) > min(100 * len(self.rows), MAX_CELLS):
            sizes = " x ".join(f"{n:,} {self.header[j]}" for n, j in zip(shape, keys, strict=True))
            raise ValueError(f"{self.source}: {len(self.rows):,} rows cannot fill {sizes}")
        place, order = np.asarray(np.ravel_multi_index(codes, shape)), np.arange(len(self.rows))
        grid = np.full(math.prod(shape), -1)
        grid[place] = order
        for i in np.flatnonzero(grid[place] != order)[:1]:
            where = self.where(keys, labels, [code[i] for code in codes])
            raise self.error(int(grid[place][i]), keys[0], f"{where} is already in row {self.rows[i]}")
        return grid.reshape(shape), list(labels)

    def long(
        self, keys: list[int], name: int | None, counts: Sequence[int]
    ) -> tuple[list[int], NDArray[np.intp], list[list[Any]]]:
        """The value columns and `grid` of a table whose series are its other columns, or are named in one.

        The last list of labels names the series.
        """
        values = self.others(*keys, name)
        titles = [self.header[j] for j in values]
        if name is not None and len(values) > 1:
            raise ValueError(
                f"{self.source}: beside {self.header[name]!r}, expected one column, found {titles}"
            )
        rows, labels = self.grid(keys if name is None else [*keys, name], counts)
        return values, rows, [*labels, titles] if name is None else labels

    def gap(self, keys: Sequence[int], labels: Sequence[list[Any]], index: Any) -> ValueError:
        return ValueError(f"{self.source}: a gap: no row for {self.where(keys, labels[: len(keys)], index)}")

    def where(self, keys: Sequence[int], labels: Sequence[list[Any]], index: Any) -> str:
        return ", ".join(f"{self.header[j]} {n[k]!r}" for j, n, k in zip(keys, labels, index, strict=True))


def read_table(
    path: str | os.PathLike[str],
    *,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    long: bool = False,
    max_bytes: int = MAX_BYTES,
) -> Table:
    """Read the table in a file. With `long`, plain numbers are parsed in bulk and their spelling is lost."""
    source = os.fspath(path)
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', not {decimal!r}")
    check_size(source, Path(source).stat().st_size, max_bytes, "bytes")
    with open(source, "rb") as file:
        start = file.read(4096)
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError(f"{source}: an .xls or password-protected workbook; save it as .xlsx or CSV")
    if start.startswith(b"PK\x03\x04"):
        rows = _sheet(source, sheet)
        top = _header(source, rows[:HEAD])
        header, body = rows[top], pd.DataFrame(rows[top + 1 :], dtype=object)
        decimal = decimal or _decimal(source, rows[: 10 * HEAD], top, "")
    else:
        try:
            top, header, body, decimal = _text(source, encoding or _encoding(source, start), decimal, long)
        except (UnicodeError, LookupError, csv.Error) as error:
            hint = option("encoding", "cp1251")
            raise ValueError(
                f"{source}: not readable as text ({error}); name its encoding, as in {hint}"
            ) from None
    names = ["" if blank(cell) else tidy(cell) for cell in header]
    columns = [body[j].to_numpy() if j in body else np.full(len(body), None) for j in range(len(names))]
    columns += [body[j].to_numpy() for j in body.columns[len(names) :]]
    keep = np.ones(len(body), dtype=bool)
    empty = np.arange(len(body))
    for cells in sorted(columns, key=lambda cells: cells.dtype == object):
        empty = empty[
            [blank(cell) for cell in cells[empty]] if cells.dtype == object else pd.isna(cells[empty])
        ]
    keep[empty] = False
    for direction in (1, -1):  # captions and footnotes: a lone piece of text at either end
        for i in np.flatnonzero(keep)[::direction]:
            if is_value(columns[0][i]) or not all(blank(cells[i]) for cells in columns[1:]):
                break
            keep[i] = False
    names += [""] * (len(columns) - len(names))
    return Table(source, names, np.flatnonzero(keep) + top + 2, [cells[keep] for cells in columns], decimal)


def check_size(source: str, size: int, limit: int, unit: str) -> None:
    if size > limit:
        raise ValueError(f"{source}: {size:,} {unit} is over the limit of {limit:,}")


def _encoding(source: str, start: bytes) -> str:
    for mark, name in [(codecs.BOM_UTF32_LE, "utf-32"), (b"\xff\xfe", "utf-16"), (b"\xfe\xff", "utf-16")]:
        if start.startswith(mark):
            return name
    if start.count(0) > len(start) / 4:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    if 0 in start:
        raise ValueError(f"{source}: not a CSV, TSV or xlsx file")
    try:
        with open(source, encoding="utf-8") as file:
            while file.read(1 << 20):
                pass
    except UnicodeDecodeError:
        # Digits are the same in every Windows code page, so a wrong one can only garble names.
        hint = option("encoding", "cp1251")
        if re.search(rb"[\x80-\xff]{3}", start):  # no Western word has three accents in a row
            raise ValueError(f"{source}: neither UTF-8 nor cp1252; name its encoding, as in {hint}") from None
        warnings.warn(f"{source}: not UTF-8, read as cp1252; if names look wrong, try {hint}", stacklevel=2)
        return "cp1252"
    return "utf-8-sig"


def _text(source: str, encoding: str, decimal: str | None, long: bool) -> tuple[int, list[str], Any, str]:
    with open(source, encoding=encoding) as file:
        lines = file.readlines(1 << 20)[: 10 * HEAD]
        lines[:1] = [line.removeprefix("\ufeff") for line in lines[:1]]

        def values(separator: str) -> int:
            rows = csv.reader(lines[:HEAD], delimiter=separator, skipinitialspace=True)
            return sum(is_value(cell) for row in rows for cell in row[:8])

        separator = max("\t;|,", key=values)
        rows = list(csv.reader(lines, delimiter=separator, skipinitialspace=True))
        top = _header(source, rows[:HEAD])
        decimal = decimal or _decimal(source, rows, top, separator)
        width = max(map(len, rows[top:]))
        check_size(source, width, MAX_COLUMNS, "columns")
        file.seek(0)
        check_size(
            source,
            width * sum(s.count("\n") for s in iter(lambda: file.read(1 << 20), "")),
            MAX_CELLS,
            "cells",
        )
        file.seek(0)
        for _ in islice(
            csv.reader(iter(file.readline, ""), delimiter=separator, skipinitialspace=True), top + 1
        ):
            pass
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", pd.errors.DtypeWarning)  # `Table` takes mixed columns
                body = pd.read_csv(
                    file, sep=separator, decimal=decimal, names=range(width), dtype=None if long else object,
                    skipinitialspace=True, skip_blank_lines=False, keep_default_na=False, na_values=[""],
                )  # fmt: skip
        except pd.errors.ParserError as error:
            if found := re.search(r"in line (\d+), saw (\d+)", str(error)):
                row = int(found[1]) + top + 1
                raise ValueError(
                    f"{source}, row {row}: {found[2]} cells, where {width} are expected"
                ) from None
            raise ValueError(
                f"{source}: a quotation mark is never closed, or the file is cut short"
            ) from None
    return top, rows[top], body, decimal


def _sheet(source: str, sheet: str | None) -> list[list[Any]]:
    import openpyxl

    def value(cell: Any) -> Any:
        is_percent = type(cell.value) in (int, float) and "%" in re.sub(r'".*?"|\\.', "", cell.number_format)
        return Percent(cell.value) if is_percent else cell.value

    def rows(page: Any, limit: int) -> list[list[Any]]:
        page.reset_dimensions()  # writers misstate them
        found, cells = [], 0
        for row in islice(page.iter_rows(), limit):
            cells += len(row)
            check_size(source, cells, MAX_WORKBOOK_BYTES // 20, "cells")
            found.append([value(cell) for cell in row])
        return found

    try:
        with open(source, "rb") as file, warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
            unpacked = sum(item.file_size for item in zipfile.ZipFile(file).infolist())
            check_size(source, unpacked, MAX_WORKBOOK_BYTES, "bytes unpacked")
            pages = openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets
            names = [page.title for page in pages]
            if sheet is not None:
                pages = [page for page in pages if fold(page.title) == fold(sheet)]
            elif len(pages) > 1:
                pages = [page for page in pages if page.sheet_state == "visible"]
                pages = [page for page in pages if sum(any(map(is_number, r)) for r in rows(page, HEAD)) > 1]
            if len(pages) != 1:
                raise ValueError(
                    f"{source}: choose one of the sheets {names}, as in {option('sheet', names[0])}"
                )
            return rows(pages[0], 1 << 20)
    except (zipfile.BadZipFile, zlib.error, KeyError, SyntaxError, EOFError, OSError) as error:
        raise ValueError(f"{source}: not a readable xlsx workbook ({error})") from None


def _header(source: str, rows: Sequence[Sequence[Any]]) -> int:
    """Of the rows above the first complete row of values, the one that names the most columns."""
    check_size(source, max(map(len, rows), default=0), MAX_COLUMNS, "columns")
    patterns = [frozenset(j for j, cell in enumerate(row[:20]) if is_value(cell)) for row in rows]
    counts = Counter(filter(None, patterns))
    if not counts:
        raise ValueError(f"{source}: no rows of numbers; expected a header, then one row per observation")
    usual = max(counts, key=lambda pattern: (counts[pattern] * len(pattern), len(pattern)))
    first = next(i for i, pattern in enumerate(patterns) if pattern >= usual)
    width = len(rows[first])

    def merit(i: int) -> tuple[bool, int, int, int]:
        cells = {fold(cell) for cell in rows[i][:width] if not blank(cell)}
        words = sum(not is_value(cell) for cell in cells)
        return words >= len(usual) - 1, len(cells), words, i

    dated = [j for j in usual if is_date(rows[first][j])]
    above = [i for i in range(first) if not all(map(blank, rows[i]))]
    above = [i for i in above if not any(is_date(cell) for j in dated for cell in rows[i][j : j + 1])]
    if not above:
        raise ValueError(f"{source}, row {first + 1}: expected a header that names the columns, found values")
    return max(above, key=merit)


def _decimal(source: str, rows: Sequence[Sequence[Any]], top: int, separator: str) -> str:
    """The decimal mark that most cells need. A file that reads both ways is refused."""
    votes: Counter[str] = Counter()
    doubt = ""
    for i, row in enumerate(rows[top + 1 :], top + 2):
        for j, cell in enumerate(row):
            if isinstance(cell, str) and ("." in cell or "," in cell):
                point, comma = number(cell, "."), number(cell, ",")
                if math.isnan(point) != math.isnan(comma):
                    votes["," if math.isnan(point) else "."] += 1
                elif not math.isnan(point) and not doubt and (separator != "," or "," in cell):
                    name = repr(str(rows[top][j]).strip()) if j < len(rows[top]) else j + 1
                    doubt = (
                        f"{source}, row {i}, column {name}: {cell.strip()!r} may be {point:g} or {comma:g}"
                    )
        if votes.total() > HEAD:
            break
    if doubt and not votes:
        raise ValueError(f"{doubt}; pass {option('decimal', '.')} or {option('decimal', ',')}")
    return max(".,", key=lambda mark: votes[mark])
