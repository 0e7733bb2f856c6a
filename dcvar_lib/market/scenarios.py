"""A market given by paths of returns, from any simulator."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dcvar_lib import checks
from dcvar_lib.checks import Array


@dataclass(frozen=True, eq=False, repr=False)
class Scenarios:
    """Equally likely paths of gross returns.

    :func:`solve` splits them at random, the same way for every seed: half to train, a quarter to
    calibrate and a quarter to test.

    >>> import numpy as np
    >>> returns = np.exp(np.random.default_rng(0).normal(0.005, 0.04, size=(1000, 12, 3)))
    >>> Scenarios(returns, cash=1.001)
    <Scenarios: 1,000 paths, 12 steps, 3 assets>
    """

    returns: Any
    """Gross returns (1.02 is a gain of 2%), shape (paths, steps, assets)."""
    cash: float = 1.0
    """The gross return on cash over one step."""
    names: Sequence[str] | None = None
    """A name for each asset."""
    independent: bool = False
    """Declare that each step's returns are independent of the past, which allows the tuned route."""
    test: Any = None
    """Held-out paths to test on, shaped like `returns`; training then takes three quarters of `returns`."""

    def __post_init__(self) -> None:
        returns = _gross("returns", self.returns)
        test = None if self.test is None else _gross("test", self.test)
        if test is not None and test.shape[1:] != returns.shape[1:]:
            raise ValueError(f"test has (steps, assets) = {test.shape[1:]}; expected {returns.shape[1:]}")
        cash = checks.number("cash", self.cash)
        if cash < 0.5:
            raise ValueError(f"cash must be a gross return per step, such as 1.001 for 0.1%, got {cash:g}")
        if not isinstance(self.independent, bool | np.bool_):
            raise ValueError(f"independent must be True or False, got {self.independent!r}")
        names = checks.names(self.names, returns.shape[2])
        checks.settle(
            self, returns=returns, test=test, cash=cash, names=names, independent=bool(self.independent)
        )

    @property
    def steps(self) -> int:
        """The number of rebalancing dates."""
        return self.returns.shape[1]

    @property
    def assets(self) -> int:
        """The number of risky assets."""
        return self.returns.shape[2]

    def __repr__(self) -> str:
        return f"<Scenarios: {len(self.returns):,} paths, {self.steps} steps, {self.assets} assets>"


def _gross(name: str, values: Any) -> Array:
    returns = checks.array(f"{name} (paths, steps, assets)" if np.ndim(values) != 3 else name, values, 3)
    checks.reject(name, returns, returns <= 0, "a gross return above zero, such as 0.98 for a loss of 2%")
    typical = np.median(returns[:1000], axis=(0, 1))
    odd = (typical < 0.2) | (typical > 5)
    checks.reject(
        f"{name}: the median of asset ", typical, odd, "gross returns near 1, not prices or net returns"
    )
    return returns
