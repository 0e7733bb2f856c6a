"""Compiled wealth roll-outs and their derivatives. Wealth starts at 1 and stops at ruin.

`rows[n]` is the row of the output that takes wealth after n steps, or -1. Each call works on the blocks
`first` to `last`, so that threads can share a batch.
"""

import numba
import numpy as np

from dcvar_lib.checks import Array
from dcvar_lib.market.paths import BLOCK
from dcvar_lib.market.simd import LANES, add4, dot4

# Reordering and fusing are allowed; assuming that there is no NaN is not, as training checks for it.
kernel = numba.njit(
    cache=True, nogil=True, error_model="numpy", fastmath={"contract", "reassoc", "arcp", "nsz"}
)
f32 = np.float32
SHARE, STAKE, CARRY = range(3)  # what the tape holds of each path and step


@kernel
def table_forward(  # fmt: skip
    table: Array, centres: Array, spread: float, rate: float, excess: Array, starts: Array, rows: Array,
    totals: Array, knots: Array, tape: Array, first: int, last: int,
) -> None:  # fmt: skip
    """Roll wealth through weights interpolated in `table` (steps, knots, assets), and record the tape.

    Knots are evenly spaced in x / sqrt(1 + x²), where x = (wealth - centre) / spread. A tape of a single
    block is scratch space. Each step is three loops, so that the first and last vectorise over paths.
    """
    steps, size, width = table.shape
    weights, returns = table.ravel(), excess.ravel()
    half, top, cash = f32((size - 1) / 2), f32(size - 1.001), f32(rate)
    wealth, below, above = np.empty(BLOCK, f32), np.empty(BLOCK, f32), np.empty(BLOCK, f32)
    for block in range(first, last):
        count = min(BLOCK, totals.shape[1] - block * BLOCK)
        wealth[:] = 1
        for n in range(steps):
            slot = block % len(tape)
            knot, share = knots[slot, n], tape[slot, n, SHARE]
            stake, carry = tape[slot, n, STAKE], tape[slot, n, CARRY]
            centre, zoom = f32(centres[n]), f32(1 / spread)
            for j in range(count):
                x = (wealth[j] - centre) * zoom
                shrink = f32(1) / np.sqrt(f32(1) + x * x)
                place = half + half * x * shrink
                place = min(place, top) if place > 0 else f32(0)  # also keeps a NaN from becoming an index
                whole = np.int32(place)
                knot[j], share[j] = whole, place - f32(whole)
                carry[j] = half * zoom * shrink * shrink * shrink
            for lane in range(0, width, LANES):
                base, row = n * size * width + lane, starts[n, block] * width + lane
                for j in range(count):
                    at = base + knot[j] * width
                    low = dot4(weights, at, returns, row + j * width)
                    high = dot4(weights, at + width, returns, row + j * width)
                    below[j], above[j] = (below[j] + low, above[j] + high) if lane else (low, high)
            for j in range(count):
                held = max(wealth[j], f32(0))
                slope = above[j] - below[j]
                growth = cash + below[j] + share[j] * slope
                stake[j] = held
                carry[j] = f32(1) + growth + held * slope * carry[j] if held > 0 else f32(1)
                wealth[j] += held * growth
            if rows[n + 1] >= 0:
                out = totals[rows[n + 1], block * BLOCK :]
                for j in range(count):
                    out[j] = wealth[j]


@kernel
def table_adjoint(  # fmt: skip
    gradient: Array, excess: Array, starts: Array, rows: Array, slopes: Array, knots: Array, tape: Array,
    first: int, last: int,
) -> None:  # fmt: skip
    """Add to `gradient` the derivative of `sum(slopes * totals)` in the table, by running the tape back."""
    steps, size, width = gradient.shape
    sums, returns = gradient.ravel(), excess.ravel()
    adjoint, below, above = np.empty(BLOCK, f32), np.empty(BLOCK, f32), np.empty(BLOCK, f32)
    for block in range(first, last):
        count = min(BLOCK, slopes.shape[1] - block * BLOCK)
        adjoint[:] = 0
        for n in range(steps - 1, -1, -1):
            knot, share = knots[block, n], tape[block, n, SHARE]
            stake, carry = tape[block, n, STAKE], tape[block, n, CARRY]
            if rows[n + 1] >= 0:
                source = slopes[rows[n + 1], block * BLOCK :]
                for j in range(count):
                    adjoint[j] += source[j]
            for j in range(count):
                above[j] = adjoint[j] * stake[j] * share[j]
                below[j] = adjoint[j] * stake[j] - above[j]
                adjoint[j] *= carry[j]
            for lane in range(0, width, LANES):
                base, row = n * size * width + lane, starts[n, block] * width + lane
                for j in range(count):
                    at = base + knot[j] * width
                    add4(sums, at, returns, row + j * width, below[j])
                    add4(sums, at + width, returns, row + j * width, above[j])


@kernel
def static_forward(  # fmt: skip
    weights: Array, rebalance: bool, rate: float, excess: Array, starts: Array, rows: Array, totals: Array,
    jacobian: Array,
) -> None:  # fmt: skip
    """Constant mix if `rebalance`, else buy-and-hold. `jacobian` (dates, 1 + assets, paths) may be empty."""
    assets = len(weights) - 1
    wealth, live, growth = np.empty(BLOCK), np.empty(BLOCK), np.empty(BLOCK)
    step, slopes = np.empty((assets, BLOCK)), np.empty((assets, BLOCK))
    for block in range(starts.shape[1]):
        count = min(BLOCK, totals.shape[1] - block * BLOCK)
        wealth[:], slopes[:] = 1, 0
        for n in range(len(starts)):
            window = excess[starts[n, block] :]
            for j in range(count):
                live[j], growth[j] = wealth[j] > 0, rate
            for a in range(assets):
                for j in range(count):
                    step[a, j] = window[j, a]
            if rebalance:
                for a in range(assets):
                    for j in range(count):
                        growth[j] += weights[a + 1] * step[a, j]
                for a in range(assets if len(jacobian) else 0):
                    for j in range(count):
                        slopes[a, j] += live[j] * (slopes[a, j] * growth[j] + wealth[j] * step[a, j])
                for j in range(count):
                    wealth[j] += live[j] * wealth[j] * growth[j]
            else:
                # An asset's slope is its price less that of cash, so wealth is cash plus weights @ slopes.
                bank = (1 + rate) ** n
                for j in range(count):
                    wealth[j] += live[j] * bank * rate
                for a in range(assets):
                    for j in range(count):
                        gain = live[j] * (slopes[a, j] * rate + (slopes[a, j] + bank) * step[a, j])
                        slopes[a, j] += gain
                        wealth[j] += weights[a + 1] * gain
            row, offset = rows[n + 1], block * BLOCK
            if row >= 0:
                for j in range(count):
                    totals[row, offset + j] = wealth[j]
                for a in range(assets if len(jacobian) else 0):
                    for j in range(count):
                        jacobian[row, a + 1, offset + j] = slopes[a, j]
