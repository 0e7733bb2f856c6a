# %% [markdown]
# # Your own data
#
# The paper's market and insurer are models. What about your portfolio? The solver needs only paths, so this
# chapter feeds it three other kinds: a real history of returns, the output of a simulator, and an insurer's
# results. Each time the question is the same: on paths that it has never seen, does the policy keep its
# limit, and does it earn more than a constant mix? The answer is not always yes.
#
# The manual describes the [input files](../book/files.md), and the [command line](../book/command_line.md)
# that does the same without Python.

# %% tags=["parameters"]
profile = "full"  # "quick" runs a small version, for tests
limit = 20.0  # K, the DCVaR limit on an initial wealth of 100
kappa = 0.99  # confidence level, up to 0.999
steps = 4  # rebalancing dates in the year: 1, 2, 3, 4, 6 or 12
holdout = 0.25  # latest share of the history, kept for the test
seed = 0  # of the paths and of the training

# %%
import tempfile
from dataclasses import replace
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from linearmodels.datasets import french

import dcvar_lib as dl
from dcvar_lib.io import cache
from dcvar_lib.report import data_plots, page, style
from dcvar_lib.report import notebook as nb

quick = nb.setup(profile)
if steps not in (1, 2, 3, 4, 6, 12) or not 0 < kappa <= 0.999 or not 0.05 <= holdout <= 0.9:
    raise ValueError("steps must divide 12, kappa be at most 0.999, and holdout lie from 0.05 to 0.9")
paths = max(round(410 / (1 - kappa)), 4000 if quick else 100_000)  # at least 100 in every tail
training = dl.Training(iterations=10, batch=1024, train_paths=paths // 4) if quick else dl.Training(600)
scratch = tempfile.TemporaryDirectory()
folder = Path(scratch.name)


def solve(problem):
    """`dl.solve`, through the book's cache."""
    return cache.solved(problem, seed, training=training, progress=nb.live())


# %% [markdown]
# ## A real history
#
# The data are the monthly returns of twelve portfolios of US industries, from Kenneth R. French's [data
# library](https://mba.tuck.dartmouth.edu/pages/faculty/ken.french/data_library.html). They are his copyright.
# We read the copy that Kevin Sheppard's `linearmodels` package ships, and the book shows only results derived
# from it.
#
# Interest rates moved a great deal over these decades, while a market here has one rate on cash. So we count
# wealth in Treasury bills: each return is divided by that month's return on bills, and cash earns nothing.
# To stand in for a file of yours, the table is saved with semicolons, decimal commas and month names.

# %% tags=["nbval-check-output"]
data = french.load().set_index("dates")
over_bills = (1 + data.loc[:, "NoDur":"Other"]).div(1 + data["RF"], axis=0) - 1
over_bills.to_csv(folder / "industries.csv", sep=";", decimal=",", date_format="%d %b %Y")

history = dl.read_history(folder / "industries.csv", kind="returns")
assert np.allclose(history.returns, 1 + over_bills)
print(history)

# %% [markdown]
# One history is one path, and a tail needs thousands. The *stationary block bootstrap* makes them. A path
# starts in a random month $I_1$, and from there either reads on or jumps:
#
# $$
# I_{t+1} = \begin{cases}
# I_t + 1 & \text{with probability } 1 - 1/b, \\
# \text{a random month} & \text{otherwise.}
# \end{cases}
# \tag{9.1}
# $$
#
# Blocks of $b$ months on average keep runs of calm and of panic together. The latest part of the history is
# held out: only the test paths are drawn from it.

# %%
market = history.bootstrap(steps, every=12 // steps, paths=paths, holdout=holdout, seed=seed)
problem = dl.Allocation(market, wealth=100, limit=limit, kappa=kappa)
solution = solve(problem)

# %% [markdown]
# With blocks, the past says something about the next step. So `solve` takes the recurrent route, whose
# network sees the prices as well as wealth. We test it twice: on new draws from the years that it was trained
# on, and on the hold-out.

# %%
early, late = history.split(holdout)
draws = early.bootstrap(steps, every=12 // steps, paths=paths // 2, holdout=0, seed=seed + 1).returns


def tested_on(returns):
    """The same problem, with these paths as its test paths."""
    return replace(problem, market=dl.Scenarios(returns, test=returns))


seen, unseen = solution.evaluate(tested_on(draws)), solution.summary()

# %% tags=["hide-input"]
years = [f"{part.dates[0].item().year}–{part.dates[-1].item().year}" for part in (early, late)]
both = {f"{years[0]}, trained on": page.brief(seen), f"{years[1]}, held out": page.brief(unseen)}
nb.table(
    pd.concat(both, names=["paths from"]),
    rf"Wealth after a year, long only, with $K = {limit:g}$ and $\kappa = {kappa:g}$; ± is a standard error.",
    labels=page.LABELS,
    name="industries",
)
net, const = unseen.loc["network"], unseen.loc["constant-mix"]
gains = [table.loc["network", "mean"] - table.loc["constant-mix", "mean"] for table in (seen, unseen)]

# %%
nb.say(f"""
    On the hold-out **the limit {"holds" if net["holds"] else "is broken"}**: DCVaR is {net["dcvar"]:.1f}
    for a limit of {limit:g}. The constant mix {"keeps" if const["holds"] else "breaks"} it, at
    {const["dcvar"]:.1f}. Calibration makes a limit hold on new paths from the same years, and promises
    nothing about other years.

    The network's lead in the mean is {gains[0]:.2f} on the years it was trained on, and {gains[1]:.2f} on
    those it never saw. There its median is {"below" if net["median"] < const["median"] else "no lower than"}
    that of the constant mix, and its standard deviation is {net["std"] / const["std"]:.2f} times as large:
    DCVaR limits the bad tail and nothing else. The figures show what the policy holds, and what that does
    to wealth.
""")

# %% tags=["hide-input"]
nb.figure(
    data_plots.holdings(solution),
    "The network's weights on the hold-out paths. The dashed line is the constant mix's risky share.",
)
nb.figure(
    data_plots.outcomes(solution), "Wealth on the hold-out paths, for the network and the constant mix."
)

# %% [markdown]
# ### What a bootstrap can show
#
# It shows how a policy fares when the months of one history are dealt again. It holds no month worse than the
# worst on record, and no dependence much longer than a block. Its standard errors shrink with the number of
# paths, though the history gets no longer: they measure the resampling, not the future.
#
# A plainer test has no such false precision. Run both policies through the held-out years as they happened.
# A year may start in any month, so we try all twelve.


# %%
def as_it_happened(first):
    """The final wealth of the network and of the constant mix, year after year from month `first`."""
    count = (len(late.returns) - first) // 12
    actual = late.returns[first : first + 12 * count].reshape(count, steps, 12 // steps, -1).prod(axis=2)
    return [solution.simulate(policy=name, problem=tested_on(actual))[:, -1] for name in unseen.index[:2]]


runs = [as_it_happened(first) for first in range(12)]
yearly = np.array([(ours - mix).mean() for ours, mix in runs])
errors = np.array([(ours - mix).std(ddof=1) / np.sqrt(len(ours)) for ours, mix in runs])

# %% tags=["hide-input"]
months = [f"{date:%b}" for date in late.dates[:12].tolist()]
fig, ax = plt.subplots(figsize=(style.WIDTH, 2.8))
ax.errorbar(months, yearly, 2 * errors, fmt="o", color=style.NETWORK)
ax.axhline(0, color=style.CONSTANT)
ax.set(xlabel="month in which each year starts", ylabel="lead over the constant mix")
nb.figure(fig, "The network's mean lead over the held-out years as they happened, with two standard errors.")

# %%
nb.say(f"""
    The lead runs from {yearly.min():.1f} to {yearly.max():.1f} with the starting month alone, and its
    standard error is about {errors.mean():.1f}, where the bootstrap's was {net["mean_se"]:.2f}. For
    {(yearly <= 2 * errors).sum()} of the 12 starting months, the network cannot be shown to beat a constant
    mix. The twelve runs share their months, so they are not twelve tests. Nor can {len(runs[0][0])} years
    check a limit on the worst {100 - 100 * kappa:g}% of them. And the network trades more, which costs
    nothing here.
""")

# %% [markdown]
# ## Your own simulator
#
# Any code that returns gross returns of shape (paths, steps, assets) makes a market. Here is a
# jump-diffusion. Over a step of length $h$, a Poisson number $J$ of crashes, with mean $\ell h$, hits every
# asset at once:
#
# $$
# R_i = e^{(\mu_i + \ell c_i - \sigma_i^2 / 2) h + \sigma_i \sqrt{h} Z_i} \, (1 - c_i)^J
# \tag{9.2}
# $$
#
# The term $\ell c_i$ makes up for the crashes, so that the mean return is $e^{\mu_i h}$ with or without them.

# %%
drift, vol, crash = np.array([0.06, 0.10]), np.array([0.08, 0.15]), np.array([0.08, 0.20])


def jump_diffusion(intensity, paths, seed):
    rng, h = np.random.default_rng(seed), 1 / steps
    shocks = rng.standard_normal((paths, steps, 2))
    jumps = rng.poisson(intensity * h, (paths, steps, 1))
    trend = (drift + intensity * crash - vol**2 / 2) * h
    returns = np.exp(trend + vol * np.sqrt(h) * shocks) * (1 - crash) ** jumps
    return dl.Scenarios(returns, cash=np.exp(0.02 * h), names=["defensive", "growth"], independent=True)


# %% [markdown]
# Its steps are independent, and saying so lets `solve` take the fast tuned route. Leave `independent` out if
# your simulator has any memory, such as stochastic volatility. The paths are split once into training,
# calibration and test sets.
#
# Does it matter that the model has jumps? We train one policy with a crash every two years on average, and
# one on a Black–Scholes market with the same mean returns and the same covariance of log-returns. Both are
# tested on the same paths, with crashes.

# %%
intensity = 0.5
jumpy = dl.Allocation(jump_diffusion(intensity, 4 * paths, seed), limit=limit, kappa=kappa)
covariance = np.diag(vol**2) + intensity * np.outer(np.log(1 - crash), np.log(1 - crash))
total = np.sqrt(covariance.diagonal())
smooth = dl.BlackScholes(drift, total, covariance / np.outer(total, total), rate=0.02, steps=steps)

aware = solve(jumpy)
sizes = replace(training, train_paths=2 * paths, calibration_paths=paths, test_paths=paths)
blind = cache.solved(replace(jumpy, market=smooth), seed, training=sizes, progress=nb.live()).evaluate(jumpy)

# %% tags=["hide-input"]
both = {"jumps": page.brief(aware.summary())[:2], "Black–Scholes": page.brief(blind)[:2]}
nb.table(
    pd.concat(both, names=["trained on"]),
    rf"Wealth after a year on the jump-diffusion's test paths, with $K = {limit:g}$.",
    labels=page.LABELS,
    name="jump_diffusion",
)
risk, row = blind.loc["network", "dcvar"], aware.summary().loc["network"]
outcome = (
    f"keeps its limit, with a DCVaR of {risk:.1f}"
    if blind.loc["network", "holds"]
    else f"**breaks its limit by {risk / limit - 1:.0%}**: matching the variance did not match the tail"
)

# %%
nb.say(f"""
    The network trained on jumps has a DCVaR of {row["dcvar"]:.1f}, and leads its constant mix by
    {row["mean"] - aware.summary().loc["constant-mix", "mean"]:.2f}. The one that never saw a crash {outcome}.
""")

# %% [markdown]
# ### Where a constant mix is enough
#
# `dl.sweep` solves one problem over several limits, seeds and bounds. With a `folder` it keeps each finished
# cell, so a second call only reads them.

# %%
limits = [10, 60] if quick else [5, 20, 35, 45, 60]
cells = dl.sweep(
    jumpy,
    limits,
    seeds=[seed],
    bounds={"long only": dl.Bounds.long_only()},
    training=training,
    folder=cache.folder() / "own-data-sweep",
    workers=1,
    progress=nb.live(),
)

# %% tags=["hide-input"]
nb.figure(
    data_plots.frontier(cells),
    f"Frontiers of the jump-diffusion, at limits of {', '.join(map(str, limits))}. Bars span two standard "
    "errors each way.",
)
means = cells.pivot(index="limit", columns="policy", values="mean")
leads = means["network"] - means["constant-mix"]
most = cells.query("policy == 'constant-mix'")["dcvar"].max()

# %%
nb.say(f"""
    The network's lead is {leads.max():.2f} at most, at a limit of {leads.idxmax():g}. At a limit of
    {limits[-1]} it is {leads.iloc[-1]:z.2f}, and the constant mix has a DCVaR of {most:.1f}. A dynamic
    policy earns its lead by spending a scarce budget of risk with care. Once the limit lets you hold the
    asset with the highest mean outright, it does no better than a constant mix.
""")

# %% [markdown]
# ## An insurer's own results
#
# An internal model gives the result of one unit of business by path, underwriting year, calendar year and
# line. As a stand-in, take two lines written for three years. Each earns a margin, and its claims are revised
# once, a year later. Motor has thin tails, and storm has thick ones.

# %%
rng = np.random.default_rng(seed)
results = np.zeros((paths, 3, 4, 2))  # paths, underwriting years, calendar years, lines
for year in range(3):
    results[:, year, year] = [11, 13] - rng.gamma([40, 4], [10 / 40, 10 / 4], (paths, 2))
    results[:, year, year + 1] = rng.normal(0, 0.5, (paths, 2))

book = dl.InsuranceResults(results, rate=0.02, names=["motor", "storm"])
underwriting = dl.Underwriting(book, limit=limit, kappa=kappa, bounds=dl.Bounds(0, 3))
sizes = replace(training, iterations=training.iterations // 2, batch=4096)
insurer = cache.solved(underwriting, seed, training=sizes, progress=nb.live())

# %% tags=["hide-input"]
nb.table(
    page.brief(insurer.summary()),
    rf"Discounted result on the test paths, with $K = {limit:g}$ and at most 3 units a line each year. "
    "FT is the best schedule fixed in advance, and Const the best volumes that never change.",
    labels=page.LABELS,
    name="own_insurer",
)

# %% [markdown]
# [Insurance results](05_insurance_results.ipynb) explains how to read a network's lead here.
# `dl.read_results` builds the same object from a long file, with the in-force book.
#
# If you have a life table and no model, fit the paper's law of mortality to it and use the book's simulator.
# The table below is simulated from a known law, with 20,000 lives at each age, so the fit can be checked.

# %%
known = dl.GompertzMakeham(a=0.00022, beta=2.7e-6, c=np.log(1.124))
ages = np.arange(40, 96)
deaths = np.random.default_rng(seed).binomial(20_000, known.death_probability(ages))
pd.DataFrame({"age": ages, "qx": deaths / 20_000}).to_csv(folder / "life.csv", index=False)

law = dl.GompertzMakeham.fit(*dl.read_life_table(folder / "life.csv"))
life_book = dl.InsuranceBook(mortality=dl.LifeLine(age=55, term=25, law=law))
miss = np.abs(law.death_probability(ages) / known.death_probability(ages) - 1)

# %%
nb.say(f"""
    The part of the fitted mortality that depends on age grows by
    {np.expm1(law.c):.1%} a year, against the true {np.expm1(known.c):.1%}.
    The death probabilities are off by {miss.mean():.1%} on average,
    and by {miss.max():.0%} at worst. `dl.Underwriting(life_book)` is then solved like any other.
""")

# %% [markdown]
# ## Keep the policy
#
# A saved solution is a folder of JSON and tensors, with no code in it. Loaded again, it takes the same
# decisions. Here are its weights halfway through the year, after a loss, at par and after a gain.

# %%
aware.save(folder / "jumps", overwrite=True)
policy = dl.load(folder / "jumps").policy

wealth = [90.0, 100.0, 110.0]
weights = policy.weights(steps // 2, wealth)
assert np.array_equal(weights, aware.policy.weights(steps // 2, wealth))

# %% tags=["hide-input"]
shown = pd.DataFrame(weights, pd.Index(wealth, name="wealth"), ["cash", *jumpy.market.names])
nb.table(shown, f"The loaded policy's weights at step {steps // 2}.", {"wealth": 0}, name="loaded_weights")

# %% [markdown]
# ## Things to try
#
# **1. Does the lead come from the blocks?** A network that sees prices can learn which months follow which
# in the history. Train with `block=1`, where there is no order to learn, and test on the same hold-out paths.

# %% tags=["answer"]
shuffled = history.bootstrap(steps, every=12 // steps, paths=paths, block=1, holdout=holdout, seed=seed)
plain = solve(replace(problem, market=shuffled)).evaluate(problem).loc["network"]
nb.say(f"""
    On the hold-out, the policy that sees wealth alone has a mean of {plain["mean"]:.2f} and a DCVaR of
    {plain["dcvar"]:.1f}. The one trained on blocks has {net["mean"]:.2f} and {net["dcvar"]:.1f}.
    Compare both numbers: shuffling also breaks up the runs of bad months, and so changes the risk that is
    trained on.
""")

# %% [markdown]
# **2. What if crashes come twice as often?** Keep the policy that was trained on jumps, and test it there.

# %% tags=["answer"]
stormy = replace(jumpy, market=jump_diffusion(2 * intensity, 4 * paths, seed + 1))
before, after = aware.summary()["dcvar"], aware.evaluate(stormy)["dcvar"]
nb.say(f"""
    Its DCVaR goes from {before["network"]:.1f} to {after["network"]:.1f}, and that of the constant mix from
    {before["constant-mix"]:.1f} to {after["constant-mix"]:.1f}. A limit holds only in the world that the
    paths describe.
""")
