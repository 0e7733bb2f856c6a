"""VaR, CVaR and DCVaR of a sample of losses, with their sensitivities and standard errors."""

import math
import sys
from typing import Any

import numpy as np

from dcvar_lib import checks
from dcvar_lib.checks import Array


def var(losses: Any, kappa: float) -> Any:
    r"""Value-at-Risk: the smallest :math:`M` with :math:`P(\text{loss} \le M) \ge \kappa`.

    `losses` holds equally likely values, shape (paths,). An array-like gives a float; a torch tensor
    gives a tensor that can be differentiated.

    >>> var([0, 1, 2, 3, 4], 0.75)
    3.0
    """
    return _split_tail(_sample(losses), kappa)[0]


def cvar(losses: Any, kappa: float) -> Any:
    r"""Conditional Value-at-Risk: the mean of the worst share :math:`1 - \kappa` of the losses.

    It equals :math:`\mathrm{VaR} + E[(\text{loss} - \mathrm{VaR})_+] / (1 - \kappa)`, so the observation on
    the edge of the tail counts for its exact fraction. Arguments are those of :func:`var`.

    >>> cvar([0, 1, 2, 3, 4], 0.75)
    3.8
    """
    edge, excess = _split_tail(_sample(losses), kappa)
    return edge + excess


def dcvar(losses: Any, kappa: float) -> Any:
    r"""Deviation CVaR: :math:`\mathrm{CVaR}(\text{loss}) - E[\text{loss}]`.

    Arguments are those of :func:`var`.

    >>> dcvar([0, 1, 2, 3, 4], 0.75)
    1.8
    """
    losses = _sample(losses)
    edge, excess = _split_tail(losses - losses.mean(), kappa)
    return edge + excess


def auxiliary(rewards: Any, eta: Any, kappa: float) -> Any:
    """The paper's g(α, η), for an array or tensor of rewards U(Y). Its minimum over η is DCVaR(-rewards)."""
    return eta + (-rewards - eta).clip(min=0).mean() / (1 - checks.level(kappa)) + rewards.mean()


def tail(losses: Array, kappa: float, probabilities: Array | None = None) -> tuple[float, Array]:
    """VaR, and the weights of the paths in CVaR: CVaR = weights @ losses, so they are also its gradient."""
    if probabilities is None:
        weights = np.zeros(len(losses))
        size, whole = _tail_size(len(losses), kappa)
        order = np.argpartition(losses, -whole - 1)[: -whole - 2 : -1]
        weights[order[:whole]] = 1 / size
    else:
        # A histogram finds the bin where the tail ends, and only that bin is sorted.
        shares, top = probabilities / (1 - kappa), losses.max()
        bins = np.fmin((top - losses) * (1024 / (top - losses.min() + 1e-300)), 1024).astype(np.intp)
        edge = min(np.searchsorted(np.bincount(bins, shares).cumsum(), 1 + 1e-12), bins.max())
        weights = shares * (bins < edge)
        order = np.flatnonzero(bins == edge)
        order = order[np.argsort(-losses[order])]
        whole = min(int(np.searchsorted(shares[order].cumsum(), 1 + 1e-12 - weights.sum())), len(order) - 1)
        weights[order[:whole]] = shares[order[:whole]]
    weights[order[whole]] = max(1 - weights.sum(), 0.0)
    return float(losses[order[whole]]), weights


def mean(values: Array, probabilities: Array | None = None) -> float:
    return float(values.mean() if probabilities is None else probabilities @ values)


def influence(losses: Array, kappa: float, probabilities: Array | None = None) -> Array:
    """Each path's first-order contribution to CVaR. Subtract the losses for that of DCVaR."""
    return np.maximum(losses - tail(losses, kappa, probabilities)[0], 0) / (1 - kappa)


def standard_error(contributions: Array, probabilities: Array | None = None) -> float:
    """Standard error of a mean, or of any statistic from its paths' first-order contributions."""
    centred = contributions - mean(contributions, probabilities)
    return float(np.linalg.norm(centred / len(centred) if probabilities is None else centred * probabilities))


def _sample(losses: Any) -> Any:
    torch = sys.modules.get("torch")  # a tensor can only come from a caller who has imported it
    if torch is None or not isinstance(losses, torch.Tensor):
        return checks.array("losses", losses, ndim=1)
    if losses.ndim != 1 or not len(losses) or not losses.isfinite().all():
        checks.array("losses", losses.detach().cpu().double().numpy(), ndim=1)
    return losses if losses.is_floating_point() else losses.double()


def _tail_size(paths: int, kappa: float) -> tuple[float, int]:
    """The number of observations in the tail, and how many of them lie in it whole."""
    size = (1 - checks.level(kappa)) * paths
    if round(size) and abs(size - round(size)) < 4 * paths * sys.float_info.epsilon:
        size = round(size)  # (1 - 0.99) * 5000 is 50.00000000000004 in floating point
    return size, min(math.floor(size), paths - 1)


def _split_tail(losses: Any, kappa: float) -> tuple[Any, Any]:
    """VaR, and what CVaR adds to it."""
    size, whole = _tail_size(len(losses), kappa)
    if isinstance(losses, np.ndarray):
        worst = np.partition(losses, -whole - 1)[-whole - 1 :]
        return float(worst[0]), float((worst - worst[0]).sum() / size)
    worst = losses.topk(whole + 1).values
    return worst[-1], (worst[:-1] - worst[-1]).sum() / size
