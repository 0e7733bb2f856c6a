"""A gradient estimated from a few of the paths, for both networks.

A path in the tail weighs about a hundred times more in the loss than any other. So the forward pass keeps no
graph, and the backward pass rolls again the heavy paths and a reweighted share of the rest.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

THINNING = 20  # at most: one light path in so many is kept
LIGHT_PATHS = 400  # kept at least


def thinned(roll: Callable[[Any], Tensor], paths: Any, module: torch.nn.Module) -> Tensor:
    """`roll(paths)`, with a thinned gradient in the parameters of `module`. An index array selects paths."""
    stride = min(len(paths) // LIGHT_PATHS, THINNING)
    if stride < 2 or not torch.is_grad_enabled():
        return roll(paths)
    return _Thinned.apply(roll, paths, stride, *module.parameters())


class _Thinned(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any, roll: Callable[[Any], Tensor], paths: Any, stride: int, *parameters: Tensor
    ) -> Tensor:
        ctx.work = roll, paths, stride, parameters
        return roll(paths)

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor | None, ...]:
        (roll, paths, stride, parameters), (gradient,) = ctx.work, gradients
        sizes = gradient.abs().sum(0).cpu().numpy()
        weights = np.zeros_like(sizes)
        weights[::stride] = stride
        weights[sizes > 3 * np.median(sizes[::stride])] = 1
        kept = np.flatnonzero(weights)
        with torch.enable_grad():
            totals = roll(paths[kept])
        slopes = gradient[:, kept] * gradient.new_tensor(weights[kept])
        return None, None, None, *torch.autograd.grad(totals, parameters, slopes)
