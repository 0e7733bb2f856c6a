# %% [markdown]
# # Costs and contributions
#
# The paper's investor trades for free, and never pays in or takes out. Its networks beat the static
# strategies by reacting to wealth, and reacting means trading. Does their gain survive when each trade has a
# price? And what does the same method offer a saver, who pays in every year?
#
# Both are further fields of `dl.Allocation`, solved under the same hard limit. They are our extension: no
# figure here has a published one to compare with.

# %% tags=["parameters"]
# From an empty cache on two cores, "full" takes about 7 minutes and "draft" about one, with wider error bars.
profile = "full"  # or "draft"; "quick" only tests the code
limit = 30.0  # K, the most DCVaR allowed in the paper's market
kappa = 0.99  # its confidence level: the tail is the worst 1 - kappa of outcomes
costs = [0.001, 0.005]  # prices of a trade, as shares of the amount traded; each above zero
all_steps = [4, 12, 52]  # N, the trading dates in the year
years = 30  # of the savings plan, which receives 10 a year; at least 2
saver_limit = 250.0  # the most DCVaR allowed to the saver, at a confidence level of 0.95
seed = 0

# %% tags=["hide-input"]
# Display helpers and sizes
import matplotlib.pyplot as plt
import pandas as pd

from dcvar_lib import progress
from dcvar_lib.report import notebook as nb
from dcvar_lib.report import style
from dcvar_lib.report.moving import Panel

costs, all_steps = sorted(costs), sorted(all_steps)
N = all_steps[-1]
solves = 3 * len(all_steps) * (1 + len(costs)) + 9
quick = nb.setup(profile, solves=solves, seconds={"full": 420, "draft": 60})
as_written = (profile, limit, kappa, costs, N) == ("full", 30, 0.99, [0.001, 0.005], 52)
paths, grid = {"full": (100_000, 60), "draft": (20_000, 30), "quick": (12_000, 12)}[profile]
samples = {"train_paths": max(paths // 4, 12_000), "calibration_paths": 2 * paths, "test_paths": 2 * paths}
iterations = {"full": 600, "draft": 120, "quick": 30}[profile]
sizes = {} if profile == "full" else {"iterations": 2 * iterations, "batch": 2048, **samples}
LABELS = {"dcvar": "DCVaR", "costs_paid": "costs paid", "steps": "N"}


def percent(cost):
    return f"{100 * cost:g}%"


# %%
from dataclasses import replace

import numpy as np
from scipy.interpolate import RegularGridInterpolator
from scipy.optimize import minimize, minimize_scalar

import dcvar_lib as dl

training = dl.Training(**sizes)  # in the full profile, the defaults
lighter = replace(training, **samples)  # fewer paths to calibrate and test on
shorter = replace(lighter, iterations=iterations)  # for the many solves with costs

# %% [markdown]
# ## What a trade costs
#
# At each date, three things happen to wealth $V_n$. A **contribution** $a_n$ is paid into cash, which leaves
# the portfolio with weights $h$, the **holdings**. The policy trades from $h$ to the weights $w$, and pays a
# share $c_i$ of what it buys or sells of risky asset $i$. Then the market moves, with gross returns $R$, of
# which the first is that of cash:
#
# $$
# \begin{aligned}
# V_{n+1} &= (V_n + a_n) \, (1 - C) \, w^\top R_{n+1}, \\
# C &= \sum_{i \ge 1} c_i \, |w_i - h_i| .
# \end{aligned}
# \tag{12.1}
# $$
#
# The investor starts in cash unless `holdings` says otherwise, so the first purchase is charged. Nothing is
# charged at the horizon. The sum of $|w_i - h_i|$ over dates and risky assets is the
# [turnover](../book/glossary.md#turnover). Here is the equation, for wealth that stays above zero.


# %%
def roll(problem, decide, returns):
    """Terminal wealth on each path, from cash. `decide` gives the weights, cash first."""
    market, (count, steps, _) = problem.market, returns.shape
    V, X = np.full(count, problem.wealth), np.ones_like(returns[:, 0])  # wealth and prices
    invested = np.zeros_like(X)  # the money in each risky asset
    for n, a in enumerate(np.broadcast_to(problem.contributions, steps)):
        V = V + a
        h = invested / V[:, None]
        w = decide(n, V, X, holdings=np.c_[1 - h.sum(axis=1), h])
        V = V * (1 - (problem.costs * abs(w[:, 1:] - h)).sum(axis=1))
        invested = V[:, None] * w[:, 1:] * returns[:, n]
        V, X = V * w[:, 0] * market.cash + invested.sum(axis=1), X * returns[:, n]
    return V


# %% [markdown]
# Take the market of [Table 1](03_black_scholes.ipynb), with its three kinds of
# [bounds](../book/glossary.md#bounds): long only (LO), each weight within a range (RC), and none (NC). We
# call a policy **cost-blind** if it was trained on free trades, as our tuned networks of chapter 3 were.

# %%
corr = [[1, 0.2, -0.3, 0], [0.2, 1, 0.15, -0.2], [-0.3, 0.15, 1, 0.3], [0, -0.2, 0.3, 1]]
market = dl.BlackScholes([0.09, 0.15, 0.21, 0.12], [0.08, 0.12, 0.15, 0.08], corr, rate=0.02)
BOUNDS = {"LO": dl.Bounds.long_only(), "RC": dl.Bounds(-1, [1000, 0.4, 0.3, 0.4, 1]), "NC": dl.Bounds.none()}


def solve(bounds, steps, cost, K=limit, training=training):
    problem = dl.Allocation(replace(market, steps=steps), 100, K, kappa, BOUNDS[bounds], costs=cost)
    if cost:
        return dl.solve(problem, seed, training=shorter, cache=True)
    return dl.solve(problem, seed, route="tuned", training=training, cache=True)


blind = {bounds: solve(bounds, N, cost=0) for bounds in BOUNDS}

# %% [markdown]
# `evaluate` runs a policy, unchanged, in another problem. So we can send these policies the bill.

# %%
billed = {
    (bounds, cost): solution.evaluate(replace(solution.problem, costs=cost), paths // 2).loc["network"]
    for bounds, solution in blind.items()
    for cost in costs
}

# %% tags=["remove-input"]
# Check the library against `roll` on the same paths, and show the bill
returns = blind["LO"].problem.market.returns(2000, seed)
charged = replace(blind["LO"].problem, costs=costs[-1], contributions=1)
replayed = replace(charged, market=dl.Scenarios(returns, charged.market.cash, test=returns))
by_hand = roll(charged, blind["LO"].policy.weights, returns)
apart = abs(by_hand - blind["LO"].simulate(len(returns), problem=replayed)[:, -1]).max()
assert apart < 0.01

bill = pd.DataFrame(
    {"bounds": bounds, "cost": percent(cost), **row}
    for bounds in BOUNDS
    for cost, row in [(0, blind[bounds].summary().loc["network"]), *((c, billed[bounds, c]) for c in costs)]
)
nb.table(
    bill[["bounds", "cost", "mean", "mean_se", "dcvar", "dcvar_se", "turnover", "costs_paid"]],
    f"Cost-blind policies with N = {N}, charged for their trades. Wealth starts at 100, and the limit is "
    f"{limit:g}. Here and below, ± is one standard error.",
    digits={"turnover": 1},
    labels=LABELS,
    name="cost_blind",
    group="bounds",
)
calm, wild = billed["LO", costs[-1]], billed["NC", costs[-1]]
nb.say(f"""
    At {percent(costs[-1])} a trade, the long-only policy turns over {calm["turnover"]:.1f} times its wealth
    and has a DCVaR of {calm["dcvar"]:.1f}. Without bounds, turnover is {wild["turnover"]:.0f}, the mean goes
    from {blind["NC"].summary().loc["network", "mean"]:.1f} to {wild["mean"]:.1f}, and DCVaR is
    {wild["dcvar"]:.0f}. So costs can change the risk too: a policy that trades hard to stay above a floor has
    set nothing aside to pay them.

    On {len(returns):,} common paths, with costs and contributions, `roll` and the library's `simulate` differ
    by at most {apart:.4f}.
""")

# %% [markdown]
# ## Training with costs
#
# With `costs` in the problem, the policy is trained on what is left after paying them. It also sees its
# holdings, and can leave them alone: the network gives each asset a band of weights, and only what lies
# outside its band is traded. That takes the recurrent [route](../book/glossary.md#route). Its static
# rivals pay the same costs under the same limit:
# [constant mix](../book/glossary.md#constant-mix), which trades back to fixed weights at every date, and
# [buy-and-hold](../book/glossary.md#buy-and-hold), which trades once.

# %%
solutions = {
    (bounds, steps, cost): solve(bounds, steps, cost)
    for bounds in BOUNDS
    for steps in all_steps
    for cost in [0, *costs]
}

# %% [markdown]
# The **gain** is the network's mean less that of constant mix, at the same cost and the same limit.

# %% tags=["remove-input"]
# Draw and tabulate the gain
results = pd.concat(
    {key: each.summary() for key, each in solutions.items()}, names=["bounds", "steps", "cost"]
)
results = results.sort_index()
assert (results["dcvar"] <= limit + 4 * results["dcvar_se"]).all()
networks, mixes, holders = (
    results.xs(p, level="policy") for p in ("network", "constant-mix", "buy-and-hold")
)
gains = networks["mean"] - mixes["mean"]


def survival(bounds):
    dates = [str(steps) for steps in all_steps]
    left = Panel("Gain over constant mix", "trading dates N", "expected wealth", rescale=True)
    right = Panel("Turnover of the network", "trading dates N", "times wealth", rescale=True)
    for cost, colour in zip([0, *costs], style.PALETTE, strict=False):
        label = f"cost {percent(cost)}"
        left.bars(dates, gains.loc[bounds, :, cost], label, colour)
        if cost:
            right.bars(dates, networks["turnover"].loc[bounds, :, cost], "", colour)
    free, dear = gains[bounds, N, 0], gains[bounds, N, costs[-1]]
    return [
        left,
        right,
    ], f"With N = {N}, the gain is {free:.1f} for free and {dear:.1f} at {percent(costs[-1])}."


nb.moving(
    survival,
    "What the network gains when it is trained for each cost, and how much it trades.",
    alt="Bars of the gain over constant mix and of turnover, by number of trading dates and cost",
    bounds=nb.choice("bounds", list(BOUNDS), "NC"),
)
free_gains = gains.xs(0, level="cost").reindex(gains.index.droplevel("cost")).to_numpy()
kept = 100 * gains / np.where(free_gains > 0, free_gains, np.nan)
table = networks[["mean", "mean_se", "dcvar", "dcvar_se"]].assign(
    mix=mixes["mean"], hold=holders["mean"], kept=kept
)
nb.table(
    table.loc[list(BOUNDS)].rename(percent, level="cost"),
    "Networks trained for each cost, and the means of the static strategies, on test paths. *Gain kept* is "
    "the gain as a share of that with free trades. Rows with costs rest on less training and fewer paths.",
    digits={"kept": 0},
    labels=LABELS | {"mix": "constant mix", "hold": "buy-and-hold", "kept": "gain kept, %"},
    name="gain_by_cost",
    group=["bounds", "steps"],
)


def by_bounds(values, form):
    return ", ".join(f"{values[bounds]:{form}} ({bounds})" for bounds in BOUNDS)


hurry = networks["mean"]["NC", N] - networks["mean"]["NC", all_steps[0]]
nb.say(f"""
    With N = {N} and a cost of {percent(costs[-1])}, the share of the gain that is kept is
    {by_bounds(kept[:, N, costs[-1]] / 100, ".0%")}. Without bounds, going from {all_steps[0]} dates to {N} is
    worth {hurry[0]:.1f} for free and {hurry[costs[-1]]:.1f} at that cost.
""")

# %% [markdown]
# ## Was it worth training again?
#
# A cost-blind policy that breaks its limit is no fair rival, since it is paid for risk that it may not take.
# A careful user would repair it, by solving for a tighter limit or by keeping some money in a static
# strategy. We allow both. The initial wealth is split between five accounts, each left to itself: the
# cost-blind policy, the same solved for $0.9K$, constant mix, buy-and-hold and cash. Terminal wealth is
# linear in the split, so the best split is a small convex problem.


# %%
def best_under(limit, kappa, outcome, start, constraints=()):
    """The x in [0, 1] for which the wealth `outcome(x)` has the highest mean under the limit."""
    room = {"type": "ineq", "fun": lambda x: limit - dl.dcvar(-outcome(x), kappa)}
    box = [(0, 1)] * len(start)
    found = minimize(
        lambda x: -outcome(x).mean(), start, bounds=box, constraints=[room, *constraints], tol=1e-4
    )
    assert found.success, found.message
    return found.x


def contest(bounds, steps, cost):
    """Terminal wealth of three policies on common fresh paths, and the split of the repaired one."""
    aware = solve(bounds, steps, cost)
    unaware = [solve(bounds, steps, 0), solve(bounds, steps, 0, 0.9 * limit, lighter)]

    def run(count, seed):
        ends = [each.simulate(count, seed, problem=aware.problem)[:, -1].copy() for each in (aware, *unaware)]
        ends += [aware.simulate(count, seed, policy=name)[:, -1].copy() for name in aware.baselines]
        return ends[0], np.column_stack([*ends[1:], np.full(count, 100 * np.exp(market.rate))])

    # The split may take the risk that the trained policy takes on the same paths: both get the same margin.
    trained, accounts = run(paths // 2, seed + 1)
    whole = {"type": "eq", "fun": lambda x: x.sum() - 1}
    split = best_under(dl.dcvar(-trained, kappa), kappa, accounts.dot, np.full(5, 0.2), [whole])
    trained, accounts = run(paths, seed + 2)
    return {"trained": trained, "repaired": accounts @ split, "constant mix": accounts[:, 2]}, split


with progress.job("contests"):
    contests = {(bounds, cost): contest(bounds, N, cost) for bounds in BOUNDS for cost in costs}

# %% [markdown]
# On fresh paths the policies' DCVaRs differ a little, and a little more risk buys a little more mean. The
# price is the [multiplier](../book/glossary.md#multiplier) $\lambda$. So we compare
# $\mathbb E[V_N] - \lambda \, (\mathrm{DCVaR} - K)$: the mean, moved along the frontier to the limit. With
# the **floor** $f$ at the wealth below which the worst $1 - \kappa$ of outcomes lie, this is the mean of
#
# $$
# U(v) = v - \lambda \Big( v - f + \frac{(f - v)_+}{1 - \kappa} - K \Big) .
# \tag{12.2}
# $$
#
# Differences of $U$, path by path, give the lead of one policy over another and its standard error.


# %% tags=["induction"]
def U(v, problem, price, floor):
    return v - price * (v - floor + np.maximum(floor - v, 0) / (1 - problem.kappa) - problem.limit)


# %% tags=["remove-input"]
# Judge the contests
def judge(solution, ends):
    """The rivals' means and risks, and the trained policy's lead over each at the same DCVaR."""
    problem, price = solution.problem, solution.multipliers[0]
    scores = {name: U(v, problem, price, -dl.var(-v, problem.kappa)) for name, v in ends.items()}
    rows = {}
    for name, v in ends.items():
        lead, root = scores["trained"] - scores[name], len(v) ** 0.5
        risk = v - U(v, problem, 1, -dl.var(-v, problem.kappa)) + problem.limit  # each path's part in DCVaR
        rows[name] = {"mean": v.mean(), "mean_se": v.std() / root}
        rows[name] |= {"dcvar": risk.mean(), "dcvar_se": risk.std() / root}
        if name != "trained":
            rows[name] |= {"lead": lead.mean(), "lead_se": lead.std() / root}
    return pd.DataFrame(rows).T.rename_axis("policy")


verdicts = pd.concat(
    {(b, percent(cost)): judge(solutions[b, N, cost], ends) for (b, cost), (ends, _) in contests.items()},
    names=["bounds", "cost"],
)
rivals = verdicts.dropna()
won = rivals["lead"] > 2 * rivals["lead_se"]
if as_written:
    assert won.all()
    assert (verdicts["dcvar"] <= limit + 3 * verdicts["dcvar_se"]).all()
nb.table(
    verdicts,
    f"The policy trained with costs, the repaired cost-blind policy and constant mix, with N = {N} on "
    f"{paths:,} common fresh paths. *Lead* is that of the trained policy, at the same DCVaR.",
    digits={"lead": 3},
    labels=LABELS,
    name="contest",
    group=["bounds", "cost"],
)
leads = rivals["lead"].xs("repaired", level="policy")
nb.say(f"""
    The trained policy leads by more than two standard errors in {won.sum()} of the {len(won)} comparisons. At
    {percent(costs[-1])}, its lead over the repaired policy is
    {by_bounds(leads[:, percent(costs[-1])], ".2f")}.
    Without bounds, the best repair leaves {contests["NC", costs[-1]][1][:2].sum():.0%} of the money with the
    cost-blind policies.
""")

# %% [markdown]
# ## The no-trade band
#
# A small trade costs in proportion to its size, but near the best weight it gains much less than that. So the
# best policy has a **no-trade band**. Inside it, do nothing; outside, trade to its nearest edge.
#
# For one stock, long only, the band can be computed without a network, by the backward induction of
# [chapter 7](07_optimality.ipynb) with the weight as a second state. Fix $\lambda$ and $f$, and start from
# $J_N = U$. With $G_n(v, w)$ the expected value of $J_{n+1}$ from wealth $v$ held at the weight $w$,
#
# $$
# J_n(v, h) = \max_{0 \le w \le 1} G_n \big( v \, (1 - c \, |w - h|), \; w \big) .
# \tag{12.3}
# $$
#
# A contribution adds to $v$ and dilutes $h$ just before this step. A withdrawal that takes all the wealth is
# [ruin](../book/glossary.md#ruin), and the path stops there.


# %% tags=["induction"]
def induction(problem, price, floor, size):
    """The highest E[U], and for each date a grid of wealth with the best weight by wealth and holding."""
    market, c = problem.market, np.max(problem.costs)
    dt, z = market.horizon / market.steps, np.linspace(-4.5, 4.5, size + 1)
    R = np.exp((market.drift - market.vol**2 / 2) * dt + market.vol * dt**0.5 * z)
    chance = np.exp(-(z**2) / 2) / np.exp(-(z**2) / 2).sum()
    w = np.linspace(0, 1, size + 1)
    growth = market.cash + w[:, None] * (R - market.cash)  # by weight and return

    def stop(v, h):
        return U(v, problem, price, floor)

    def on_grid(v, values):
        return RegularGridInterpolator((v, w), values, bounds_error=False, fill_value=None)

    def pay_in(a, J):
        def before(v, h):
            h = h * v / np.maximum(v + a, 1e-9)
            left = (v + a) * (1 - c * (h - 1).clip(min=0)).clip(min=0)  # a withdrawal can force a sale
            return np.where(v + a > 0, J((left, h.clip(max=1))), stop(v + a, h))

        return before

    J, centre, targets = stop, floor, {}
    for n, a in reversed(list(enumerate(np.broadcast_to(problem.contributions, market.steps)))):
        centre /= market.cash  # the grid is finest at the wealth that reaches the floor in cash
        v = centre + problem.limit / 5 * np.sinh(np.linspace(-5, 5, 4 * size + 1))
        v = v[v > 0]
        G = on_grid(v, J(v[:, None, None] * growth, w[:, None] * R / growth) @ chance)
        choices = G((v[:, None, None] * (1 - c * abs(w - w[:, None])), w))  # by wealth, holding and target
        targets[n] = v, w[choices.argmax(axis=2)]
        J, centre = pay_in(a, on_grid(v, choices.max(axis=2))), centre - a
    held = 0 if problem.holdings is None else problem.holdings[1]
    return float(J(np.array(problem.wealth), held)), targets


# %% [markdown]
# Maximised over $f$, the value bounds the mean of every policy that meets the limit, and we take the
# $\lambda$ that makes the bound smallest. We keep $\lambda$ below 1. Above it, $U$ falls as wealth rises past
# the floor: DCVaR would reward throwing money away, and needless trades are a way to do so.


# %% tags=["induction"]
def best_policy(problem, size):
    """The highest mean under the limit, its multiplier and its targets. A coarse grid finds λ and f."""
    market, K = problem.market, problem.limit
    interest = market.cash ** np.arange(market.steps, 0, -1)
    in_cash = problem.wealth * interest[0] + (problem.contributions * interest).sum()

    def best_floor(price):
        def loss(floor):
            return -induction(problem, price, floor, 20)[0]

        return minimize_scalar(loss, bounds=(in_cash - K, in_cash + K), options={"xatol": K / 200})

    price = minimize_scalar(lambda price: -best_floor(price).fun, bounds=(0, 1), options={"xatol": 0.005}).x
    mean, targets = induction(problem, price, best_floor(price).x, size)
    return mean, price, targets


# %% [markdown]
# Now the same problem both ways: three years of quarterly trades in one stock, at 0.5% a trade.

# %%
stock = dl.BlackScholes([0.08], [0.18], rate=0.02, horizon=3, steps=12)
single = dl.Allocation(stock, wealth=100, limit=30, kappa=0.95, costs=0.005)
with progress.job("induction"):
    best, price, targets = best_policy(single, grid)
learnt = dl.solve(single, seed, training=training, cache=True)

# %% [markdown]
# To read a policy's band, ask it twice. From all cash it buys up to the lower edge, and from all stock it
# sells down to the upper one.


# %%
def band(step, wealth):
    prices = np.full((len(wealth), 1), np.exp(stock.drift * stock.horizon * step / stock.steps))
    starts = [np.tile(held, (len(wealth), 1)) for held in ([1, 0], [0, 1])]
    return [learnt.policy.weights(step, wealth, prices, holdings=held)[:, 1] for held in starts]


# %% tags=["remove-input"]
# Draw both bands, and compare the means
visited = learnt.simulate(paths // 4, seed)


def bands(step):
    wealth = np.linspace(*np.quantile(visited[:, step], [0.005, 0.75]), 80)
    nodes, weights = targets[step]
    low, high = (np.interp(wealth, nodes, edge) for edge in weights.T[[0, -1]])
    ours = band(step, wealth)
    panel = Panel("", "wealth", "weight of the stock", ylim=(-0.03, 1.03))
    panel.area(wealth, ours[1], "network", style.NETWORK, low=ours[0])
    panel.line(wealth, low, "exact edges", style.OPTIMUM).line(wealth, high, "", style.OPTIMUM)
    widths = f"{(high - low).mean():.2f} wide on average, and the network's {(ours[1] - ours[0]).mean():.2f}"
    return [panel], f"Over this range of wealth, the exact band is {widths}."


nb.moving(
    bands,
    "The no-trade band, from the poorest paths at each date up to the upper quartile of wealth.",
    alt="The network's no-trade band and the exact one, as the weight of the stock against wealth",
    step=nb.slider("quarters gone", range(1, stock.steps), stock.steps // 2),
)
found = learnt.summary().loc["network"]
shortfall = 1 - (found["mean"] - price * (found["dcvar"] - single.limit)) / best
if profile == "full":
    assert abs(shortfall) < 0.002 and price < 0.95
nb.say(f"""
    The band is a V, whose tip is the wealth that just reaches the floor in cash. Above it, the policy can
    afford more stock as wealth grows. Below it, cash would lock in a shortfall, so it buys stock again.

    The induction's best mean is {best:.2f}, with λ = {price:.2f}. The network has {found["mean"]:.2f} ±
    {found["mean_se"]:.2f} at a DCVaR of {found["dcvar"]:.2f}, a gap of {shortfall:.2%} at the same risk.
    Constant mix has {learnt.summary().loc["constant-mix", "mean"]:.2f}. The edges can differ more than the
    means do: at an edge, a trade gains just what it costs, so little is lost by misplacing it.
""")

# %% [markdown]
# ## A savings plan
#
# A saver starts with nothing and pays 10 a year into cash and one stock fund, whose figures are an
# illustration. We leave costs out, so the policy needs only the year and the wealth, and trains as fast as
# those of Table 1.

# %%
fund = dl.BlackScholes([0.06], [0.16], rate=0.02, horizon=years, steps=years)
plan = dl.Allocation(fund, wealth=0, limit=saver_limit, kappa=0.95, contributions=10)
saver = dl.solve(plan, seed, training=lighter, cache=True)

# %% [markdown]
# Savers are usually offered a fixed mix, or a **glide path**: a share of stock that falls with the years,
# whatever the market does. We give the saver the best straight glide path under the same limit, with both its
# ends chosen on paths of their own.


# %%
def glide(ends, returns):
    shares = np.linspace(*ends, years)
    return roll(plan, lambda n, *state, holdings: np.array([[1 - shares[n], shares[n]]]), returns)


own, fresh = fund.returns(paths // 2, seed + 1), fund.returns(paths, seed + 2)
ends = best_under(saver_limit, plan.kappa, lambda ends: glide(ends, own), [0.5, 0.5])
share = saver.baselines["constant-mix"][1]
pots = {
    "trained": roll(plan, saver.policy.weights, fresh),
    "glide path": glide(ends, fresh),
    "fixed mix": glide([share, share], fresh),
}

# %% tags=["remove-input"]
# Draw the three plans, and tabulate them
wealth = saver.simulate(paths // 4, seed)[:, :-1] + 10
held = np.array([saver.policy.weights(n, wealth[:, n])[:, 1] for n in range(years)])
low, middle, high = np.quantile(held, [0.1, 0.5, 0.9], axis=1)
calendar, ranks = np.arange(1, years + 1), np.linspace(0.005, 0.95, 190)
colours = dict(zip(pots, (style.NETWORK, style.SCHEDULE, style.CONSTANT), strict=True))
fig, (left, right) = plt.subplots(1, 2, figsize=(style.WIDTH, 3.3))
left.fill_between(calendar, low, high, color=style.NETWORK, alpha=0.2, linewidth=0)
for name, line in zip(pots, (middle, np.linspace(*ends, years), np.full(years, share)), strict=True):
    left.plot(calendar, line, color=colours[name], label=name)
    right.plot(100 * ranks, np.quantile(pots[name], ranks), color=colours[name])
left.set(title="Share of stock", xlabel="year", ylim=(0, 1.03))
right.set(title="Final wealth", xlabel="percentile")
fig.legend(loc="outside lower center", ncols=3)
nb.figure(
    fig,
    "Three plans under the same limit. On the left, the trained policy's line is its median share, and the "
    "shade holds 80% of its paths.",
)
plans = judge(saver, pots).assign(median=[np.median(v) for v in pots.values()])
assert (plans["dcvar"] <= saver_limit + 6 * plans["dcvar_se"]).all()
if (profile, years, saver_limit) == ("full", 30, 250):
    assert (plans["lead"] > 2 * plans["lead_se"]).iloc[1:].all()
nb.table(
    plans,
    f"Final wealth from {10 * years} paid in over {years} years, on common fresh paths. *Lead* is that of "
    "the trained policy, at the same DCVaR.",
    digits=1,
    labels=LABELS,
    name="savings_plan",
)
behind = (pots["trained"] < pots["glide path"]).mean()
nb.say(f"""
    The trained policy also tends to sell stock with the years, but according to its luck: it moves to cash
    when wealth nears its floor, and stays in stock when it is well above.

    The best glide path goes from {ends[0]:.0%} in stock to {ends[1]:.0%}, and the fixed mix holds
    {share:.0%}. The trained policy leads them by {plans.loc["glide path", "lead"]:.0f} and
    {plans.loc["fixed mix", "lead"]:.0f}. It ends below the glide path on {behind:.0%} of the paths, and its
    median is {plans.loc["trained", "median"]:.0f} against {plans.loc["glide path", "median"]:.0f}: the
    problem asks for a mean and a tail, and says nothing of what lies between.
""")

# %% [markdown]
# ## What we learnt

# %%
nb.say(f"""
    - **How much survives depends on the bounds.** With N = {N}, a network trained for a cost of
      {percent(costs[0])} keeps {by_bounds(kept[:, N, costs[0]] / 100, ".0%")} of its gain over constant mix.
      At {percent(costs[-1])} it keeps {by_bounds(kept[:, N, costs[-1]] / 100, ".0%")}.
    - **A limit met on free trades need not hold on paid ones.** The cost-blind policies reach a DCVaR of
      {bill["dcvar"].max():.0f}, against a limit of {limit:g}.
    - **Training again is not always worth much.** With N = {N}, its lead over a repaired cost-blind policy
      runs from {leads.min():.2f} to {leads.max():.2f}, on a wealth of 100.
    - **The network learns to keep still.** For one stock, it is within {abs(shortfall):.2%} of the exact
      no-trade policy.
    - **A saver can state the same problem.** The policy's mean is {plans.loc["glide path", "lead"]:.0f} above
      the best straight glide path's, yet {behind:.0%} of savers would have done better on that path.

    Costs here are proportional and known. Fixed fees, market impact, taxes and the price of borrowing stock
    are left out, and would weigh most on the leveraged policies.
""")

# %% [markdown]
# ## Things to try
#
# **1.** A long-only investor trades seldom, at the lowest cost. Is training with costs still worth it?

# %% tags=["answer"]
# Run the contest for that case
with progress.job("contest"):
    case = "LO", all_steps[0], costs[0]
    seldom = judge(solutions[case], contest(*case)[0]).loc["repaired"]
nb.say(f"""
    With N = {all_steps[0]} and a cost of {percent(costs[0])}, the lead over the repaired cost-blind policy is
    {seldom["lead"]:.3f} ± {seldom["lead_se"]:.3f}. With few trades to save, the errors of training can
    outweigh the costs, and the lead can be negative: the tuned route is the more precise of the two.
""")

# %% [markdown]
# **2.** A pensioner has 100, of which 70 in the fund, and takes out 8 a year for ten years. Each trade costs
# 0.5%. How often does the money run out, under a limit of 40 at a confidence level of 0.8?

# %% tags=["answer"]
# A withdrawal is a negative contribution
decade = replace(fund, horizon=10, steps=10)
pension = dl.Allocation(decade, 100, limit=40, kappa=0.8, costs=0.005, holdings=[0.3, 0.7], contributions=-8)
ruin = dl.solve(pension, seed, training=shorter, cache=True).summary()["ruin"]
nb.say(f"""
    The column `ruin` of the summary gives {ruin["network"]:.2%} for the network and
    {ruin["constant-mix"]:.2%} for constant mix. The limit is on the distance from the mean to the tail, and
    not on the chance of ruin, so read both.
""")
