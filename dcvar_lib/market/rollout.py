"""The compiled roll-outs as plain functions; that of a weight table is differentiable for torch."""

from functools import cache, reduce
from typing import Any

import numpy as np
import torch
from torch import Tensor

from dcvar_lib.checks import Array
from dcvar_lib.market import kernels
from dcvar_lib.market.paths import BLOCK, Paths, in_threads, padded
from dcvar_lib.training.task import Dates

PARTS = 4  # shares of a batch, each with its own gradient: the sum is the same on any number of threads
WORTH_THREADS = 150_000  # path-steps


def static_wealth(
    weights: Array, rebalance: bool, rate: float, paths: Paths, dates: Dates, linearise: bool = False
) -> tuple[Array, Array]:
    """Wealth at `dates` per unit invested and, if `linearise`, its Jacobian in the weights."""
    totals = np.ones((len(dates), paths.count))
    jacobian = np.zeros((len(dates) * linearise, len(weights), paths.count))
    rows = _rows(len(paths.starts), dates)
    kernels.static_forward(
        np.array(weights), rebalance, rate, paths.excess, paths.starts, rows, totals, jacobian
    )
    return totals, jacobian


def table_wealth(
    table: Tensor, centres: Array, spread: float, rate: float, paths: Paths, dates: Dates, threads: int
) -> Tensor:
    """Wealth at `dates` per unit invested, under risky weights `table` of shape (steps, knots, assets)."""
    if (len(table), table.shape[2]) != (len(paths.starts), paths.assets):
        raise ValueError("the paths do not have the steps and assets of the policy")
    threads = threads if paths.count * len(table) >= WORTH_THREADS else 1
    return _TableWealth.apply(table, centres, spread, rate, paths, _rows(len(table), dates), threads)


class _TableWealth(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any,
        table: Tensor,
        centres: Array,
        spread: float,
        rate: float,
        paths: Paths,
        rows: Array,
        threads: int,
    ) -> Tensor:
        weights = padded(table.detach().numpy())
        model = kernels.to_cells(weights), weights.shape, centres, spread, rate
        steps, blocks = paths.starts.shape
        totals = np.ones((rows.max() + 1, paths.count), np.float32)
        parts = [(blocks * k // PARTS, blocks * (k + 1) // PARTS) for k in range(PARTS)]
        kept = _tape(blocks, steps) if ctx.needs_input_grad[0] else None

        def forward(part: tuple[int, int]) -> None:
            kernels.table_forward(
                *model, paths.excess, paths.starts, rows, totals, kept or _tape(1, steps), *part
            )

        in_threads(forward, parts, threads)
        ctx.saved = (weights.shape, centres, spread), paths, rows, kept, parts, threads
        return torch.from_numpy(totals)

    @staticmethod
    def backward(ctx: Any, slopes: Tensor) -> tuple[Tensor | None, ...]:
        (shape, centres, spread), paths, rows, tape, parts, threads = ctx.saved
        rest = paths.excess, paths.starts, rows, slopes.contiguous().numpy(), tape

        def adjoint(part: tuple[int, int]) -> Array:
            return kernels.table_adjoint(shape, centres, spread, *rest, *part)

        gradient = kernels.to_cells_adjoint(reduce(np.add, in_threads(adjoint, parts, threads)), shape)
        return torch.from_numpy(gradient[..., : paths.assets]), *[None] * 6


def _tape(blocks: int, steps: int) -> kernels.Tape:
    past, carry = np.empty((2, blocks, steps, BLOCK), np.float32)
    return past, carry


@cache
def _rows(steps: int, dates: Dates) -> Array:
    rows = np.full(steps + 1, -1)
    rows[list(dates)] = range(len(dates))
    return rows
