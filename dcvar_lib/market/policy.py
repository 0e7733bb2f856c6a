"""Portfolio policies: the residual network, called on every path or once on a grid."""

from typing import TYPE_CHECKING

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor
from torch.utils.checkpoint import checkpoint

from dcvar_lib import checks, labels
from dcvar_lib.bounds import budget_box
from dcvar_lib.checks import Array
from dcvar_lib.market import plausible
from dcvar_lib.market.elastic import elastic_projection
from dcvar_lib.market.paths import Paths
from dcvar_lib.market.rollout import table_wealth
from dcvar_lib.training import layers
from dcvar_lib.training.task import Dates, Policy

if TYPE_CHECKING:
    from dcvar_lib.market.allocation import Allocation

KNOTS = 64  # of the wealth grid
HATS = 12  # stretches of wealth with a feature of their own
DATES = 10  # nodes in time, where there are many more steps
WIDTH = 32  # of the tuned network, which is as good as the paper's 50 on two inputs, and quicker
CHECKPOINT = 2_000_000  # path-steps beyond which activations are recomputed instead of kept
SLICE = 8192  # paths through the network at once when no gradient is needed


class MarketPolicy(Policy):
    """What both routes share. Inside, wealth is counted in units of the initial wealth.

    The `frame` holds `start`, the constant mix that the policy departs from; `reach`, the size of a
    departure; and `centres` (steps,) and `spread`, which bring wealth to order one.
    """

    start: Tensor
    reach: Tensor
    centres: Tensor
    spread: Tensor
    lower: Tensor
    upper: Tensor

    def __init__(self, problem: "Allocation", frame: dict[str, Tensor], route: str) -> None:
        super().__init__()
        self.problem = problem
        self.as_paper = route == "paper"
        self.box = lower, upper = budget_box(problem.bounds, problem.market.assets)
        self.long_only = bool((lower == 0).all() and (upper >= 1).all())
        self.unbounded = bool(np.isinf(self.box).all())
        self.register_buffer("lower", torch.tensor(lower, dtype=torch.float32), persistent=False)
        self.register_buffer("upper", torch.tensor(upper, dtype=torch.float32), persistent=False)
        for name, tensor in frame.items():
            if "." not in name:
                self.register_buffer(name, tensor)

    def weights(self, step: int, wealth: ArrayLike, prices: ArrayLike | None = None) -> Array:
        """The weights to hold after `step` steps, shape (paths, assets + 1), cash first.

        `wealth` has shape (paths,). `prices` has shape (paths, assets) and is 1 at the start; the tuned
        route does not need it. Every row is admissible, though a ruined path no longer trades.
        Labelled prices are matched by name; the weights keep the market's order.
        """
        market = self.problem.market
        step = checks.index("step", step, market.steps)
        prices = labels.rows(prices, like=wealth)
        wealth = checks.array("wealth", np.atleast_1d(wealth), 1) / self.problem.wealth
        if prices is not None:
            prices = np.atleast_2d(labels.align("prices", prices, self.problem._names()[1:]))
            if prices.shape != (len(wealth), market.assets):
                raise ValueError(f"prices has shape {prices.shape}; expected {(len(wealth), market.assets)}")
            checks.reject("prices", prices, prices <= 0, "a price above zero")
            plausible.relative_prices(market, step, prices)
        with torch.no_grad():
            weights = self._decide(step, wealth, prices).double()
        # Single precision leaves weights a rounding error outside their bounds.
        lower, upper = map(torch.from_numpy, self.box)
        return (
            torch.cat([layers.project(part, lower, upper) for part in weights.split(SLICE)])
            .numpy()
            .clip(*self.box)
        )

    def _decide(self, step: int, wealth: Array, prices: Array | None) -> Tensor:
        raise NotImplementedError

    def _admissible(self, outputs: Tensor) -> Tensor:
        """The output layer that suits the bounds."""
        if self.long_only and self.as_paper:
            return self.tempered(layers.softmax((self.start + 0.05 * self.reach).log() + outputs), self.start)
        scores = torch.addcmul(self.start, self.reach, outputs)
        if self.unbounded:
            weights = layers.residual_cash(scores)
        elif self.training and not self.as_paper:
            weights = elastic_projection(scores, *self.box, self.reach.item())
        else:
            weights = layers.project(scores, self.lower, self.upper)
        return self.tempered(weights, self.start)


class PathPolicy(MarketPolicy):
    """The paper's policy: one network on (wealth, prices, step), in plain PyTorch."""

    price_centres: Tensor
    price_spreads: Tensor

    def __init__(
        self, problem: "Allocation", frame: dict[str, Tensor], route: str, seed: torch.Generator, norm: bool
    ) -> None:
        super().__init__(problem, frame, route)
        assets = problem.market.assets
        self.network = layers.ResidualNetwork(assets + 2, assets + 1, seed, layer_norm=norm)

    def totals(self, scenarios: Paths, dates: Dates) -> Tensor:
        excess = torch.from_numpy(scenarios.dense()).to(self.start.device)
        parts = [excess] if torch.is_grad_enabled() else excess.split(SLICE, dim=1)
        return self.problem._rewards(torch.cat([self._roll(part, dates) for part in parts], dim=1))

    def _roll(self, excess: Tensor, dates: Dates) -> Tensor:
        cash = self.problem.market.cash
        large = torch.is_grad_enabled() and excess[..., 0].numel() > CHECKPOINT
        wealth, prices = [torch.ones_like(excess[0, :, 0])], torch.ones_like(excess[0])
        for step, returns in enumerate(excess):
            # Every path starts from the same state, so the first date needs one row.
            state = (step, wealth[-1], prices) if step else (0, wealth[0][:1], prices[:1])
            weights = checkpoint(self, *state, use_reentrant=False) if large else self(*state)
            growth = (weights[:, 1:] * returns).sum(1) + (cash - 1)
            wealth.append(torch.addcmul(wealth[-1], wealth[-1].relu(), growth))
            prices = prices * (returns + cash)
        return torch.stack([wealth[date] for date in dates])

    def forward(self, step: int, wealth: Tensor, prices: Tensor) -> Tensor:
        position = ((wealth - self.centres[step]) / self.spread).clamp(-20, 20)[:, None]
        time = torch.full_like(position, 2 * step / len(self.centres) - 1)
        moves = (prices - self.price_centres[step]) / self.price_spreads
        return self._admissible(self.network(torch.cat([position, moves, time], 1)))

    def _decide(self, step: int, wealth: Array, prices: Array | None) -> Tensor:
        if prices is None:
            raise ValueError("prices is needed: this policy was trained on wealth, prices and step")
        return self(step, self.start.new_tensor(wealth), self.start.new_tensor(prices)).cpu()


class TablePolicy(MarketPolicy):
    """The tuned policy: the network on a grid of (step, wealth), interpolated linearly in both.

    `features` describes the grid's nodes, and `blend` (steps, dated nodes) spreads them over all steps.
    A blend of admissible weights is admissible.
    """

    features: Tensor
    blend: Tensor

    def __init__(
        self, problem: "Allocation", frame: dict[str, Tensor], route: str, seed: torch.Generator, norm: bool
    ) -> None:
        super().__init__(problem, frame, route)
        inputs, outputs = self.features.shape[1], len(self.start)
        self.network = layers.ResidualNetwork(inputs, outputs, seed, WIDTH, norm)
        self.threads = torch.get_num_threads()

    def table(self, first: int = 0) -> Tensor:
        """Weights, shape (steps, knots, positions), from position `first` on: 1 leaves out cash."""
        nodes = self._admissible(self.network(self.features))[:, first:]
        return (self.blend @ nodes.reshape(self.blend.shape[1], -1)).view(len(self.blend), -1, nodes.shape[1])

    def totals(self, scenarios: Paths, dates: Dates) -> Tensor:
        grid = self.centres.numpy(), self.spread.item()
        rate = self.problem.market.cash - 1
        return self.problem._rewards(table_wealth(self.table(1), *grid, rate, scenarios, dates, self.threads))

    def _decide(self, step: int, wealth: Array, prices: Array | None) -> Tensor:
        position = (wealth - self.centres[step].item()) / self.spread.item()
        return torch.from_numpy(interpolate(self.table()[step].numpy(), position))


def interpolate(table: Array, position: Array) -> Array:
    """Rows of `table` (knots, weights) at standardised wealth, as the compiled roll-out reads them."""
    place, knots = position / np.hypot(1, position), np.linspace(-1, 1, len(table))
    return np.column_stack([np.interp(place, knots, column) for column in table.T])


def table_grid(steps: int, dates: Dates) -> dict[str, Tensor]:
    """The tuned route's nodes. Dates crowd towards the horizon, where the policy changes fastest."""
    spaced = np.round((steps - 1) * (1 - np.linspace(0, 1, DATES) ** 1.6)) if steps > 12 else range(steps)
    # The policy jumps at a date that carries a limit, so both sides of it are nodes.
    limited = [step for date in dates if 0 < date < steps for step in (date - 1, date)]
    nodes = np.unique([*spaced, *limited])
    blend = np.column_stack([np.interp(range(steps), nodes, row) for row in np.eye(len(nodes))])
    date, place = np.arange(len(nodes)).repeat(KNOTS), np.tile(np.linspace(-1, 1, KNOTS), len(nodes))
    time = 1 - 2 * np.sqrt(1 - nodes / steps)
    # Local features, one per date and one per stretch of wealth, let the policy turn sharply early on.
    hats = np.maximum(1 - np.abs(place[:, None] - np.linspace(-1, 1, HATS)) * (HATS - 1) / 2, 0)
    features = np.column_stack([3 * place, 1.5 * time[date], 0.5 * np.eye(len(nodes))[date], hats])
    return {
        "features": torch.tensor(features, dtype=torch.float32),
        "blend": torch.tensor(blend, dtype=torch.float32),
    }
