# %% [markdown]
# # Beyond the paper
#
# A single limit at the horizon leaves the optimiser two loopholes. It may take any risk on the way, and it
# may spread the good outcomes as widely as it likes. The paper names three remedies and leaves them for
# later: limits at intermediate dates, a cost of capital, and a limit on variance.
#
# Here they are further fields of the same problems, solved by the same `dl.solve`. This chapter shows what
# each costs and buys, then asks what happens when the world is not the one that was trained on. Nothing here
# has a published figure to compare with.

# %% tags=["parameters"]
profile = "full"  # "quick" runs a small version, for tests
limit = 30.0  # K, the most DCVaR allowed at the horizon
kappa = 0.99  # confidence level: the tail is the worst 1 - kappa of outcomes
steps = 12  # N, the rebalancing dates of the market; at least 2
assets = 4  # fewer keeps the first of the paper's four assets, more adds independent copies
yearly_share = 0.5  # the insurer's limit on each year's result, as a share of K
capital_rate = 0.06  # the yearly cost of one unit of capital
std_shares = [0.7, 0.45]  # the investor's limits on the standard deviation, as shares of K
seed = 0

# %%
from dataclasses import replace

import matplotlib.pyplot as plt

import dcvar_lib as dl
from dcvar_lib.io.cache import solved
from dcvar_lib.paper import extensions, insurance, market
from dcvar_lib.report import market_plots as plots
from dcvar_lib.report import notebook as nb
from dcvar_lib.report import style

quick = nb.setup(profile)
investor = market.Study(limit, kappa, assets, seed, profile, progress=nb.live())
insurer = insurance.Study(profile, limit=limit, kappa=kappa, seed=seed)
as_written = investor.is_paper and not quick and (steps, yearly_share, capital_rate) == (12, 0.5, 0.06)
paths = insurer.paths(200_000)
LABELS = {"dcvar": "DCVaR", "static_mean": "static mean", "static_dcvar": "static DCVaR", "multiplier": "λ"}

# %% [markdown]
# ## Yearly limits and the cost of capital
#
# Take the [insurer](05_insurance_results.ipynb) with no book in force and no ceiling on volumes. Write $S_n$
# for its discounted result up to year $n$, and $D(\cdot)$ for the DCVaR of minus a result. A supervisor may
# limit each year's result, or the running total. Each date is a constraint with a multiplier of its own.
#
# $$
# D(S_n - S_{n-1}) \le K_1 \qquad \text{or} \qquad D(S_n) \le K
# \tag{8.1}
# $$
#
# Shareholders would rather put a price on the capital that each year needs, and maximise
#
# $$
# \mathbb E[S_N] - c \sum_{n=1}^N D(S_n - S_{n-1}) .
# \tag{8.2}
# $$
#
# All these DCVaRs are seen from the first date, like the paper's. They are not conditional on the year
# before.

# %% tags=["nbval-check-output"]
base = insurer.problem("IF00", "LO")
years = range(1, base.book.years + 1)
yearly = dl.Limit(yearly_share * limit, at=years, span=1)
problems = {
    "horizon only": base,
    "running total": replace(base, limits=[dl.Limit(limit, at=years[:-1])]),
    "each year": replace(base, limits=[yearly]),
    "cost of capital": replace(base, capital_cost=dl.CapitalCost(capital_rate)),
}
print(yearly)

# %%
books = {
    name: solved(each, seed, training=insurer.training(small=True), progress=nb.live())
    for name, each in problems.items()
}
profiles = {name: extensions.by_year(each, paths) for name, each in books.items()}

# %% tags=["hide-input"]
schedules = {name: each.baselines["FT"].sum(axis=1) for name, each in books.items()}
fig, axes = plt.subplots(1, 3, figsize=(style.WIDTH, 3.2))
for (name, found), marker in zip(profiles.items(), "osD^", strict=True):
    for ax, values in zip(axes, (schedules[name], found["volume"], found["dcvar"]), strict=True):
        ax.plot(years, values, marker=marker, markerfacecolor="none", label=name)
for ax, title in zip(axes, ("FT: volume", "network: mean volume", "network: yearly DCVaR"), strict=True):
    ax.set(title=title, xlabel="year", xticks=years, ylim=(0, None))
axes[2].axhline(yearly.value, color=style.LIMIT, linewidth=1, linestyle="--")
fig.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
nb.figure(
    fig,
    "The insurer under four rules, all lines together. FT is the best fixed schedule. The dashed line is "
    "the yearly limit.",
)

table = extensions.overview(books, "FT")
table["last"] = [100 * found["volume"][-1] / found["volume"].sum() for found in profiles.values()]
table["static_last"] = [100 * volumes[-1] / volumes.sum() for volumes in schedules.values()]
table["capital"] = [found["dcvar"].sum() for found in profiles.values()]
nb.table(
    table[["mean", "mean_se", "last", "capital", "static", "static_last"]],
    "What each rule costs, on test paths. Means are before the cost of capital. *Last year* is its share "
    "of the volume.",
    digits={"last": 0, "capital": 0, "static_last": 0},
    labels={
        "mean": "network: mean",
        "last": "last year, %",
        "capital": "sum of yearly DCVaR",
        "static": "FT: mean",
        "static_last": "last year, %",
    },
    name="insurer_rules",
)

# %% tags=["hide-input"]
free, capped, charged = (table.loc[name] for name in ("horizon only", "each year", "cost of capital"))
nb.say(f"""
    With a limit at the horizon only, the fixed schedule writes {free["static_last"]:.0f}% of its business in
    the last year, whose later risk falls beyond the horizon. A yearly limit of {yearly.value:g} takes that
    year's volume from {schedules["horizon only"][-1]:.0f} to {schedules["each year"][-1]:.0f}, or
    {capped["static_last"]:.0f}% of the total.

    The network's riskiest year has a DCVaR of {profiles["horizon only"]["dcvar"].max():.0f}, against a limit
    of {limit:g} on all years together: it can count on later business to make up for a loss. With the yearly
    limit, its lead over FT goes from {free["mean"] - free["static"]:.0f} to
    {capped["mean"] - capped["static"]:.0f}.

    A cost of {100 * capital_rate:g}% moves the capital held over the years from {free["capital"]:.0f} to
    {charged["capital"]:.0f}. It comes to {charged["capital_cost"]:.1f}, which leaves {charged["net"]:.1f}.
""")

# %% [markdown]
# ## A limit on the standard deviation
#
# Without bounds, the investor's outcome [looks like a lottery](03_black_scholes.ipynb). A limit on the
# standard deviation of terminal wealth forbids the rare, huge payoffs, without dictating any weight.
#
# $$
# D(V_N) \le K \quad \text{and} \quad \sqrt{\mathrm{Var}(V_N)} \le \sigma
# \tag{8.3}
# $$

# %%
unbounded = investor.problem("NC", steps)
portfolios = {"DCVaR only": investor.solve(unbounded)}
for share in std_shares:
    portfolios[f"std ≤ {share * limit:g}"] = investor.solve(
        replace(unbounded, limits=[dl.Limit(share * limit, "std")]), "medium"
    )

# %% tags=["hide-input"]
samples = {
    name: (each.simulate(paths)[:, -1], colour)
    for (name, each), colour in zip(portfolios.items(), style.PALETTE, strict=False)
}
nb.figure(
    plots.distributions(samples, kappa),
    f"Terminal wealth without bounds, N = {steps}, as the standard deviation is limited.",
)
tamed = extensions.overview(portfolios, "constant-mix")
tamed["leverage99"] = [market.anatomy(each, paths)["leverage99"] for each in portfolios.values()]
nb.table(
    tamed[["mean", "mean_se", "static", "median", "std", "dcvar", "dcvar_se", "leverage99"]],
    "The same policies on test paths. *Leverage* is the largest sum of absolute risky weights along a path.",
    digits={"leverage99": 1},
    labels=LABELS | {"static": "mean of constant mix", "leverage99": "leverage, top 1%"},
    name="std_limits",
)

# %% tags=["hide-input"]
wild, calm = tamed.iloc[0], tamed.iloc[-1]
nb.say(f"""
    Taking the standard deviation from {wild["std"]:.1f} to {calm["std"]:.1f} changes the mean by
    {calm["mean"] - wild["mean"]:+.1f} and the median by {calm["median"] - wild["median"]:+.1f}.
""")

# %% [markdown]
# ## Theorem 2.1 for dynamic policies
#
# [The theorem](01_theory.ipynb) says that the solution under a binding CVaR limit $C$ also solves the DCVaR
# problem with $K = C + \mathbb E[V_N]$, and that the multipliers obey $\lambda_D = \lambda_C / (1 +
# \lambda_C)$. We train a network under a plain CVaR limit, compute that $K$, and train another from scratch.

# %%
bounded = investor.problem("RC", steps)
reference = investor.solve(bounded, "medium")
floor = round(reference.summary().loc["network", "cvar"], 1)
by_cvar = investor.solve(replace(bounded, limit=None, limits=[dl.Limit(floor, "cvar")]), "medium")
implied = round(floor + by_cvar.summary().loc["network", "mean"], 2)
by_dcvar = investor.solve(replace(bounded, limit=implied), "medium")

# %% tags=["hide-input"]
twins = {f"CVaR ≤ {floor:g}": by_cvar, f"DCVaR ≤ {implied:g}": by_dcvar}
pair = extensions.overview(twins, "constant-mix").assign(
    multiplier=[each.multipliers[0] for each in twins.values()]
)
nb.table(
    pair[["mean", "mean_se", "cvar", "cvar_se", "dcvar", "dcvar_se", "std", "multiplier"]],
    f"Two problems with RC bounds and N = {steps}, on the same test paths.",
    labels=LABELS | {"cvar": "CVaR"},
    name="theorem",
)

# %% tags=["hide-input"]
price_c, price_d = pair["multiplier"]
apart = abs(pair["mean"].diff().iloc[-1])
if as_written:
    assert apart < 0.15 and abs(price_c / (1 + price_c) - price_d) < 0.05
nb.say(rf"""
    The means differ by {apart:.2f}. The CVaR multiplier predicts $\lambda_D = {price_c / (1 + price_c):.2f}$,
    and training finds {price_d:.2f}.
""")

# %% [markdown]
# ## Do the limits hold?
#
# Two more market problems complete the set: a limit on the result of the first half-year, and a limit so
# loose that it should change nothing. The table lists every constraint of this chapter's extended problems,
# on paths that played no part in training or calibration.

# %%
half = steps // 2
others = {
    "half-year": investor.solve(replace(bounded, limits=[dl.Limit(0.5 * limit, at=half)]), "medium"),
    "slack": investor.solve(replace(bounded, limits=[dl.Limit(10 * limit, "std")]), "medium"),
}
checked = extensions.constraints(
    dict(list(books.items())[1:]) | dict(list(portfolios.items())[1:]) | twins | others
)
assert (checked["risk"] <= checked["limit"] + 4 * checked["risk_se"] + 1e-6).all()

# %% tags=["hide-input"]
nb.table(
    checked[["limit", "risk", "risk_se", "multiplier"]],
    "Each constraint, its risk ± one standard error, and its multiplier.",
    labels=LABELS,
    name="constraints",
)

# %% tags=["hide-input"]
means = {
    name: each.summary().loc["network", "mean"] for name, each in (others | {"plain": reference}).items()
}
if as_written:
    assert abs(means["slack"] - means["plain"]) < 0.05
nb.say(f"""
    {checked["holds"].sum()} of the {len(checked)} constraints hold within two standard errors. With the loose
    limit the mean is {means["slack"]:.2f}, against {means["plain"]:.2f} without it. The half-year limit
    brings it to {means["half-year"]:.2f}.
""")

# %% [markdown]
# Limits can also contradict each other. With hardly any spread allowed, wealth stays close to cash, and its
# tail mean cannot exceed what cash gives. `dl.solve` then raises `InfeasibleError` and names the limit that
# it could not add to those before it.

# %% tags=["hide-input"]
clash = [dl.Limit(0.01, "std"), dl.Limit(-102.5, "cvar", kappa=0.3)]
refused = extensions.refusal(replace(investor.problem("LO", 2), limits=clash), investor.training("quick"))
assert refused["constraint"].startswith("limits[1]")
nb.say(f"> `{refused['message']}`")

# %% [markdown]
# ## When the model is wrong
#
# A limit that holds on the model's paths is a statement about the model. `solution.evaluate` runs a trained
# policy, unchanged, in another world. The static baseline beside it shows how much of the damage is due to
# adapting.

# %%
stocks = bounded.market
worlds = {
    "as trained": stocks,
    "half the risk premium": replace(stocks, drift=(stocks.drift + stocks.rate) / 2),
    "volatility × 0.8": replace(stocks, vol=0.8 * stocks.vol),
    "volatility × 1.25": replace(stocks, vol=1.25 * stocks.vol),
}
shaken = extensions.stress(
    reference, {name: replace(bounded, market=each) for name, each in worlds.items()}, "constant-mix", paths
)

factors = base.book.factors
lives = {
    "as trained": factors,
    "long-run mortality + 10%": replace(factors, g=1.1 * factors.g),
    "long-run mortality − 10%": replace(factors, g=0.9 * factors.g),
    "factor volatility × 1.25": replace(factors, sigma=1.25 * factors.sigma),
}
lives = {name: replace(base, book=replace(base.book, actual=each)) for name, each in lives.items()}
aged = extensions.stress(books["horizon only"], lives, "FT", paths)

# %% tags=["hide-input"]
nb.table(
    shaken,
    f"The investor's network (RC, N = {steps}) and constant mix in other markets.",
    labels=LABELS,
    name="market_stress",
)
nb.table(
    aged,
    "The insurer's network and FT when mortality differs, while prices and reserves keep the model's.",
    labels=LABELS,
    name="mortality_stress",
)

# %% tags=["hide-input"]
nb.say(f"""
    Against a limit of {limit:g}, the investor's worst case is {shaken["dcvar"].max():.0f}
    ({shaken["dcvar"].idxmax()}), where constant mix has
    {shaken.loc[shaken["dcvar"].idxmax(), "static_dcvar"]:.0f}. The insurer's is {aged["dcvar"].max():.0f}
    ({aged["dcvar"].idxmax()}), where FT has {aged.loc[aged["dcvar"].idxmax(), "static_dcvar"]:.0f}. Set these
    beside the standard errors before reading much into the second decimal of any table in this book.
""")

# %% [markdown]
# ## Things to try
#
# **1.** Which year's limit is the dearest? Predict, without training, what one more unit of it would earn.

# %% tags=["answer"]
prices = books["each year"].multipliers[1:]
nb.say(f"""
    The multipliers are those prices. The largest is that of year {prices.argmax() + 1}: one more unit of
    DCVaR there would add about {prices.max():.2f} to the mean, and one more in every year about
    {prices.sum():.2f}.
""")

# %% [markdown]
# **2.** The investor fears that volatility is a quarter higher. What does it cost to train for that world, if
# the fear proves unfounded?

# %% tags=["answer"]
prudent = investor.solve(replace(bounded, market=worlds["volatility × 1.25"]), "medium")
calm_world = extensions.stress(prudent, {"as trained": bounded}, "constant-mix", paths).iloc[0]
nb.say(f"""
    In the calm world the prudent policy has a mean of {calm_world["mean"]:.1f} and a DCVaR of
    {calm_world["dcvar"]:.1f}, against {shaken["mean"].iloc[0]:.1f} and {shaken["dcvar"].iloc[0]:.1f}.
""")
