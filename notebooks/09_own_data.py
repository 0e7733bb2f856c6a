# %% [markdown]
# # Your own data
#
# The paper's market and insurer are models. What about your portfolio? The solver needs only
# [paths](../book/glossary.md#path), which are possible futures, so this chapter feeds it three other kinds: a
# real history of returns, the output of a simulator, and an insurer's results.
#
# Each time the question is the same. On paths that it has never seen, does the policy keep its limit on
# [DCVaR](../book/glossary.md#dcvar)? And does it earn more than [constant
# mix](../book/glossary.md#constant-mix), the best policy that holds the same weights at every date? The
# answer is not always yes.
#
# The manual describes the [input files](../book/files.md), and the [command line](../book/command_line.md)
# that does the same without Python.

# %% tags=["parameters"]
# From an empty cache on two cores, "full" takes about a minute.
# "draft" takes half that, with wider error bars.
profile = "full"  # or "draft"; "quick" only tests the code
limit = 20.0  # K, the DCVaR limit on an initial wealth of 100
kappa = 0.99  # confidence level, up to 0.999
steps = 4  # rebalancing dates in the year: 1, 2, 3, 4, 6 or 12
holdout = 0.25  # latest share of the history, kept for the test
cost = 0.005  # of a trade, as a share of the amount traded; above zero
seed = 0  # of the paths and of the training

# %% tags=["hide-input"]
# Helpers and sizes
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt

from dcvar_lib import Training
from dcvar_lib.io import cache
from dcvar_lib.report import data_plots, page, style
from dcvar_lib.report import notebook as nb

quick = nb.setup(profile, solves=7, seconds={"full": 70, "draft": 35})
if steps not in (1, 2, 3, 4, 6, 12) or not 0 < kappa <= 0.999 or not 0.05 <= holdout <= 0.9:
    raise ValueError("steps must divide 12, kappa be at most 0.999, and holdout lie from 0.05 to 0.9")
if not cost > 0:
    raise ValueError(f"cost must be above zero, got {cost}")
paths = max(round(410 / (1 - kappa)), 100_000 if profile == "full" else 4000)  # 100 or more in every tail
training = Training(600 if profile == "full" else 400)
if quick:
    training = Training(iterations=10, batch=1024, train_paths=paths // 4)
limits = {"full": [5, 20, 35, 45, 60], "draft": [5, 20, 35, 60], "quick": [10, 60]}[profile]
scratch = tempfile.TemporaryDirectory()
folder, sweep_folder = Path(scratch.name), cache.folder() / "own-data-sweep"

# %%
from dataclasses import replace

import numpy as np
import pandas as pd
from linearmodels.datasets import french

import dcvar_lib as dl

# %% [markdown]
# ## A real history
#
# The data are the monthly returns of twelve portfolios of US industries, from Kenneth R. French's [data
# library](../book/references.bib#french). They are his copyright. We read the copy that Kevin Sheppard's
# `linearmodels` package ships, and the book shows only results derived from it.
#
# Interest rates moved a great deal over these decades, while a market here has one rate on cash. So we count
# wealth in Treasury bills: each return is divided by that month's return on bills, and cash earns nothing.
# `dl.read_history` takes a DataFrame, as here, or the name of a CSV or xlsx file.

# %% tags=["nbval-check-output"]
data = french.load().set_index("dates")
over_bills = (1 + data.loc[:, "NoDur":"Other"]).div(1 + data["RF"], axis=0) - 1

history = dl.read_history(over_bills, kind="returns")
early, late = history.split(holdout)
print(f"trained on: {early}\nheld out:   {late}")

# %% tags=["remove-input"]
# Check it, and the same table in a file with semicolons, decimal commas and month names
over_bills.to_csv(folder / "industries.csv", sep=";", decimal=",", date_format="%d %b %Y")
assert np.allclose(history.returns, 1 + over_bills)
assert np.allclose(dl.read_history(folder / "industries.csv", kind="returns").returns, 1 + over_bills)

# %% [markdown]
# The latest part of the history is *held out*: nothing is fitted to it, and it stands in for the future.
#
# ### From one history to many paths
#
# One history is one path, and a tail needs thousands. The *stationary bootstrap* of [Politis and Romano
# (1994)](../book/references.bib#politis1994) makes them. A path starts in a random month $I_1$, and from
# there either reads on or jumps:
#
# $$
# I_{t+1} = \begin{cases}
# \text{a random month} & \text{with chance } 1/b, \\
# I_t + 1 & \text{otherwise.}
# \end{cases}
# \tag{9.1}
# $$
#
# A path is thus made of *blocks* of $b$ months on average, which keep runs of calm and of panic together.
# After the last month comes the first. We take the library's default for $b$, the cube root of the number of
# months.

# %%
months, rng = len(early.returns), np.random.default_rng(seed)
b = round(months ** (1 / 3))


def bootstrap(b, paths=40_000):
    index = [rng.integers(months, size=paths)]
    for _ in range(11):
        jump = rng.random(paths) < 1 / b
        index.append(np.where(jump, rng.integers(months, size=paths), (index[-1] + 1) % months))
    return early.returns[np.transpose(index)]  # by path, month and industry


# %% [markdown]
# `history.bootstrap` does the same, and compounds the months into the steps between trading dates. Its
# training paths come from the early years, and its test paths from the held-out ones. To compare the two, we
# spread 100 evenly over the industries and leave it for a year.

# %%
market = history.bootstrap(steps, every=12 // steps, paths=paths, block=b, holdout=holdout, seed=seed)

samples = {"by hand": bootstrap(b), "library": market.returns, "no blocks": bootstrap(1)}
after_a_year = {name: 100 * returns.prod(axis=1).mean(axis=1) for name, returns in samples.items()}
for name, wealth in after_a_year.items():
    print(f"{name:>9}: mean {wealth.mean():.1f}, DCVaR {dl.dcvar(-wealth, kappa):.1f}")

# %% tags=["remove-input"]
# Check that the first two agree in mean and spread, within four standard errors
ours, library, unblocked = after_a_year.values()
noise = library.std() * np.sqrt(1 / len(ours) + 1 / len(library))
assert abs(ours.mean() - library.mean()) < 4 * noise and abs(ours.std() - library.std()) < 4 * noise
nb.say(f"""
    The first two agree up to sampling noise. The last line deals the same months one by one, and its DCVaR is
    {dl.dcvar(-unblocked, kappa) / dl.dcvar(-library, kappa):.0%} of the library's: risk depends on the order
    of the months too.
""")
del samples

# %% [markdown]
# ### Train on the past, test on the future
#
# From here on, a history is a market like any other. With blocks, the past says something about the next
# step. So `dl.solve` takes the *recurrent* [route](../book/glossary.md#route), whose network sees the prices
# as well as wealth. The weights are long only, which is the default.

# %%
problem = dl.Allocation(market, wealth=100, limit=limit, kappa=kappa)
solution = dl.solve(problem, seed, training=training, cache=True)

# %% [markdown]
# We test the policy twice. Its `summary` is on the held-out years. For contrast, `evaluate` runs it on new
# paths from the years that it was trained on.


# %%
def tested_on(problem, returns):
    """The same problem, with these paths as its test paths."""
    return replace(problem, market=dl.Scenarios(returns, names=history.names, test=returns))


draws = early.bootstrap(steps, every=12 // steps, paths=paths // 2, holdout=0, seed=seed + 1).returns
seen, unseen = solution.evaluate(tested_on(problem, draws)), solution.summary()

# %% tags=["remove-input"]
# Tabulate both tests, and read the table
years = [f"{part.dates[0].item().year}–{part.dates[-1].item().year}" for part in (early, late)]
periods = [f"{years[0]}, trained on", f"{years[1]}, held out"]
COLUMNS = ["mean", "mean_se", "dcvar", "dcvar_se", "holds", "std", "median"]
DIGITS = {"dcvar": 1, "std": 1, "median": 1}
nb.table(
    pd.concat(map(page.brief, (seen, unseen)), keys=periods, names=["paths from"])[COLUMNS],
    rf"Wealth after a year, with $K = {limit:g}$ and $\kappa = {kappa:g}$, ± one standard error. "
    "[Buy-and-hold](../book/glossary.md#buy-and-hold) trades only at the start.",
    digits=DIGITS,
    labels=page.LABELS,
    name="industries",
    group="paths from",
)
net, const = unseen.loc["network"], unseen.loc["constant-mix"]
gains = [table.loc["network", "mean"] - table.loc["constant-mix", "mean"] for table in (seen, unseen)]
nb.say(f"""
    On the held-out years **the limit {"holds" if net["holds"] else "is broken"}**: DCVaR is
    {net["dcvar"]:.1f} for a limit of {limit:g}. The constant mix {"keeps" if const["holds"] else "breaks"}
    it, at {const["dcvar"]:.1f}. [Calibration](../book/glossary.md#calibration) makes a limit hold on new
    paths from the same years, and promises nothing about other years.

    The network's lead in the mean is {gains[0]:.2f} on the years it was trained on, and {gains[1]:.2f} on
    those it never saw. There its median is {"below" if net["median"] < const["median"] else "no lower than"}
    that of the constant mix, and its standard deviation is {net["std"] / const["std"]:.2f} times as large:
    DCVaR limits the bad tail and nothing else. The figures show what the policy holds, and what that does
    to wealth.
""")

# %% tags=["remove-input"]
# Draw the weights and the wealth
nb.figure(
    data_plots.holdings(solution),
    "The network's weights on the held-out paths. The dashed line is the constant mix's risky share.",
)
nb.figure(
    data_plots.outcomes(solution), "Wealth on the held-out paths, for the network and the constant mix."
)

# %% [markdown]
# ### Net of trading costs
#
# The network trades more than the constant mix, and so far that has cost nothing. With `costs`, every
# purchase or sale of an industry loses a share of the amount traded, the first purchase included. We charge
# that to the policy we have, which is blind to it. Then we train another that knows of it, and sees what it
# already holds. [Costs and contributions](12_costs.ipynb) explains how.

# %%
costly = replace(problem, costs=cost)

blind = solution.evaluate(costly)
thrifty = dl.solve(costly, seed, training=training, cache=True)

# %% tags=["remove-input"]
# Tabulate the policies net of costs, and read the table
tests = [
    (thrifty.evaluate(tested_on(costly, draws)), solution.evaluate(tested_on(costly, draws))),
    (thrifty.summary(), blind),
]
charged = pd.concat(
    [
        pd.concat(
            [naive[:1].rename({"network": "network, blind"}), trained.rename({"network": "network, aware"})]
        )
        for trained, naive in tests
    ],
    keys=periods,
    names=["paths from"],
)
nb.table(
    charged[["mean", "mean_se", "dcvar", "dcvar_se", "turnover", "costs_paid"]],
    f"Wealth after a year, net of {100 * cost:g}% on each trade. All but the blind network are optimised "
    "for those costs. *Turnover* is the share of wealth traded, summed over the dates.",
    digits=DIGITS,
    labels=page.LABELS | {"costs_paid": "costs paid"},
    name="industries_net",
    group="paths from",
)
naive, careful, mix = (charged.loc[periods[1]].iloc[row] for row in range(3))
nb.say(f"""
    On the held-out years the blind policy trades {naive["turnover"]:.1f} times its wealth, and its lead over
    the constant mix goes from {gains[1]:.2f} to {naive["mean"] - mix["mean"]:.2f}. The one trained with costs
    trades {careful["turnover"]:.1f} times its wealth, and leads by {careful["mean"] - mix["mean"]:.2f}. Read
    these beside the risks: their DCVaRs are {naive["dcvar"]:.1f} and {careful["dcvar"]:.1f}, and that of the
    constant mix is {mix["dcvar"]:.1f}.
""")
if charged.loc[periods[0], "mean"].iloc[:2].is_monotonic_decreasing:
    nb.say("""
        Even on the years that it was trained on, the policy that knows of the costs has no higher a mean than
        the blind one. It could have copied that one, so unless its risk is lower, its training fell short.
    """)

# %% [markdown]
# ### What a bootstrap can show
#
# It shows how a policy fares when the months of one history are dealt again. It holds no month worse than the
# worst on record, and no dependence much longer than a block. Its standard errors shrink with the number of
# paths, though the history gets no longer: they measure the resampling, not the future.
#
# A plainer test has no such false precision. Run the policies through the held-out years as they happened,
# each year starting afresh from 100 in cash. A year may start in any month, so we try all twelve.


# %%
def lead_as_it_happened(solution, first):
    """The network's wealth less that of the constant mix, year after year from month `first`."""
    count = (len(late.returns) - first) // 12
    actual = late.returns[first : first + 12 * count].reshape(count, steps, 12 // steps, -1).prod(axis=2)
    world = tested_on(solution.problem, actual)
    ours, mix = (solution.simulate(policy=name, problem=world)[:, -1] for name in ("network", "constant-mix"))
    return ours - mix


runs = {
    "without costs": [lead_as_it_happened(solution, first) for first in range(12)],
    "trained and run with costs": [lead_as_it_happened(thrifty, first) for first in range(12)],
}

# %% tags=["remove-input"]
# Draw the lead by starting month, and read the figure
yearly = np.array([[lead.mean() for lead in run] for run in runs.values()])
errors = np.array([[lead.std(ddof=1) / np.sqrt(len(lead)) for lead in run] for run in runs.values()])
fig, ax = plt.subplots(figsize=(style.WIDTH, 3.0))
for k, (name, mark, colour) in enumerate(zip(runs, "os", (style.NETWORK, style.SCHEDULE), strict=True)):
    ax.errorbar(np.arange(12) + 0.24 * k - 0.12, yearly[k], 2 * errors[k], fmt=mark, color=colour, label=name)
ax.axhline(0, color=style.CONSTANT)
ax.set_xticks(range(12), [f"{date:%b}" for date in late.dates[:12].tolist()])
ax.set(xlabel="month in which each year starts", ylabel="lead over the constant mix")
fig.legend(loc="outside upper center", ncols=2)
nb.figure(fig, "The network's mean lead over the held-out years as they happened, with two standard errors.")

shown = (yearly > 2 * errors).sum(axis=1)
nb.say(f"""
    Without costs, the lead runs from {yearly[0].min():.1f} to {yearly[0].max():.1f} with the starting month
    alone. Its standard error is about {errors[0].mean():.1f}, where that of the bootstrap's mean was
    {net["mean_se"]:.2f}. The lead exceeds two standard errors for {shown[0]} of the 12 starting months, and
    for {shown[1]} with costs. The twelve runs share their months, so they are not twelve tests. Nor can
    {len(runs["without costs"][0])} years check a limit on the worst {100 - 100 * kappa:g}% of them.
""")

# %% [markdown]
# ## Your own simulator
#
# Any code that returns gross returns (1.02 for +2%) of shape (paths, steps, assets) makes a market. Here is a
# *jump-diffusion*: Black–Scholes prices that sometimes crash. Over a step of length $h$, asset $i$ has a
# drift $\mu_i$, a volatility $\sigma_i$ and a normal shock $Z_i$. A Poisson number $J$ of crashes, with mean
# $\ell h$, hits every asset at once, and each takes a share $c_i$ off its price:
#
# $$
# \begin{aligned}
# R_i &= e^{m_i h + \sigma_i \sqrt{h} Z_i} \, (1 - c_i)^J \\
# m_i &= \mu_i + \ell c_i - \sigma_i^2 / 2 .
# \end{aligned}
# \tag{9.2}
# $$
#
# The term $\ell c_i$ makes up for the crashes, so that the mean return is $e^{\mu_i h}$ with or without them.

# %%
mu, sigma, c = np.array([0.06, 0.10]), np.array([0.08, 0.15]), np.array([0.08, 0.20])
names = ["defensive", "growth"]


def jump_diffusion(ell, paths, seed):
    rng, h = np.random.default_rng(seed), 1 / steps
    Z = rng.standard_normal((paths, steps, 2))
    J = rng.poisson(ell * h, (paths, steps, 1))
    m = mu + ell * c - sigma**2 / 2
    R = np.exp(m * h + sigma * np.sqrt(h) * Z) * (1 - c) ** J
    return dl.Scenarios(R, cash=np.exp(0.02 * h), names=names, independent=True)


# %% [markdown]
# Its steps are independent, and saying so lets `dl.solve` take the faster *tuned* route, whose network sees
# only wealth and the date. Leave `independent` out if your simulator has any memory, such as stochastic
# volatility. The paths are split once into training, calibration and test sets.
#
# Does it matter that the model has jumps? We train one policy with a crash every two years on average.

# %%
ell = 0.5
jumpy = dl.Allocation(jump_diffusion(ell, 4 * paths, seed), limit=limit, kappa=kappa)
aware = dl.solve(jumpy, seed, training=training, cache=True)

# %% [markdown]
# The other is trained on a Black–Scholes market with the same mean returns and the same covariance of
# log-returns. Both are tested on the same paths, with crashes.

# %%
covariance = np.diag(sigma**2) + ell * np.outer(np.log(1 - c), np.log(1 - c))
vol = np.sqrt(covariance.diagonal())
smooth = dl.BlackScholes(mu, vol, covariance / np.outer(vol, vol), rate=0.02, steps=steps, names=names)

sizes = replace(training, train_paths=2 * paths, calibration_paths=paths, test_paths=paths)
unaware = dl.solve(replace(jumpy, market=smooth), seed, training=sizes, cache=True).evaluate(jumpy)

# %% tags=["remove-input"]
# Tabulate both, and read the table
both = {"trained on jumps": aware.summary()[:2], "trained on Black–Scholes": unaware[:2]}
nb.table(
    page.brief(pd.concat(both, names=["model"]))[COLUMNS],
    rf"Wealth after a year on the jump-diffusion's test paths, with $K = {limit:g}$.",
    digits=DIGITS,
    labels=page.LABELS,
    name="jump_diffusion",
    group="model",
)
risk, row = unaware.loc["network", "dcvar"], aware.summary().loc["network"]
outcome = (
    f"keeps its limit, with a DCVaR of {risk:.1f}"
    if unaware.loc["network", "holds"]
    else f"**breaks its limit by {risk / limit - 1:.0%}**: matching the variance did not match the tail"
)
nb.say(f"""
    The network trained on jumps has a DCVaR of {row["dcvar"]:.1f}, and leads its constant mix by
    {row["mean"] - aware.summary().loc["constant-mix", "mean"]:.2f}. The one that never saw a crash {outcome}.
""")

# %% [markdown]
# ### Where a constant mix is enough
#
# A [frontier](../book/glossary.md#frontier) shows the best mean at each level of risk. `dl.sweep` traces one,
# by solving a problem over several limits, seeds and bounds. With a `folder` it keeps each finished case, so
# a second call only reads them.

# %%
bounds = {"long only": dl.Bounds.long_only()}
swept = dl.sweep(jumpy, limits, [seed], bounds, training=training, folder=sweep_folder, workers=1)

# %% tags=["remove-input"]
# Draw the frontiers, and read the figure
nb.figure(
    data_plots.frontier(swept),
    f"Frontiers of the jump-diffusion, at limits of {', '.join(map(str, limits))}. Bars span two standard "
    "errors each way.",
)
means = swept.pivot(index="limit", columns="policy", values="mean")
leads = means["network"] - means["constant-mix"]
most = swept.query("policy == 'constant-mix'")["dcvar"].max()
nb.say(f"""
    The network's lead is {leads.max():.2f} at most, at a limit of {leads.idxmax():g}. At a limit of
    {limits[-1]} it is {leads.iloc[-1]:z.2f}, and the constant mix has a DCVaR of {most:.1f}. A dynamic
    policy earns its lead by spending a scarce budget of risk with care. Once the limit lets you hold the
    asset with the highest mean outright, it does no better than a constant mix.
""")

# %% [markdown]
# ## An insurer's own results
#
# An insurer's own model can take the place of [the paper's](04_insurance_model.ipynb). It must give the
# result of one unit of business by path, by the year in which it is written, by the year in which the result
# falls, and by line of business. As a stand-in, take two lines written for three years. Each earns a premium
# less its claims, which are revised once, a year later. Motor claims have thin tails, and storm claims thick
# ones.

# %%
rng = np.random.default_rng(seed)
results = np.zeros((paths, 3, 4, 2))  # paths, years written, years of the result, lines
for year in range(3):
    results[:, year, year] = [11, 13] - rng.gamma([40, 4], [10 / 40, 10 / 4], (paths, 2))
    results[:, year, year + 1] = rng.normal(0, 0.5, (paths, 2))

portfolio = dl.InsuranceResults(results, rate=0.02, names=["motor", "storm"])
underwriting = dl.Underwriting(portfolio, limit=limit, kappa=kappa, bounds=dl.Bounds(0, 3))
sizes = replace(training, iterations=training.iterations // 2, batch=4096)
insurer = dl.solve(underwriting, seed, training=sizes, cache=True)

# %% tags=["remove-input"]
# Tabulate the result
nb.table(
    page.brief(insurer.summary())[COLUMNS],
    rf"Discounted result on the test paths, with $K = {limit:g}$ and at most 3 units a line each year. "
    "[FT](../book/glossary.md#ft) is the best schedule fixed in advance, and "
    "[Const](../book/glossary.md#const) the best volumes that never change.",
    digits=DIGITS,
    labels=page.LABELS,
    name="own_insurer",
)

# %% [markdown]
# [Insurance results](05_insurance_results.ipynb) explains how to read a network's lead here.
# `dl.read_results` builds the same object from a file, with the business already in force.
#
# ### From a life table
#
# A *life table* gives the probability `qx` of dying within a year at each age. If you have one and no model,
# fit the paper's law of mortality to it and use the paper's simulator. The table below is simulated from a
# known law, with 20,000 lives at each age, so the fit can be checked.

# %%
known = dl.GompertzMakeham(a=0.00022, beta=2.7e-6, c=np.log(1.124))
ages = np.arange(40, 96)
deaths = np.random.default_rng(seed).binomial(20_000, known.death_probability(ages))
life_table = pd.DataFrame({"age": ages, "qx": deaths / 20_000})

law = dl.GompertzMakeham.fit(*dl.read_life_table(life_table))
life_portfolio = dl.InsuranceBook(mortality=dl.LifeLine(age=55, term=25, law=law))

# %% tags=["remove-input"]
# Compare the fit with the known law
miss = np.abs(law.death_probability(ages) / known.death_probability(ages) - 1)
nb.say(f"""
    The part of the fitted mortality that depends on age grows by {np.expm1(law.c):.1%} a year, against the
    true {np.expm1(known.c):.1%}. The death probabilities are off by {miss.mean():.1%} on average, and by
    {miss.max():.0%} at worst. `dl.Underwriting(life_portfolio)` is then solved like any other problem.
""")

# %% [markdown]
# ## Keep the policy
#
# A saved solution is a folder of JSON and tensors, with no code in it. Loaded again, it takes the same
# decisions. Here are the weights of the policy trained on jumps, halfway through the year: after a loss, at
# par and after a gain. `named` puts the names of the assets on them.

# %%
aware.save(folder / "jumps", overwrite=True)
loaded = dl.load(folder / "jumps")

wealth = [90, 100, 110]
weights = loaded.named(loaded.policy.weights(steps // 2, wealth))

# %% tags=["remove-input"]
# Check that nothing was lost, and show the weights
assert np.array_equal(weights, aware.policy.weights(steps // 2, wealth))
nb.table(
    weights.set_axis(pd.Index(wealth, name="wealth")),
    f"The loaded policy's weights after {steps // 2} steps.",
    name="loaded_weights",
)

# %% [markdown]
# ## What we learnt

# %%
nb.say(f"""
    - Any source of paths makes a problem: a history, a simulator or an insurer's results.
    - A limit holds for the world that the paths describe. On years held out from a real history, the network
      has a DCVaR of {net["dcvar"]:.1f} and the constant mix {const["dcvar"]:.1f}, for a limit of {limit:g}. A
      policy that never saw a crash has {risk:.1f} when crashes come.
    - On those years the network's lead is {gains[1]:.1f} without costs. Trained and run at {100 * cost:g}%
      a trade, it leads by {careful["mean"] - mix["mean"]:.1f}. The history itself measures such a lead
      with a standard error of about {errors.mean():.1f}, however many paths we draw from it.
    - Where the limit is loose, a constant mix is enough.
""")

# %% [markdown]
# ## Things to try
#
# **1. Does the lead come from the blocks?** A network that sees prices can learn which months follow which
# in the history. Train with `block=1`, where there is no order to learn, and test on the same held-out paths.

# %% tags=["answer"]
# Train on months drawn one by one
shuffled = history.bootstrap(steps, every=12 // steps, paths=paths, block=1, holdout=holdout, seed=seed)
forgetful = dl.solve(replace(problem, market=shuffled), seed, training=training, cache=True)
plain = forgetful.evaluate(problem).loc["network"]
nb.say(f"""
    On the held-out years, the policy that sees wealth alone has a mean of {plain["mean"]:.2f} and a DCVaR of
    {plain["dcvar"]:.1f}. The one trained on blocks has {net["mean"]:.2f} and {net["dcvar"]:.1f}.
    Compare both numbers: shuffling also breaks up the runs of bad months, and so changes the risk that is
    trained on.
""")

# %% [markdown]
# **2. What if crashes come twice as often?** Keep the policy that was trained on jumps, and test it there.

# %% tags=["answer"]
# Evaluate in a stormier world
stormy = replace(jumpy, market=jump_diffusion(2 * ell, 4 * paths, seed + 1))
before, after = aware.summary()["dcvar"], aware.evaluate(stormy)["dcvar"]
nb.say(f"""
    Its DCVaR goes from {before["network"]:.1f} to {after["network"]:.1f}, and that of the constant mix from
    {before["constant-mix"]:.1f} to {after["constant-mix"]:.1f}. A limit holds only in the world that the
    paths describe.
""")
