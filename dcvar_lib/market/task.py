"""An allocation problem, made ready for training."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import torch
from scipy.special import ndtri

from dcvar_lib.bounds import budget_box
from dcvar_lib.checks import Array
from dcvar_lib.market import sampling, trading
from dcvar_lib.market.black_scholes import BlackScholes
from dcvar_lib.market.paths import Paths, Pool
from dcvar_lib.market.policy import SLICE, MarketPolicy, PathPolicy, TablePolicy, table_grid
from dcvar_lib.market.rollout import static_wealth
from dcvar_lib.market.scenarios import Scenarios
from dcvar_lib.training.settings import Recipe, Sizes
from dcvar_lib.training.task import NETWORK, Accounts, Batch, Dates, Family, Policy, torch_generator

if TYPE_CHECKING:
    from dcvar_lib.market.allocation import Allocation

BASELINES = {"constant-mix": True, "buy-and-hold": False}  # whether each rebalances
SECTION_5 = Recipe(lifts=(0.0, 0.15, 0.3, 0.45, 0.6, 0.75))
KEEP = 2**28  # returns; a calibration sample up to this size (1 GB) is kept between passes


@dataclass(frozen=True)
class MarketTask:
    problem: "Allocation"
    route: str
    sizes: Sizes
    seed: int
    device: str = "cpu"
    start: Array | None = None  # the constant mix that the task is centred on
    tilted: bool = True  # whether the tuned route samples the tail by importance
    recipe: Recipe = SECTION_5
    _kept: dict[int, list[Batch]] = field(default_factory=dict, repr=False)

    @property
    def fresh(self) -> bool:
        return isinstance(self.problem.market, BlackScholes)

    def families(self) -> dict[str, Family]:
        box = budget_box(self.problem.bounds, self.problem.market.assets)
        return {
            name: Family(
                *box, partial(self._static, rebalance), partial(self._linearised, rebalance), budget=True
            )
            for name, rebalance in BASELINES.items()
        }

    def around(self, decisions: Array) -> "MarketTask":
        # The calibration paths are shared: any tilt gives them valid weights.
        return replace(self, start=decisions)

    def policy(self) -> MarketPolicy:
        kind = TablePolicy if self.route == "tuned" else PathPolicy
        return kind(
            self.problem, self.frame(), self.route, torch_generator(self.seed), self.sizes.layer_norm
        ).to(self.device)

    def frame(self) -> dict[str, torch.Tensor]:
        """Where wealth and prices are expected to be, from the constant mix on some training paths."""
        market, goal, terms = self.problem.market, self.problem._goal(), self.problem._terms
        assert self.start is not None
        paths = next(iter(self.sample("train", min(self.sizes.train_paths, 20_000)))).scenarios
        wealth = static_wealth(self.start, True, terms, paths, tuple(range(market.steps + 1)))[0]
        wealth[0] = 1
        wealth[:-1] += terms.flows[:, None]  # a policy sees wealth after the contribution
        prices = np.concatenate(
            [np.ones((1, paths.count, market.assets)), (paths.dense() + market.cash).cumprod(0)]
        )
        # All in cash gives no scale, so it is taken from a sliver of the assets.
        spread = max(wealth[-1].std(), 1e-4 * prices[-1].std(), 1e-9)
        frame = {
            "start": self.start,
            "reach": max(np.abs(self.start[1:]).mean(), 1e-4),
            "centres": wealth[:-1].mean(axis=1),
            "spread": spread,
        }
        if self.route == "tuned":
            # The grid is finest a little above the VaR of constant mix, where the policy turns sharply.
            depth = 0.8 * max(ndtri(goal.kappa), 0.0)
            frame |= {"centres": frame["centres"] - depth * wealth[:-1].std(axis=1), "spread": 1.5 * spread}
            extra = table_grid(market.steps, goal.dates)
        else:
            # Prices enter small: they add much that a finite sample could overfit, and little to wealth,
            # or nothing if returns are independent.
            damping = 15 if isinstance(market, BlackScholes) or market.independent else 3
            frame |= {
                "price_centres": prices[:-1].mean(axis=1),
                "price_spreads": damping * prices[-1].std(axis=0) + 1e-6,
            }
            if terms.costs.any():  # the best band grows like the cube root of the cost
                frame["bands"] = frame["reach"] * terms.costs ** (1 / 3) / 2
            extra = {}
        return {name: torch.tensor(value, dtype=torch.float32) for name, value in frame.items()} | extra

    def batch(self, paths: int, rng: np.random.Generator) -> Batch:
        if self.fresh or self.route == "tuned":
            return self._pool.draw(paths, rng)
        return Batch(Paths.of(self._training[:, rng.integers(self._training.shape[1], size=paths)]))

    def sample(self, purpose: str, paths: int) -> Iterable[Batch]:
        market = self.problem.market
        if isinstance(market, Scenarios):
            return sampling.stored(market, paths, purpose)
        if purpose != "calibrate":
            return sampling.simulated(market, paths, self.seed, purpose, None)
        chunks = self.tilted_sample(purpose, paths)
        if paths * market.steps * market.assets > KEEP:
            return chunks
        if paths not in self._kept:
            self._kept[paths] = list(chunks)
        return self._kept[paths]

    def accounts(self, policy: Policy, baselines: dict[str, Array], sample: Iterable[Batch]) -> Accounts:
        problem, terms = self.problem, self.problem._terms
        if terms.frictionless and problem.holdings is None:
            return {}
        assert isinstance(policy, MarketPolicy)
        rules = {NETWORK: policy.rule()}
        rules |= {name: trading.static(baselines[name], again, terms) for name, again in BASELINES.items()}
        parts: dict[str, list[dict[str, Array]]] = {name: [] for name in rules}
        for batch in sample:
            for excess in torch.from_numpy(batch.scenarios.dense()).to(self.device).split(SLICE, dim=1):
                for name, decide in rules.items():
                    parts[name].append(trading.accounts(decide, excess, terms, problem._unit))
        return {name: pd.concat(map(pd.DataFrame, each)) for name, each in parts.items()}

    def tilted_sample(self, purpose: str, paths: int) -> Iterable[Batch]:
        assert isinstance(self.problem.market, BlackScholes)
        return sampling.simulated(self.problem.market, paths, self.seed, purpose, self.shift)

    @property
    def shift(self) -> Array | None:
        market = self.problem.market
        if isinstance(market, Scenarios) or self.start is None or not self.tilted:
            return None
        return sampling.tilt(market, self.start, 1 - self.problem._goal().rarest)

    @cached_property
    def _pool(self) -> Pool:
        market = self.problem.market
        if isinstance(market, BlackScholes):
            return sampling.simulated_pool(market, self.seed, None if self.route == "paper" else self.shift)
        return Pool.of(self._training, np.arange(market.steps))

    @cached_property
    def _training(self) -> Array:
        market = self.problem.market
        assert isinstance(market, Scenarios)
        returns, rows = sampling.available(market, "train")
        return np.ascontiguousarray(sampling.stored_excess(market, returns, rows[: self.sizes.train_paths]))

    def _static(self, rebalance: bool, weights: Array, paths: Paths, dates: Dates) -> Array:
        wealth = static_wealth(weights, rebalance, self.problem._terms, paths, dates)[0]
        with torch.no_grad():
            return self.problem._rewards(torch.from_numpy(wealth)).numpy()

    def _linearised(self, rebalance: bool, weights: Array, paths: Paths, dates: Dates) -> tuple[Array, Array]:
        wealth, jacobian = static_wealth(weights, rebalance, self.problem._terms, paths, dates, True)
        if self.problem.utility is None:
            jacobian *= self.problem._unit
            return wealth * self.problem._unit, jacobian
        with torch.enable_grad():
            inputs = torch.from_numpy(wealth).requires_grad_()
            rewards = self.problem._rewards(inputs)
            (marginal,) = torch.autograd.grad(rewards.sum(), inputs)
        return rewards.detach().numpy(), jacobian * marginal.numpy()[:, None]
