"""Portfolio policies: the residual network, called on every path or once on a grid."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor
from torch.nn.functional import pad
from torch.utils.checkpoint import checkpoint

from dcvar_lib import checks, labels
from dcvar_lib.bounds import budget_box
from dcvar_lib.checks import Array
from dcvar_lib.market import plausible, trading
from dcvar_lib.market.elastic import elastic_projection
from dcvar_lib.market.network_kernels import FAR, Network
from dcvar_lib.market.output_kernels import ELASTIC, PROJECTION, RESIDUAL_CASH, SOFTMAX
from dcvar_lib.market.paths import Paths
from dcvar_lib.market.rollout import network_wealth, table_wealth
from dcvar_lib.market.simd import ROWS
from dcvar_lib.market.trading import Decide
from dcvar_lib.training import layers
from dcvar_lib.training.task import Dates, Policy
from dcvar_lib.training.thinning import thinned

if TYPE_CHECKING:
    from dcvar_lib.market.allocation import Allocation

KNOTS = 64  # of the wealth grid
HATS = 12  # stretches of wealth with a feature of their own
DATES = 10  # nodes in time, where there are many more steps
WIDTH = 32  # of the tuned network, which is as good as the paper's 50 on two inputs, and quicker
CHECKPOINT = 2_000_000  # path-steps beyond which activations are recomputed instead of kept
SLICE = 8192  # paths through the network at once when no gradient is needed


class MarketPolicy(Policy):
    """What both routes share. Inside, wealth is counted in the units of `trading.Terms`.

    The `frame` holds `start`, the constant mix that the policy departs from; `reach`, the size of a
    departure; and `centres` (steps,) and `spread`, which bring wealth to order one. With costs it also
    holds `bands`, the half-width of each asset's no-trade band when training starts.
    """

    start: Tensor
    reach: Tensor
    bands: Tensor
    centres: Tensor
    spread: Tensor
    lower: Tensor
    upper: Tensor

    def __init__(self, problem: "Allocation", frame: dict[str, Tensor], route: str) -> None:
        super().__init__()
        self.problem = problem
        self.threads = torch.get_num_threads()
        self.as_paper = route == "paper"
        self.box = lower, upper = budget_box(problem.bounds, problem.market.assets)
        self.long_only = bool((lower == 0).all() and (upper >= 1).all())
        self.unbounded = bool(np.isinf(self.box).all())
        self.register_buffer("lower", torch.tensor(lower, dtype=torch.float32), persistent=False)
        self.register_buffer("upper", torch.tensor(upper, dtype=torch.float32), persistent=False)
        for name, tensor in frame.items():
            if "." not in name:
                self.register_buffer(name, tensor)

    def weights(
        self, step: int, wealth: ArrayLike, prices: ArrayLike | None = None, holdings: ArrayLike | None = None
    ) -> Array:
        """The weights to hold after `step` steps, shape (paths, assets + 1), cash first.

        `wealth` has shape (paths,) and includes this step's contribution. `prices` has shape (paths, assets)
        and is 1 at the start; the tuned route does not need it. `holdings`, the weights before trading, has
        the shape of the result; only a policy trained with costs needs it. Every row is admissible, though a
        ruined path no longer trades. Labelled inputs are matched by name; the result has the market's order.
        """
        problem, market = self.problem, self.problem.market
        step = checks.index("step", step, market.steps)
        prices, holdings = labels.rows(prices, like=wealth), labels.rows(holdings, like=wealth)
        wealth = checks.array("wealth", np.atleast_1d(wealth), 1) / problem._unit
        if prices is not None:
            prices = np.atleast_2d(labels.align("prices", prices, problem._names()[1:]))
            if prices.shape != (len(wealth), market.assets):
                raise ValueError(f"prices has shape {prices.shape}; expected {(len(wealth), market.assets)}")
            checks.reject("prices", prices, prices <= 0, "a price above zero")
            plausible.relative_prices(market, step, prices)
        held = None if holdings is None else trading.holdings(holdings, problem._names(), len(wealth))
        state = (None if each is None else torch.tensor(each) for each in (prices, held))
        with torch.no_grad():
            weights = self.rule()(step, torch.tensor(wealth), *state).cpu().double()
        # Single precision leaves weights a rounding error outside their bounds, or away from the holdings.
        if held is not None:
            weights = torch.where((weights - torch.tensor(held)).abs() < 1e-6, torch.tensor(held), weights)
        lower, upper = map(torch.from_numpy, self.box)
        return (
            torch.cat([layers.project(part, lower, upper) for part in weights.split(SLICE)])
            .numpy()
            .clip(*self.box)
        )

    def rule(self) -> Decide:
        """The policy as a plain function of tensors."""
        raise NotImplementedError

    def _walk(self, decide: Decide, scenarios: Paths, dates: Dates, tracked: bool) -> Tensor:
        """Wealth at `dates`, in plain PyTorch."""
        terms, excess = self.problem._terms, torch.from_numpy(scenarios.dense()).to(self.start.device)
        parts = []
        for part in [excess] if torch.is_grad_enabled() else excess.split(SLICE, dim=1):
            wealth = [torch.full_like(part[0, :, 0], terms.initial)]
            wealth += [step.wealth for step in trading.walk(decide, part, terms, tracked)]
            parts.append(torch.stack([wealth[date] for date in dates]))
        return torch.cat(parts, dim=1)

    @property
    def compiled(self) -> bool:
        return True

    @property
    def output(self) -> int:
        """The output layer that suits the bounds."""
        if self.unbounded:
            return RESIDUAL_CASH
        if self.as_paper:
            return SOFTMAX if self.long_only and not self.banded else PROJECTION
        return ELASTIC if self.training else PROJECTION

    @property
    def banded(self) -> bool:
        """Whether the network gives each asset a band, and trades only as far as its nearer edge."""
        return "bands" in self._buffers

    def _origin(self) -> tuple[Tensor, Tensor]:
        """The scores and then any half-widths of a network that outputs zero, and what an output adds."""
        if self.output == SOFTMAX:
            return (self.start + 0.05 * self.reach).log(), torch.ones_like(self.start)
        scales = self.reach.expand_as(self.start)
        if not self.banded:
            return self.start, scales
        return torch.cat([self.start, self.bands]), torch.cat([scales, self.reach / 2 * (self.bands > 0)])

    def _admissible(self, outputs: Tensor, held: Tensor | None = None) -> Tensor:
        origin, scales = self._origin()
        scores = torch.addcmul(origin, scales, outputs)
        if self.banded:
            if held is None:
                raise ValueError("holdings is needed: this policy was trained with costs, and sees them")
            middle, half = scores[:, : len(self.start)], scores[:, len(self.start) :].abs()
            half = pad(half, (1, 0))
            scores = layers.residual_cash(held.to(scores).maximum(middle - half).minimum(middle + half))
        if self.output == SOFTMAX:
            weights = layers.softmax(scores)
        elif self.output == RESIDUAL_CASH:
            weights = layers.residual_cash(scores)
        elif self.output == ELASTIC:
            weights = elastic_projection(scores, *self.box, self.reach.item())
        else:
            weights = layers.project(scores, self.lower, self.upper)
        return self.tempered(weights, self.start)


class PathPolicy(MarketPolicy):
    """The paper's policy: one network on (wealth, prices, step), called on every path.

    It runs compiled on the CPU, and in plain PyTorch on other devices or with layer normalisation.
    """

    price_centres: Tensor
    price_spreads: Tensor

    def __init__(
        self, problem: "Allocation", frame: dict[str, Tensor], route: str, seed: torch.Generator, norm: bool
    ) -> None:
        super().__init__(problem, frame, route)
        assets = problem.market.assets
        outputs = assets + 1 + assets * self.banded
        self.network = layers.ResidualNetwork(assets + 2, outputs, seed, layer_norm=norm)
        self.plain = norm

    @property
    def compiled(self) -> bool:
        return self.start.is_cpu and not self.plain

    def totals(self, scenarios: Paths, dates: Dates) -> Tensor:
        if self.compiled:
            return self.problem._rewards(thinned(partial(self._compiled, dates=dates), scenarios, self))
        large = torch.is_grad_enabled() and scenarios.count * len(self.centres) > CHECKPOINT
        decide = partial(checkpoint, self, use_reentrant=False) if large else self
        tracked = self.banded or bool(self.problem._terms.costs.any())
        return self.problem._rewards(self._walk(decide, scenarios, dates, tracked))

    def forward(self, step: int, wealth: Tensor, prices: Tensor | None, held: Tensor | None = None) -> Tensor:
        if prices is None:
            raise ValueError("prices is needed: this policy was trained on wealth, prices and step")
        position = ((wealth.to(self.start) - self.centres[step]) / self.spread).clamp(-FAR, FAR)[:, None]
        time = torch.full_like(position, 2 * step / len(self.centres) - 1)
        moves = (prices.to(self.start) - self.price_centres[step]) / self.price_spreads
        return self._admissible(self.network(torch.cat([position, moves, time], 1)), held)

    def rule(self) -> Decide:
        return self

    def _compiled(self, scenarios: Paths, dates: Dates) -> Tensor:
        first, second, last = (
            torch.column_stack([layer.weight, layer.bias])
            for layer in (self.network.first, self.network.second, self.network.last)
        )
        origin, scales = self._origin()
        last = scales[:, None] * last + pad(origin[:, None], (last.shape[1] - 1, 0))
        last = pad(last, (0, 0, 0, -len(last) % ROWS))
        network = Network(
            first=first.detach().numpy(),
            second=second.detach().numpy(),
            last=last.detach().numpy(),
            centres=torch.column_stack([self.centres, self.price_centres]).numpy(),
            zooms=1 / torch.cat([self.spread[None], self.price_spreads]).numpy(),
            output=self.output,
            banded=self.banded,
            lower=self.lower.numpy(),
            upper=self.upper.numpy(),
            start=self.start.numpy(),
            reach=self.reach.item(),
            retreat=self.retreat.item(),
        )
        return network_wealth(
            network, [first, second, last], self.problem._terms, scenarios, dates, self.threads
        )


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

    def table(self, first: int = 0) -> Tensor:
        """Weights, shape (steps, knots, positions), from position `first` on: 1 leaves out cash."""
        nodes = self._admissible(self.network(self.features))[:, first:]
        return (self.blend @ nodes.reshape(self.blend.shape[1], -1)).view(len(self.blend), -1, nodes.shape[1])

    def totals(self, scenarios: Paths, dates: Dates) -> Tensor:
        terms, grid = self.problem._terms, (self.centres.numpy(), self.spread.item())
        if terms.costs.any():  # only in another world than it was trained in
            return self.problem._rewards(self._walk(self.rule(), scenarios, dates, tracked=True))
        return self.problem._rewards(
            table_wealth(self.table(1), *grid, terms, scenarios, dates, self.threads)
        )

    def rule(self) -> Decide:
        table = self.table().detach().numpy()

        def decide(step: int, wealth: Tensor, *_: Tensor | None) -> Tensor:
            position = (wealth.numpy() - self.centres[step].item()) / self.spread.item()
            return wealth.new_tensor(interpolate(table[step], position))

        return decide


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
