# %% [markdown]
# # A Black–Scholes market
#
# How much does an investor gain by reacting to the market, when the tail risk must stay the same? Section 5
# of the paper answers for four assets over one year, under three kinds of bounds and three rebalancing
# frequencies. This chapter recomputes its Table 1, looks at what the policies do, and explains where our
# figures differ.

# %% tags=["parameters"]
profile = "full"  # "quick" runs a small version, for tests
limit = 30.0  # K, the most DCVaR allowed, for an initial wealth of 100
kappa = 0.99  # confidence level: the tail is the worst 1 - kappa of outcomes
assets = 4  # fewer keeps the first of the paper's four assets, more adds independent copies
all_steps = [4, 12, 52]  # the numbers N of rebalancing dates in the table
bounds = "LO"  # the cell to look at closely: "LO", "RC" or "NC"
steps = 12  # and its N, at least 2
route = "tuned"  # and its route; "paper" is the paper's own, and takes minutes
cap = 2.0  # the largest weight, long or short, in the run with capped leverage
seed = 0

# %%
from dataclasses import replace

import numpy as np
import pandas as pd

import dcvar_lib as dl
from dcvar_lib.paper import market, market_published
from dcvar_lib.report import market_plots as plots
from dcvar_lib.report import notebook as nb

quick = nb.setup(profile)
study = market.Study(limit, kappa, assets, seed, profile, progress=nb.live())
as_published = study.is_paper and not quick and tuple(all_steps) == market_published.STEPS
LABELS = {
    "steps": "N",
    "dcvar": "DCVaR",
    "paper_mean": "paper's mean",
    "paper_dcvar": "paper's DCVaR",
    "paper_std": "paper's std",
}

# %% [markdown]
# ## The market
#
# Prices follow correlated geometric Brownian motions, and cash earns 2%. From $V_0 = 100$ the investor solves
#
# $$
# \max \; \mathbb E[V_N] \quad \text{with} \quad \mathrm{DCVaR}_\kappa(-V_N) \le K .
# \tag{3.1}
# $$
#
# The bounds are *long only* (LO), *relative constraints* (RC: each weight at least −1, and at most the
# ceiling below) or *no constraints* (NC).

# %% tags=["hide-input", "nbval-check-output"]
model = study.problem("RC", 1)
stocks = model.market
described = pd.DataFrame(
    {"drift": stocks.drift, "volatility": stocks.vol, "RC ceiling": model.bounds.upper[1:]}
)
described[[f"corr. {k + 1}" for k in range(assets)]] = stocks.corr
nb.table(
    described.set_axis(pd.Index(stocks.names, name="asset")), "The assets; rates are yearly.", name="assets"
)

# %% tags=["hide-input"]
premium = stocks.drift - stocks.rate
sharpe = np.sqrt(premium @ np.linalg.solve(np.outer(stocks.vol, stocks.vol) * stocks.corr, premium))
nb.say(f"""
    This is a generous market: its best portfolio has a Sharpe ratio of {sharpe:.1f}. The gains below test a
    method, and are not what to expect from [real returns](09_own_data.ipynb).
""")

# %% [markdown]
# ## Table 1
#
# Each cell is one call to `dl.solve`, which trains the network (the paper's "RNN") and optimises two static
# baselines. *Buy-and-hold* trades once. *Constant mix* trades back to the same weights at every date.

# %%
cells = study.cells(all_steps)
table1 = market.table1(cells)
if as_published:
    table1 = market.beside_paper(table1)
    nb.export(table1, "table1")

# %% tags=["hide-input"]
nb.figure(
    plots.means(table1),
    rf"Expected terminal wealth with $\mathrm{{DCVaR}}_{{{kappa:g}}} \le {limit:g}$. "
    "Each panel has its own scale; bars, where visible, are two standard errors.",
    alt="Expected terminal wealth of the network and of constant mix, by bounds and rebalancing dates",
    name="main",
)
shown = [
    name
    for name in ("mean", "mean_se", "paper_mean", "dcvar", "dcvar_se", "paper_dcvar", "std", "paper_std")
    if name in table1
]
nb.table(
    table1[shown],
    f"{'Table 1 of the paper, recomputed' if as_published else 'All cells'} on {table1['paths'].iloc[0]:,} "
    "test "
    "paths, ± one standard error. Cells with the same N share their test paths.",
    labels=LABELS,
    name="table1",
)
assert (table1["dcvar"] <= limit + 4 * table1["dcvar_se"]).all()

# %% tags=["hide-input"]
networks, mixes = table1.xs("RNN", level="strategy"), table1.xs("constant-mix", level="strategy")
gain = (networks["mean"] - mixes["mean"]).groupby("bounds").agg(["min", "max"])
text = f"""
    At the same limit, the network adds {gain.loc["LO", "min"]:.1f} to {gain.loc["LO", "max"]:.1f} to the
    expected wealth of constant mix when long only, {gain.loc["RC", "min"]:.1f} to {gain.loc["RC", "max"]:.1f}
    with bounded weights, and {gain.loc["NC", "min"]:.1f} to {gain.loc["NC", "max"]:.1f} without bounds, for
    an initial wealth of 100. The limit holds on unseen paths, within two standard errors, in
    {table1["holds"].sum()} of the {len(table1)} rows."""
if as_published:
    ahead = networks["mean"] - networks["paper_mean"]
    assert (mixes["mean"] - mixes["paper_mean"]).abs().max() < 0.3 and ahead.min() > -0.1
    text += f"""
    Our long-only networks are within {ahead["LO"].abs().max():.2f} of the paper's, and the others are
    {ahead[["RC", "NC"]].min():.1f} to {ahead.max():.1f} above them."""
nb.say(text, name="main")

# %% [markdown]
# ## Both routes
#
# The table uses the tuned route. The [paper's own route](02_method.ipynb) is quick enough to repeat here for
# the fewest dates, and a [recorded run](07_optimality.ipynb) covers all nine published cells.

# %% tags=["hide-input"]
few = min(all_steps)
routes = {"paper's route": study.cells([few], route="paper"), "tuned route": cells}
both = pd.DataFrame(
    {"bounds": kind, "route": name, **solutions[kind, few].summary().loc["network"]}
    for kind in market_published.BOUNDS
    for name, solutions in routes.items()
)[["bounds", "route", "mean", "mean_se", "dcvar", "dcvar_se", "std"]]
if as_published:
    both["paper_mean"] = both["bounds"].map(networks.xs(few, level="steps")["paper_mean"])
nb.table(both, f"The two routes at N = {few}, on the same test paths.", labels=LABELS, name="routes")

# %% tags=["hide-input"]
if as_published:
    ahead = (both["mean"] - both["paper_mean"])[both["route"] == "paper's route"]
    assert ahead.min() > -0.5  # without bounds, rounding alone moves this route by a few tenths
    nb.say(
        f"The paper's route lands between {ahead.min():+.2f} and {ahead.max():+.2f} of the published means."
    )

# %% [markdown]
# ## What the policy does
#
# The parameters `bounds`, `steps` and `route` choose one cell. The map shows how much risk its policy takes
# at each date and wealth, and the curves below it are the weights on a late date.

# %%
problem = study.problem(bounds, steps)
solution = study.solve(problem, route=route)

# %% tags=["hide-input"]
nb.figure(
    plots.policy_maps(solution, {f"{plots.TITLES[bounds]}, N = {steps}": plots.at_expected_prices(solution)}),
    "The volatility of the chosen portfolio, by date and wealth. White areas are rarely reached, and the "
    "richest paths are left out.",
    alt="Heat map of portfolio volatility over steps and wealth",
)
late = max(1, 3 * steps // 4)
nb.figure(plots.weights_by_wealth(solution, late), f"The weights after {late} of {steps} steps.")

# %% tags=["hide-input"]
row = solution.summary().loc["network"]
if as_published and route == "tuned" and steps > 3:
    nb.say(f"""
        The policy defends a floor: its VaR, a terminal wealth of {-row["var"]:.0f}. Well above the floor it
        takes more risk, since a loss there costs only its share of the mean. Near the floor it retreats,
        because each unit lost beyond it weighs {1 / (1 - kappa):.0f} times in CVaR. Far below, where more
        losses cost no more per unit, it can pay to take risk again. The dark valley in the map is the
        retreat.
    """)

# %% [markdown]
# The next two figures show what this does to wealth, through the year and at its end.

# %% tags=["hide-input"]
nb.figure(plots.fans(solution), "Wealth through time: the median, and the central 50%, 80% and 98% of paths.")
nb.figure(
    plots.terminal(solution),
    "Terminal wealth. The limit caps the length of each bar, and says nothing of where it lies.",
)

# %% tags=["hide-input"]
mix = solution.summary().loc["constant-mix"]
nb.say(f"""
    The network has a mean of {row["mean"]:.1f}, a median of {row["median"]:.1f} and a standard deviation of
    {row["std"]:.1f}. For constant mix they are {mix["mean"]:.1f}, {mix["median"]:.1f} and {mix["std"]:.1f}.
    DCVaR looks at one tail only, and the optimiser is free to spread out the rest.
""")

# %% [markdown]
# ## The frontier
#
# Solving for several limits traces what each unit of risk buys.

# %%
frontier = [
    study.solve(replace(problem, limit=share * limit), "medium") for share in (1 / 3, 2 / 3, 1, 4 / 3)
]
nb.figure(
    plots.frontier(frontier),
    f"The efficient frontier for {bounds} bounds and N = {steps}, by the tuned route.",
)

# %% tags=["hide-input"]
slopes = ", ".join(f"{each.multipliers[0]:.2f}" for each in frontier)
nb.say(rf"""
    The slope of the network's curve is the multiplier $\lambda$. From left to right it is {slopes}. Where it
    falls, the bounds are taking over from the limit.
""")

# %% [markdown]
# ## Without bounds: strategy or lottery?
#
# DCVaR is the mean less the tail mean. A bet that pays off hugely on a few lucky paths raises the mean and
# DCVaR by the same amount, so it fills any room under the limit one for one, and the multiplier tends to 1.
# An optimiser without bounds finds this out. To tell a strategy from a lottery, look beyond the mean.

# %%
most = max(all_steps)
lotteries = {f"NC, N = {n}": cells["NC", n] for n in all_steps}
lotteries[f"cap {cap:g}, N = {most}"] = study.solve(market.capped(study.problem("NC", most), cap), "medium")
anatomy = pd.DataFrame(
    {
        "policy": name,
        **each.summary().loc["network", ["mean", "mean_se", "median", "std"]],
        "λ": each.multipliers[0],
    }
    | market.anatomy(each, 20_000 if quick else 400_000)
    for name, each in lotteries.items()
).set_index("policy")

# %% tags=["hide-input"]
nb.table(
    anatomy,
    "Networks without bounds, and one with capped weights. *Leverage* is the largest sum of absolute risky "
    "weights along a path. *Luckiest 1%* is their share of the expected gain.",
    digits={"median": 1, "std": 1, "ruin": 3, "leverage": 1, "leverage99": 1, "lucky": 0},
    labels={
        "ruin": "ruin, %",
        "leverage": "leverage, median",
        "leverage99": "leverage, top 1%",
        "lucky": "luckiest 1%, %",
    },
    name="lotteries",
)

# %% tags=["hide-input"]
free, tamed = anatomy.loc[f"NC, N = {most}"], anatomy.iloc[-1]
steady = cells["NC", most].summary().loc["constant-mix"]
nb.say(f"""
    At N = {most} the mean is {free["mean"]:.0f}, but half of the investors end below {free["median"]:.0f},
    where constant mix has a median of {steady["median"]:.0f}. One in a hundred holds positions of
    {free["leverage99"]:.0f} times their wealth or more, and {free["ruin"]:.2f}% are ruined. Such rare
    outcomes also make the standard errors of the NC rows themselves uncertain.

    The cap bounds the positions, not the shape of the outcome: it gives a mean of {tamed["mean"]:.0f}, a
    median of {tamed["median"]:.0f} and a standard deviation of {tamed["std"]:.0f}. [Beyond the
    paper](08_beyond.ipynb) attacks the shape itself, with a limit on the standard deviation.
""")

# %% [markdown]
# ## Buy-and-hold and the Sharpe ratio
#
# A portfolio that never trades does not care how many dates there are, except to check for ruin. The table
# has the weights of both baselines without bounds.

# %% tags=["hide-input"]
baselines = pd.DataFrame(
    {
        f"{name}, N = {n}": weights
        for name in ("buy-and-hold", "constant-mix")
        for n in all_steps
        for weights in [cells["NC", n].baselines[name]]
    },
    index=["cash", *stocks.names],
).T.rename_axis("strategy")
if as_published:
    baselines.loc["the paper's buy-and-hold"] = market_published.QUOTED_BUY_AND_HOLD
nb.table(baselines, "Static weights without bounds.", name="static_weights")

# %% tags=["hide-input"]
if as_published:
    held = table1.xs("buy-and-hold", level="strategy")
    to_held, to_mix = ((held["paper_std"] - ours["std"]).abs().mean() for ours in (held, mixes))
    printed = market_published.table1()
    mismatch = ((printed["mean"] - 100) / printed["std"] - printed["sharpe"]).abs().max()
    cash = 100 * np.exp(stocks.rate)
    excess = (networks["mean"] - cash) / networks["std"]
    assert to_mix < to_held and mismatch < 0.005
    nb.say(rf"""
        The paper's buy-and-hold rows change with N, and their standard deviations lie {to_mix:.2f} from our
        constant mix on average, against {to_held:.2f} from our buy-and-hold. Its quoted weights are those of
        our constant mix too. We infer that those rows were rebalanced. No conclusion depends on it.

        The paper's Sharpe ratios equal $(\mathbb E[V_N] - 100) / \sigma_N$ to within {mismatch:.4f}, so they
        leave in the {cash - 100:.2f} that cash earns. Computed that way, our long-only network at N = {few}
        has {networks.loc[("LO", few), "sharpe"]:.2f}; with cash's return taken out it has
        {excess["LO", few]:.2f}.
    """)

# %% [markdown]
# ## Move the sliders
#
# The static baselines answer in under a second, from a small sample and without calibration.


# %% tags=["hide-input"]
def show_static(limit, steps, bounds):
    rows = market.static_only(
        replace(study, limit=limit).problem(bounds, steps), max(30_000, round(120 / (1 - kappa)))
    )
    nb.table(
        rows[["cash", *stocks.names, "mean", "mean_se", "dcvar", "dcvar_se"]],
        f"Static weights and results for K = {limit:g}, N = {steps} and {bounds} bounds.",
        labels=LABELS,
    )


controls = {
    "limit": nb.slider("limit K", [5, 10, 15, 20, 25, 30, 35, 40, 50], limit),
    "steps": nb.slider("dates N", [1, 2, 4, 6, 12, 26, 52], few),
    "bounds": nb.choice("bounds", market_published.BOUNDS, "RC"),
}
nb.explore(show_static, **controls)

# %% [markdown]
# A small network trains in a few seconds.


# %% tags=["hide-input"]
def show_network(limit, steps, bounds):
    small = study.solve(replace(study, limit=limit).problem(bounds, steps), "slider")
    ours, static = small.summary().loc["network"], small.summary().loc["constant-mix"]
    nb.figure(
        plots.terminal(small, 60_000),
        f"A short training for K = {limit:g}, N = {steps} and {bounds} bounds. The mean is "
        f"{ours['mean']:.2f} ± "
        f"{ours['mean_se']:.2f}, against {static['mean']:.2f} for constant mix.",
    )


nb.explore(show_network, **controls)

# %% [markdown]
# ## Things to try
#
# **1.** Solve a market of your own with the public interface: one stock with a drift of 7% and a volatility
# of 20%, five years of quarterly trading, no borrowing. What does reacting earn there?

# %% tags=["answer"]
stock = dl.BlackScholes(drift=[0.07], vol=[0.2], rate=0.02, horizon=5, steps=20)
own = study.solve(dl.Allocation(stock, wealth=100, limit=40, kappa=0.95), "medium").summary()
nb.table(own[["mean", "mean_se", "dcvar", "dcvar_se", "median"]], "One stock over five years.", labels=LABELS)

# %% [markdown]
# **2.** Without bounds the network has the higher mean. How often does it actually end richer than constant
# mix?

# %% tags=["answer"]
bold, calm = (cells["NC", most].simulate(50_000, policy=name)[:, -1] for name in ("network", "constant-mix"))
nb.say(f"""
    `simulate` gives both the same paths. At N = {most} the network ends richer on
    {100 * (bold > calm).mean():.0f}% of them, while its mean differs by {bold.mean() - calm.mean():+.1f}.
""")
