"""Reading a simulator's output: .npz archives and long tables."""

from __future__ import annotations

import os
import zipfile
import zlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dcvar_lib.io.history import read_prices, read_returns
from dcvar_lib.io.table import MAX_CELLS, Table, check_size, option, read_table
from dcvar_lib.market.scenarios import Scenarios

PATH = ("path", "scenario", "simulation", "sim", "trial", "path id", "scenario id")


def read_scenarios(
    path: str | os.PathLike[str],
    kind: str = "gross",
    *,
    cash: float | None = None,
    independent: bool = False,
    percent: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Scenarios:
    """Read simulated paths from an .npz archive or a long table (CSV, TSV or xlsx).

    An archive holds gross `returns` of shape (paths, steps, assets), and may hold `names`, `cash` and
    `test`. A table has the columns `path` and `step`, then either one column per asset, or `asset` and one
    column of values. Its rows may come in any order.

    :param path: the file.
    :param kind: what a table holds: "gross" returns (1.02), simple "returns" (0.02 or 2%), or "prices",
        where each path's first step is its starting price.
    :param cash: gross return of cash per step; by default the archive's, or 1.
    :param independent: whether the steps are independent; see `Scenarios`.
    :param percent: as in `read_history`, like `decimal`, `encoding` and `sheet`.

    >>> import pathlib, tempfile
    >>> returns = np.random.default_rng(0).lognormal(0.01, 0.05, (1000, 4, 2))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     np.savez(pathlib.Path(folder, "paths.npz"), returns=returns, names=["equity", "bonds"])
    ...     read_scenarios(pathlib.Path(folder, "paths.npz")).returns.shape
    (1000, 4, 2)
    """
    fields = read_paths(path, kind, percent=percent, decimal=decimal, encoding=encoding, sheet=sheet)
    if cash is not None:
        fields["cash"] = cash
    try:
        return Scenarios(**fields, independent=independent)
    except ValueError as error:
        raise ValueError(f"{os.fspath(path)}: {error}") from None


def read_paths(
    path: str | os.PathLike[str], kind: str, *, percent: bool | None = None, **options: Any
) -> dict[str, Any]:
    """The arguments of `Scenarios` that a file holds."""
    if kind not in ("gross", "returns", "prices"):
        raise ValueError(f"kind must be 'gross', 'returns' or 'prices', not {kind!r}")
    if os.fspath(path).lower().endswith(".npz"):
        if kind != "gross":
            raise ValueError(f"{os.fspath(path)}: an archive holds gross returns, so kind must be 'gross'")
        return _archive(os.fspath(path))
    table = read_table(path, long=True, **options)
    keys = [table.column(*PATH), table.column("step", "period", "time", "t", "month", "year")]
    asset = table.find("asset", "ticker", "name")
    columns, rows, labels = table.long(keys, asset, counts=keys[1:])
    for index in np.argwhere(rows < 0)[:1]:
        raise table.gap(keys if asset is None else [*keys, asset], labels, index)
    values = np.column_stack([_values(table, j, kind, percent) for j in columns])
    values = values[rows].reshape(*rows.shape[:2], -1)
    names = list(map(str, labels[-1]))
    return {"returns": values[:, 1:] / values[:, :-1] if kind == "prices" else values, "names": names}


def _values(table: Table, column: int, kind: str, percent: bool | None) -> NDArray[np.float64]:
    if kind == "prices":
        return read_prices(table, column)
    if kind == "returns":
        return 1 + read_returns(table, column, percent, days=365)
    values = table.numbers(column)[0]
    fix = f"for other values pass {option('kind', 'returns')} or 'prices'"
    wrong = values <= 0 if 0.25 < np.median(values) < 4 else (values <= 0.25) | (values >= 4)
    for i in np.flatnonzero(wrong)[:1]:
        raise table.error(
            i, column, f"expected a gross return such as 1.02, found {table.shown(i, column)}; {fix}"
        )
    return values


def _archive(source: str) -> dict[str, Any]:
    fields = {}
    try:
        with zipfile.ZipFile(source) as archive:
            members = {name.removesuffix(".npy"): name for name in archive.namelist()}
            if list(members) == ["arr_0"]:  # np.savez(file, returns)
                members = {"returns": members["arr_0"]}
            if "returns" not in members:
                raise ValueError(f"expected an array named 'returns', found {list(members)[:10]}")
            for key in members.keys() & {"returns", "test", "names", "cash"}:
                with archive.open(members[key]) as file:
                    # The header gives the size, so an array that is too large is never allocated.
                    old = np.lib.format.read_magic(file) == (1, 0)
                    read = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
                    shape, _, dtype = read(file)
                    if dtype.kind not in ("US" if key == "names" else "fiu"):
                        wanted = (
                            "text: save it as np.array(names, dtype=str)" if key == "names" else "numbers"
                        )
                        raise ValueError(f"{key!r} has type {dtype}, expected {wanted}")
                    size = int(np.prod(shape, dtype=object)) * max(dtype.itemsize // 8, 1)
                    check_size(repr(key), size, MAX_CELLS, "values")
                    file.seek(0)
                    fields[key] = np.lib.format.read_array(file, allow_pickle=False)
    except (zipfile.BadZipFile, zlib.error, EOFError) as error:
        raise ValueError(f"{source}: not a complete .npz archive ({error})") from None
    except ValueError as error:
        raise ValueError(f"{source}: {error}") from None
    if "names" in fields:
        fields["names"] = fields["names"].astype(str).ravel().tolist()
    if "cash" in fields:
        fields["cash"] = fields["cash"].tolist()
    return fields
