# %% [markdown]
# # Insurance results
#
# An insurer writes mortality, longevity and casualty business for five years, and must keep the DCVaR of its
# total result within a limit. How much more can it earn if each year's volumes may depend on how the earlier
# years went? And is that gain one that a real insurer could collect?
#
# This chapter recomputes Table 2 and Figure 3 of the paper, then takes the network's gain apart. The paper
# omits several parameters, so **these are results on the model reconstructed in the [previous
# chapter](04_insurance_model.ipynb)**, not on the authors' own.

# %% tags=["parameters"]
profile = "full"  # "quick" runs a small version, for tests
ages = [67.4, 77.0]  # at issue: mortality, then longevity
terms = [40, 25]  # of the contracts, in years
limit = 30.0  # K, the most DCVaR allowed over the five years
kappa = 0.99  # confidence level
seed = 0  # of the paths and the networks

# %%
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np

import dcvar_lib as dl
from dcvar_lib.io.cache import solved
from dcvar_lib.paper import insurance
from dcvar_lib.paper import insurance_published as published
from dcvar_lib.report import insurance_plots, style
from dcvar_lib.report import notebook as nb

quick = nb.setup(profile)
study = insurance.Study.of(profile, ages, terms, limit, kappa, seed)

# %% [markdown]
# ## The problem and the policies
#
# The reward $R$ is the sum of the discounted annual results, (4.8). The volumes $\alpha_s$ of year $s$ are
# chosen before that year's results are known:
#
# $$
# \begin{aligned}
# \max_{\alpha} \;& \mathbb{E}[R] \\
# \text{subject to} \;& \mathrm{DCVaR}_\kappa(-R) \le K, \quad l_s \le \alpha_s \le u_s
# \end{aligned}
# \tag{5.1}
# $$

# %%
problem = dl.Underwriting(study.book, limit=limit, kappa=kappa, bounds=dl.Bounds.long_only())
solution = solved(problem, seed, training=study.training(), progress=nb.live())  # dl.solve, with a disk cache

# %% [markdown]
# `solve` returns three policies. **Const** writes the same volumes every year. **FT** follows a schedule
# fixed in advance. **NN** is the paper's network: a GRU with 16 hidden units, a residual head and a smooth
# projection $\Pi_s$ on the bounds.
#
# $$
# h_s = \mathrm{GRU}(h_{s-1}, x_s), \qquad \alpha_s = \Pi_s\big(\mathrm{head}(h_s)\big)
# \tag{5.2}
# $$
#
# Its features $x_s$ are the year, the result so far, last year's three volumes, and the surviving exposure of
# each of the $A = 5$ new cohorts in each life line: $5 + 2A$ numbers. It does not see the factors.
#
# We depart from the paper in three ways, all to save time. The network starts from the FT schedule, with an
# offset for each year. It is trained by the method of multipliers of the [method chapter](02_method.ipynb)
# (`route="paper"` selects Algorithm 1). And each gradient uses the whole tail of a batch but only one in
# twenty of its other paths.
#
# ## Table 2
#
# The paper solves six cases. There is no book in force (IF00) or a full one (IF11). Volumes are only required
# to be positive (LO), or lie within constant bounds (CSTB), or within bounds that widen with time (TDB); the
# [next chapter](06_extended_results.ipynb) lists them.

# %%
solutions, refused = insurance.solutions(study, nb.live())
table = insurance.table_2(study, nb.live())
if study.is_paper:
    nb.export(table, "table2")

# %% tags=["hide-input"]
sizes = study.training()
nb.table(
    table[[*insurance.KEYS, *(name for name in insurance_plots.FIGURES if name in table)]],
    ("Table 2 of the paper, recomputed. " if study.is_paper else "The six cases, with your parameters. ")
    + f"Each policy is fitted to {sizes.train_paths:,} paths, moved onto its limit on "
    f"{sizes.calibration_paths:,} others and tested on {sizes.test_paths:,} more; ± is one standard error. "
    "VaR is that of the loss, so a negative VaR is a profit.",
    digits=dict.fromkeys(("std", "paper_std", "var", "paper_var"), 1),
    labels=insurance_plots.LABELS,
    name="table2",
)
for message in refused:
    nb.say(f"No row for {message}.")

# %% tags=["hide-input"]
nb.figure(
    insurance_plots.means(table),
    "Mean rewards under the same limit on DCVaR." + " Diamonds are the paper's." * study.is_paper,
    alt="Mean reward of Const, FT and NN in each of the six cases",
    name="insurance",
)

# %%
rows = table.set_index(insurance.KEYS).sort_index()
mean, noise = rows["mean"].unstack(), rows["mean_se"].unstack()
if study.checked:
    error = (rows["mean"] / rows["paper_mean"] - 1).unstack()
    tight = error.index.get_level_values("bounds") == "TDB"
    assert (rows["dcvar"] <= limit + 2 * rows["dcvar_se"]).all()
    assert (error["Const"].abs() < 0.03).all() and (error.loc["IF00", "FT"].abs() < 0.04).all()
    assert (error.loc[~tight, "NN"] >= 0).all() and (error.loc[tight, "NN"].abs() < 0.03).all()
    assert (mean["NN"] >= mean["FT"] - 2 * noise["FT"]).all()

# %% tags=["hide-input"]
gain = mean["NN"] - mean["FT"]
matched = rows["matched_mean"].unstack()["FT"] - mean["FT"]
nb.say(f"""
    The limit holds within two standard errors in {rows["holds"].sum()} of the {len(rows)} rows. The network's
    gain over the best fixed schedule runs from {gain.min():.1f} in {" ".join(gain.idxmin())} to
    {gain.max():.1f} in {" ".join(gain.idxmax())}. Solving FT again at exactly the risk that the network
    attained, as the paper does, moves its mean by at most {matched.abs().max():.2f}.
""")
for key, each in solutions.items():
    if each.static:
        nb.say(f"In {' '.join(key)} the network did no better than FT, so the solution takes FT's volumes.")
if study.is_paper:
    off = 100 * (rows["mean"] / rows["paper_mean"] - 1).unstack()
    free = off["NN"].drop("TDB", level="bounds")
    nb.say(f"""
        Const is within {off["Const"].abs().max():.1f}% of the paper and FT within
        {off["FT"].abs().max():.1f}%. Under TDB the network is within
        {off["NN"].xs("TDB", level="bounds").abs().max():.1f}%. Under looser bounds it differs by
        {free.min():+.0f}% to {free.max():+.0f}%. We cannot tell how much of that is training and how much is
        the model.
    """)

# %% [markdown]
# ## Figure 3: the shift of the loss distribution
#
# The paper illustrates the network's effect with two normal curves, one a translation of the other. Here are
# the simulated distributions.

# %% tags=["hide-input"]
cases = [key for key in solutions if key[1] == "LO"]
fig, axes = plt.subplots(len(cases), figsize=(style.WIDTH, 0.6 + 2 * len(cases)), sharex=True, squeeze=False)
for ax, key in zip(axes[:, 0], cases, strict=True):
    names = {"NN": "network", "FT": "FT", "Const": "Const"}
    paths = study.paths(100_000)
    rewards = {name: solutions[key].simulate(paths, seed, policy=row)[:, -1] for name, row in names.items()}
    insurance_plots.losses(ax, rewards, kappa)
    ax.set_title(" ".join(key))
    ax.label_outer()
axes[0, 0].legend(loc="upper left")
nb.figure(
    fig, "Densities of the loss. Dashed lines mark the means and dotted lines the VaRs.", name="figure3"
)

# %% tags=["hide-input"]
summary = solution.summary()
network, schedule = summary.loc["network"], summary.loc["FT"]
nb.say(f"""
    In IF00 LO the VaR moves from {schedule["var"]:.0f} under FT to {network["var"]:.0f} under the network.
    The limit fixes the distance from the mean to the tail, so the tail has to move with the mean. Nothing
    fixes the shape: the standard deviation goes from {schedule["std"]:.1f} to {network["std"]:.1f}, and the
    network's median reward is {network["median"]:.1f} for a mean of {network["mean"]:.1f}. DCVaR does not
    count a long tail of large profits as risk.
""")

# %% [markdown]
# ## What the network does
#
# `policy.volumes` gives the decisions on any paths. We stay with IF00 LO, the case with the most freedom.

# %%
data = study.book.simulate(study.paths(100_000), seed)
volumes = solution.policy.volumes(data)  # (paths, years, lines)

v = (1 + data.rate) ** -np.arange(1, 6)
yearly = v * np.einsum("pil,pijl->pj", volumes, data.results)
totals = np.insert(yearly.cumsum(axis=1), 0, 0, axis=1)  # at each date from 0

# %% tags=["hide-input"]
nb.figure(insurance_plots.decisions(volumes, solution.baselines["FT"]), "Volumes by year, in IF00 LO.")

# %% tags=["hide-input"]
share = {
    name: x[-1].sum() / x.sum() for name, x in (("FT", solution.baselines["FT"]), ("NN", volumes.mean(0)))
}
nb.say(f"""
    FT writes {share["FT"]:.0%} of its business in the last year: a life cohort books its whole margin at
    once, and the horizon cuts off the rest of its risk. The network writes {share["NN"]:.0%} there on
    average, and its volumes vary from path to path. The next figure shows with what.
""")

# %% tags=["hide-input"]
nb.figure(
    insurance_plots.responses(volumes, totals),
    "The network's mean volumes in each year, against the discounted result of the years before.",
)

# %%
on_the_way = [dl.dcvar(-total, kappa) for total in totals.T[1:]]
slopes = [np.corrcoef(totals[:, year], volumes[:, year].sum(1))[0, 1] for year in range(1, 5)]
if study.checked:
    assert max(slopes) < -0.5 and max(on_the_way) > 3 * limit
    assert volumes[:, 0].mean(0).argmax() == 2 and volumes[:, 3:].mean((0, 1)).argmin() == 2

# %% tags=["hide-input"]
if study.checked:
    nb.say("""
        The network aims at a target. It opens with casualty, the riskiest line, and stops writing if that
        goes well. If it goes badly, it fills the gap with life business in the last two years, in volumes
        that grow with the shortfall. It keeps the winnings of an early gamble and makes up for the losses.
    """)
nb.say(f"""
    The limit only looks at the horizon. After each of the five years, the DCVaR of the network's running
    total is {", ".join(f"{value:.0f}" for value in on_the_way[:-1])} and {on_the_way[-1]:.0f}.
""")

# %% [markdown]
# ## Where the gain comes from
#
# There are three candidates.
#
# - **Volume as a hedge.** New business is an almost sure source of margin. Writing more after losses and less
#   after gains evens out the total, which frees room under the limit to write more on average.
# - **Timing the tariff.** A price set before the factor moves is sometimes too high and sometimes too low. A
#   policy that infers the factor from its results can write more when the price is good.
# - **The last year.** Business written there is the cheapest in risk, so it is the best tool for both.
#
# The mean separates the first two, for the discounted results $X$ of the units written:
#
# $$
# \mathbb{E}[\alpha X] = \underbrace{\mathbb{E}[\alpha]\,\mathbb{E}[X]}_{\text{volume}}
#   + \underbrace{\mathrm{Cov}(\alpha, X)}_{\text{timing}}
# \tag{5.3}
# $$
#
# We also train five more networks, on fewer paths, each with one thing changed.

# %%
gains = insurance.gains(study, nb.live())
base, repriced, fixed, informed, frozen, closed = (row for _, row in gains.iterrows())

# A fair price cannot be timed.
assert abs(repriced["timing"]) < 4 * repriced["timing_se"] + 0.01 * repriced["NN"]

# %% tags=["hide-input"]
nb.table(
    gains,
    "Means in IF00 LO and five variants. Volume and timing add up to the network's gain over FT. The blind "
    "DCVaR is that of writing the network's average volumes on every path.",
    digits=1,
    labels={"dcvar": "DCVaR", "blind_dcvar": "blind DCVaR"},
    name="gains",
)


# %%
def lead(row):
    return row["NN"] - row["FT"]


if study.checked:
    assert base["volume"] > 3 * abs(base["timing"]) and base["blind_dcvar"] > 1.5 * limit
    assert lead(frozen) < lead(base) / 2 < lead(repriced)
    assert lead(closed) > lead(frozen) and closed["NN"] < base["NN"]

# %%
nb.say(f"""
    **The hedge.** Of a gain of {lead(base):.1f}, volume brings {base["volume"]:.1f} and timing
    {base["timing"]:.1f}. Written blindly, the same average volumes would have a DCVaR of
    {base["blind_dcvar"]:.1f}; reacting to results brings it to {base["dcvar"]:.1f}.

    **The tariff.** When every cohort is repriced at issue there is nothing to time, and the gain is
    {lead(repriced):.1f}, against {lead(fixed):.1f} with one fixed tariff, of which {fixed["timing"]:.1f} is
    timing. A network that also observes the factors gains {lead(informed):.1f}.

    **The last year.** With that year's volumes held at FT's, the gain is {lead(frozen):.1f}: no later
    decision can make up for their risk. With nothing written that year, FT earns {closed["FT"]:.1f} and the
    network {closed["NN"]:.1f}.
""")
if study.checked:
    nb.say("""
        So the gain owes nothing to timing, and most of it survives repricing. It comes from making up for
        losses by writing a great deal of business just before the horizon, whose margin counts and whose
        later risk does not. Problem (5.1) rewards that, but no insurer should take it as advice: it assumes
        that any volume can be sold at a 10% margin, and that losses on the way do no harm. [Beyond the
        paper](08_beyond.ipynb) adds yearly limits.
    """)

# %% [markdown]
# ## Train one yourself
#
# This trains a small network, in a few seconds.


# %% tags=["hide-input"]
def retrain(bounds, in_force, mortality_age, volatility):
    book = replace(
        study.book,
        mortality=replace(study.book.mortality, age=mortality_age),
        factors=dl.Factors(sigma=volatility),
        in_force=(in_force, in_force),
    )
    paths = study.paths(30_000)
    brief = dl.Training(25 if quick else 150, 4000, None, paths, paths, paths)
    try:
        problem = dl.Underwriting(book, limit, kappa, published.BOUNDS[bounds])
        small = solved(problem, seed, training=brief, progress=nb.live())
    except dl.InfeasibleError as error:
        nb.say(f"No policy was found. {error}.")
        return
    means = small.summary()["mean"]
    nb.figure(
        insurance_plots.decisions(small.policy.volumes(book.simulate(5000, seed)), small.baselines["FT"]),
        f"{bounds} with {in_force:g} units in force: the network earns {means['network']:.1f} and FT "
        f"{means['FT']:.1f}.",
    )


nb.explore(
    retrain,
    bounds=nb.choice("bounds", list(published.BOUNDS), "TDB"),
    in_force=nb.slider("in-force volume", [0, 0.25, 0.75, 1, 1.25], 0.5),
    mortality_age=nb.slider("mortality age", range(35, 81, 5), ages[0]),
    volatility=nb.slider("factor volatility σ", [0.1, 0.15, 0.25, 0.3], study.book.factors.sigma),
)

# %% [markdown]
# ## Things to try
#
# **1. What is one more unit of risk worth?** Without a book in force or upper bounds, doubling every volume
# doubles both the mean and the DCVaR. Use that to predict `solution.multipliers`.

# %% tags=["answer"]
predicted = network["mean"] / network["dcvar"]
assert not study.checked or np.isclose(solution.multipliers[0], predicted, rtol=0.1)
nb.say(f"""
    The best mean is proportional to $K$, so the multiplier should be mean over DCVaR, {predicted:.2f}.
    Training ended at {solution.multipliers[0]:.2f}. By the [theory chapter](01_theory.ipynb), a policy whose
    multiplier is above 1 is one that no limit on CVaR would select.
""")

# %% [markdown]
# **2. Does the limit survive a wrong volatility?** Keep the trained policies, the prices and the reserves,
# and let the factors move with $\sigma = 0.25$ in place of 0.2.

# %% tags=["answer"]
rough = replace(problem, book=replace(study.book, actual=dl.Factors(sigma=0.25)))
stressed = solution.evaluate(rough, paths=study.paths(100_000))["dcvar"]
assert stressed["FT"] > schedule["dcvar"]
nb.say(f"""
    No. DCVaR goes from {schedule["dcvar"]:.1f} to {stressed["FT"]:.1f} for FT, and from
    {network["dcvar"]:.1f} to {stressed["network"]:.1f} for the network. A limit is only as good as the model
    that it is computed in.
""")
