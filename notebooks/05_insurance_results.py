# %% [markdown]
# # Insurance results
#
# An insurer writes mortality, longevity and casualty business for five years, and must keep the
# [DCVaR](../book/glossary.md#dcvar) of its total result within a limit. How much more can it earn if each
# year's volumes may depend on how the earlier years went? And is that gain one that a real insurer could
# collect?
#
# This chapter recomputes Table 2 of [the paper](../book/references.bib#lelong2026), then takes the network's
# gain apart. The paper omits several parameters, so **these are results on the model reconstructed in the
# [previous chapter](04_insurance_model.ipynb)**, not on the authors' own.

# %% tags=["parameters"]
# From an empty cache on two cores, "full" takes about 7 minutes, and the rougher "draft" about one.
profile = "full"  # or "draft"; "quick" only tests the code
ages = [67.4, 77.0]  # at issue: mortality, then longevity
terms = [40, 25]  # of the contracts, in years
limit = 30.0  # K, the most DCVaR allowed over the five years
kappa = 0.99  # confidence level
seed = 0  # of the paths and the networks

# %% tags=["hide-input"]
# Helpers and sizes
import matplotlib.pyplot as plt
import pandas as pd

from dcvar_lib.paper import insurance, recorded
from dcvar_lib.paper import insurance_published as published
from dcvar_lib.report import insurance_plots, style
from dcvar_lib.report import notebook as nb
from dcvar_lib.report.insurance_plots import OURS, PRINTED
from dcvar_lib.report.moving import Panel

quick = nb.setup(profile, solves=32, seconds={"full": 440, "draft": 75})
study = insurance.Study.of(profile, ages, terms, limit, kappa, seed)
sizes, short = study.training(), study.training(small=True)  # each a dl.Training
paths = study.paths(100_000)

# %% [markdown]
# ## The problem
#
# The reward $R$ is the sum of the discounted annual results, (4.8). The three
# [volumes](../book/glossary.md#volume) $\alpha_s$ of year $s$ are chosen before that year's results are
# known, between bounds $l_s$ and $u_s$:
#
# $$
# \begin{aligned}
# \max_{\alpha} \;& \mathbb{E}[R] \\
# \text{subject to} \;& \mathrm{DCVaR}_\kappa(-R) \le K \\
# & l_s \le \alpha_s \le u_s
# \end{aligned}
# \tag{5.1}
# $$
#
# We begin with an insurer that has no business yet, and may write any volume of zero or more. A
# [route](../book/glossary.md#route) is a way of training the network, and `route="paper"` is the paper's
# Algorithm 1, which the [method chapter](02_method.ipynb) explains. `sizes` sets the numbers of simulated
# paths.

# %%
from dataclasses import replace

import numpy as np
import torch

import dcvar_lib as dl

portfolio = dl.InsuranceBook(
    mortality=dl.LifeLine(age=ages[0], term=terms[0]),
    longevity=dl.LifeLine(age=ages[1], term=terms[1], benefits=9.8),
)
problem = dl.Underwriting(portfolio, limit=limit, kappa=kappa, bounds=dl.Bounds.long_only())
first = dl.solve(problem, seed, route="paper", training=sizes, cache=True)

# %% tags=["remove-input"]
# Show first.summary()
study = replace(study, book=portfolio)
nb.table(
    first.summary()[["mean", "mean_se", "dcvar", "dcvar_se"]],
    "Part of `first.summary()`: three policies, on paths that none was fitted to; ± is one standard error.",
    labels=insurance_plots.LABELS,
    name="first_summary",
)

# %% [markdown]
# [Const](../book/glossary.md#const) writes the same volumes every year, and [FT](../book/glossary.md#ft)
# follows a schedule fixed in advance; each is the best of its kind. Only the network, NN in the paper's
# tables, reacts to what happens.
#
# ## Inside the network
#
# An investor can act on wealth alone. An insurer's risk depends on everything that it has written, so its
# network has a memory: 16 numbers $h$, kept by a *gated recurrent unit*, or [GRU](../book/glossary.md#gru)
# ([Cho and others, 2014](../book/references.bib#cho2014)). Each year it reads 15 features $x$: the date, the
# result so far, last year's three volumes, and what survives of each of the five cohorts in the two life
# lines. It does not see the mortality factors. Two gates between 0 and 1 then decide how much of the memory
# to consult ($r$) and how much to keep ($k$):
#
# $$
# \begin{aligned}
# r &= \mathrm{sigmoid}(W_r x + U_r h) \\
# k &= \mathrm{sigmoid}(W_k x + U_k h) \\
# h &\leftarrow k\,h + (1 - k) \tanh(W x + r\, U h) \\
# \alpha_s &= \Pi_s\big(\mathrm{head}(h)\big)
# \end{aligned}
# \tag{5.2}
# $$
#
# The $W$ and $U$ are trained linear layers. A small *head* turns the memory into three scores, and $\Pi_s$
# bends them smoothly into the bounds: here it is a softplus, a rounded $\max(\cdot, 0)$. Our scores are
# departures from FT's volumes, in a `unit` that gives each a similar risk. Running the five years on many
# paths at once is the *roll-out*. This one uses the weights that we have just trained.

# %%
net = first.policy
data = portfolio.simulate(paths, seed)
X, alive = torch.tensor(data.results), torch.tensor(data.survival)  # (paths, year written, year, line)
schedule, unit, offset = net.static[..., 0], net.unit[..., 0], net.offset[..., 0]  # (year, line)
v = 1 / (1 + portfolio.rate)

h, total, alpha = torch.zeros(paths, 16), torch.zeros(paths), torch.zeros(paths, 5, 3)
with torch.no_grad():
    for s in range(5):  # years 1 to 5; alpha is zero until it is decided
        date, scaled = torch.full([paths], s / 2 - 1), alpha / unit
        exposures = (scaled * alive[:, :, s - 1])[..., :2].flatten(1)
        x = torch.column_stack([date, total / net.spread, scaled[:, s - 1], exposures])

        (Wr_x, Wk_x, W_x), (Ur_h, Uk_h, U_h) = net.inputs(x).chunk(3, 1), net.memory(h).chunk(3, 1)
        r, k = torch.sigmoid(Wr_x + Ur_h), torch.sigmoid(Wk_x + Uk_h)
        h = k * h + (1 - k) * torch.tanh(W_x + r * U_h)

        scores = schedule[s] + unit[s] * (net.last(h + net.head(h).relu()) + offset[s])
        positive = unit[s] / 4 * torch.nn.functional.softplus(4 * scores / unit[s])
        alpha[:, s] = positive.lerp(schedule[s], net.retreat)  # blends in FT, if the limit required it
        total += v ** (s + 1) * (alpha * X[:, :, s]).sum((1, 2))

gap = np.abs(alpha.numpy() - net.volumes(data)).max()
print(f"mean {total.mean():.1f}, DCVaR {dl.dcvar(-total, kappa):.1f}, on {paths:,} new paths")
print(f"largest difference from the library's volumes: {gap:.0e}")

# %% tags=["remove-input"]
# Check the roll-out against the library
assert gap < 1e-4 * alpha.max()
assert np.allclose(total, data.rewards(net.volumes(data)), atol=1e-3 * limit)
X = alive = None  # the solves below need the memory

# %% [markdown]
# Every step can be differentiated, so training is this loop again, with gradients, followed by a step that
# raises the mean of `total` and penalises its DCVaR.
#
# ## Table 2
#
# The paper solves six cases. The insurer starts with no business in force ([IF00](../book/glossary.md#if00)),
# or with a unit of each life line from every past year ([IF11](../book/glossary.md#if11)). Its volumes are
# only kept from being negative ([LO](../book/glossary.md#lo), *long only*), or lie within *constant bounds*
# (CSTB), or within *time-dependent bounds* that widen every year (TDB).
#
# We train each case twice: by Algorithm 1, and by the library's default, which we call *our route*. It has
# the same network, and enforces the limit by the method of multipliers in place of the paper's penalty.

# %%
in_force = {"IF00": (0, 0), "IF11": (1, 1)}
bounds = {  # for mortality, longevity and casualty; TDB has a row for each year
    "LO": dl.Bounds.long_only(),
    "CSTB": dl.Bounds(lower=[0.6, 0.9, 0.6], upper=[30, 10, 5]),
    "TDB": dl.Bounds(
        lower=[[0.8, 0.8, 0.6], [0.6, 0.6, 0.4], [0.4, 0.4, 0.2], [0.2, 0.2, 0], [0, 0, 0]],
        upper=[[2], [4], [6], [8], [10]],
    ),
}

algorithm_1, our_route = {}, {}
for start, units in in_force.items():
    for kind in bounds:
        case = dl.Underwriting(replace(portfolio, in_force=units), limit, kappa, bounds[kind])
        try:
            our_route[start, kind] = dl.solve(case, seed, training=sizes, cache=True)
            algorithm_1[start, kind] = dl.solve(case, seed, route="paper", training=sizes, cache=True)
        except dl.InfeasibleError as error:
            print(start, kind, error)

# %% tags=["remove-input"]
# Tabulate and draw the means
printed, table = (insurance.tested(insurance.both_sets(study, found)) for found in (algorithm_1, our_route))
networks = printed[printed["policy"] == "NN"].drop(columns="matched_mean")
if study.is_paper:
    nb.export(table, "table2")
    nb.export(networks, "table2_paper_route")

rows = table.set_index(insurance.KEYS).sort_index()
mean, noise = rows["mean"].unstack(), rows["mean_se"].unstack()
run_here = networks.set_index(["in_force", "bounds"])
headline = pd.DataFrame(index=table.set_index(["in_force", "bounds"]).index.unique())
if study.is_paper:
    headline["the paper"] = run_here["paper_mean"]
headline["Algorithm 1"], headline["our route"] = run_here["mean"], mean["NN"]
nb.table(
    headline,
    "The network's mean reward: "
    + "as the paper prints it for its own model, " * study.is_paper
    + "by the paper's algorithm run here, and by our route. Standard errors are at most "
    f"{max(noise['NN'].max(), run_here['mean_se'].max()):.2f}.",
    digits=1,
    group=["in_force"],
    name="networks",
)
both = insurance_plots.by_route(printed, table)
nb.figure(
    insurance_plots.means(both),
    "Mean rewards under the same limit on DCVaR." + " Diamonds are the paper's figures." * study.is_paper,
    alt="Mean reward of Const, FT and the network by both routes, in each of the six cases",
    name="insurance",
)

# %% tags=["remove-input"]
# Check the results, and read them
if study.checked:
    assert len(run_here) == 6 and (run_here["mean"] >= 0.97 * run_here["paper_mean"]).all()
    assert (run_here["dcvar"] <= limit + 2 * run_here["dcvar_se"]).all()
    error = (rows["mean"] / rows["paper_mean"] - 1).unstack()
    tight = error.index.get_level_values("bounds") == "TDB"
    assert (rows["dcvar"] <= limit + 2 * rows["dcvar_se"]).all()
    assert (error["Const"].abs() < 0.03).all() and (error.loc["IF00", "FT"].abs() < 0.04).all()
    assert (error.loc[~tight, "NN"] >= 0).all() and (error.loc[tight, "NN"].abs() < 0.03).all()
    assert (mean["NN"] >= mean["FT"] - 2 * noise["FT"]).all()

gain = run_here["mean"] - mean["FT"]
nb.say(f"""
    The limit holds within two standard errors for {both["holds"].sum()} of the {len(both)} policies. By
    Algorithm 1, the network's gain over the best fixed schedule runs from {gain.min():z.1f} in
    {" ".join(gain.idxmin())} to {gain.max():.1f} in {" ".join(gain.idxmax())}.
""")
if profile != "full":
    nb.say(
        "This profile cuts training short, so under loose bounds its networks earn far less than they can."
    )
for route, found in (("Algorithm 1", algorithm_1), ("our route", our_route)):
    for key in (key for key in found if found[key].static):
        nb.say(f"""
            In {" ".join(key)} the network of {route} did no better than FT, so the solution takes FT's
            volumes, and its figures are FT's.
        """)
if study.is_paper:
    off = 100 * (rows["mean"] / rows["paper_mean"] - 1).unstack()
    share = run_here["mean"] / run_here["paper_mean"]
    nb.say(f"""
        Const is within {off["Const"].abs().max():.1f}% of the paper and FT within
        {off["FT"].abs().max():.1f}%. Algorithm 1 earns from {share.min():.0%} to {share.max():.0%} of the
        paper's means. A mean above the paper's does not beat it, because the model is not the same: the last
        experiment of this chapter traces the difference in IF00 LO.
    """)

# %% [markdown]
# ### How close this is to the paper's training
#
# As the paper describes for the insurer, both penalty weights stay between 3 and 10, and the optimiser moves
# $\eta$, which a few inner steps then refine. The [method chapter](02_method.ipynb) explains those terms, and
# the departures that the market shares: scaled inputs, a higher learning rate, a gradient taken on the tail
# and a sample of the other paths, and a last move onto the limit. Here the network also starts from the FT
# schedule.

# %% tags=["remove-input"]
# Count the epochs, and show the recorded spread over seeds
nb.say(f"""
    It trains for {study.epochs("paper"):.0f} [epochs](../book/glossary.md#epoch), or passes through the
    training paths, where the paper's trains for {published.EPOCHS[0]} to {published.EPOCHS[1]}.
""")
if study.is_paper:
    spread = recorded.spread("insurer")
    nb.say("""
        A standard error measures the noise of the test paths. Training has noise of its own, which only
        another seed reveals. That takes too long for every build, so the next table is a recorded run.
        Another processor rounds differently, so a mean above may lie outside its range.
    """)
    nb.table(
        spread[["lowest", "mean", "highest", "worst_dcvar"]],
        f"Algorithm 1 over {spread['seeds'].min()} seeds, in the full profile: the network's mean reward, "
        f"and its highest DCVaR, whose standard error is at most {spread['dcvar_se'].max():.2f}. The limit "
        f"holds on every seed in {spread['holds'].sum()} of the {len(spread)} cases.",
        digits={"lowest": 1, "mean": 1, "highest": 1},
        labels={"mean": "average", "worst_dcvar": "DCVaR"},
        group=["in_force"],
        name="spread",
    )

# %% [markdown]
# Here is the whole table. [VaR](../book/glossary.md#var) is that of the loss $-R$, so a negative VaR means a
# profit even at the edge of the tail.

# %% tags=["remove-input"]
# Show Table 2
nb.table(
    both[[*insurance.KEYS, *(name for name in insurance_plots.FIGURES if name in both)]],
    ("Table 2 of the paper, recomputed. " if study.is_paper else "The six cases, with your parameters. ")
    + f"Each policy is fitted to {sizes.train_paths:,} paths, moved onto its limit on "
    f"{sizes.calibration_paths:,} others and tested on {sizes.test_paths:,} more.",
    digits=dict.fromkeys(("std", "paper_std", "var", "paper_var"), 1),
    labels=insurance_plots.LABELS,
    group=["in_force", "bounds"],
    name="table2_both_routes",
)

# %% tags=["remove-input"]
# Read the table
matched = pd.concat([each["matched_mean"] - each["mean"] for each in (printed, table)])
nb.say(f"""
    The policies do not all end at quite the same risk. Solving FT and Const again at exactly the risk that a
    network attained, as the paper does, moves their means by at most {matched.abs().max():.2f}.
""")

# %% [markdown]
# ## Figure 3: the shift of the loss distribution
#
# The paper sketches the network's effect with two normal curves, one a translation of the other. Here are
# simulated distributions, for the networks of Algorithm 1.

# %% tags=["remove-input"]
# Draw the densities of the loss
cases = [key for key in algorithm_1 if key[1] == "LO"]
fig, axes = plt.subplots(len(cases), figsize=(style.WIDTH, 0.6 + 2 * len(cases)), sharex=True, squeeze=False)
for ax, key in zip(axes[:, 0], cases, strict=True):
    names = {PRINTED: "network", "FT": "FT", "Const": "Const"}
    rewards = {name: algorithm_1[key].simulate(paths, seed, policy=row)[:, -1] for name, row in names.items()}
    insurance_plots.losses(ax, rewards, kappa)
    ax.set_title(" ".join(key))
    ax.label_outer()
axes[0, 0].legend(loc="upper left")
nb.figure(
    fig, "Densities of the loss. Dashed lines mark the means and dotted lines the VaRs.", name="figure3"
)
after, before = (first.summary().loc[row] for row in ("network", "FT"))
nb.say(f"""
    In IF00 LO the VaR moves from {before["var"]:.0f} under FT to {after["var"]:.0f} under the network. The
    limit fixes the distance from the mean to the tail, so the tail has to move with the mean. Nothing fixes
    the shape: the standard deviation goes from {before["std"]:.1f} to {after["std"]:.1f}, and the network's
    median reward is {after["median"]:.1f} for a mean of {after["mean"]:.1f}. DCVaR does not count a long tail
    of large profits as risk.
""")

# %% [markdown]
# ## What the network does
#
# From here on we use our route, and stay with IF00 LO, the case with the most
# freedom. `policy.volumes` gives a network's decisions on any paths. We want them beside the running total,
# the discounted result so far.


# %%
def follow(solution, data):
    """The volumes, (paths, years, lines), and the running totals from the start, (paths, years + 1)."""
    volumes = solution.policy.volumes(data)
    yearly = data.in_force.sum(axis=2) + np.einsum("pil,pijl->pj", volumes, data.results)
    return volumes, np.insert(np.cumsum(yearly * v ** np.arange(1, 6), axis=1), 0, 0, axis=1)


solution = our_route["IF00", "LO"]
volumes, totals = follow(solution, data)

# %% tags=["remove-input"]
# Draw the volumes by year, and against the result so far
nb.figure(insurance_plots.decisions(volumes, solution.baselines["FT"]), "Volumes by year, in IF00 LO.")
late = [each[-1].sum() / each.sum() for each in (solution.baselines["FT"], volumes.mean(0))]
nb.say(f"""
    FT writes {late[0]:.0%} of its business in the last year: a life cohort books its whole margin at once,
    and the horizon cuts off the rest of its risk. The network writes {late[1]:.0%} there on average, and its
    volumes vary from path to path. The next figure shows what they respond to.
""")
nb.figure(
    insurance_plots.responses(volumes, totals),
    "The network's mean volumes in each year, against the discounted result of the years before.",
)

on_the_way = [dl.dcvar(-each, kappa) for each in totals.T[1:]]
aims = not solution.static and all(
    np.corrcoef(totals[:, year], volumes[:, year].sum(1))[0, 1] < -0.5 for year in range(1, 5)
)
gambles = volumes[:, 0].mean(0).argmax() == 2 and volumes[:, 3:].mean((0, 1)).argmin() == 2
assert not study.checked or (aims and gambles and max(on_the_way) > 3 * limit)
if aims:
    nb.say("**The network aims at a target.** The further its result falls short, the more it writes.")
if aims and gambles:
    nb.say("""
        It opens with casualty, the riskiest line, and stops writing if that goes well. If it goes badly, it
        fills the gap with life business in the last two years. It keeps the winnings of an early gamble and
        makes up for the losses.
    """)
nb.say(f"""
    The limit only looks at the horizon. After each of the five years, the DCVaR of the network's running
    total is {", ".join(f"{value:.0f}" for value in on_the_way[:-1])} and {on_the_way[-1]:.0f}.
""")

# %% [markdown]
# Do the other cases work in the same way? Choose one, and move through the years. Under CSTB and TDB, a
# curve that reaches its upper bound goes flat: that line can make up for no more.

# %% tags=["remove-input"]
# Draw the volumes of any case and year
views = {}
for start, units in in_force.items():
    sample = replace(portfolio, in_force=units).simulate(study.paths(40_000), seed)
    for key in (key for key in algorithm_1 if key[0] == start):
        written, running = follow(our_route[key], sample)
        averages = {
            "FT": our_route[key].baselines["FT"],
            PRINTED: algorithm_1[key].policy.volumes(sample).mean(0),
        }
        curves = [insurance_plots.response(written, running, year) for year in range(5)]
        views[" ".join(key)] = averages | {OURS: written.mean(0)}, curves


def frame(case, year):
    averages, curves = views[case]
    left = Panel(
        "Mean volumes", "line", "volume", ylim=(0, 1.05 * np.max([*averages.values()])), rescale=True
    )
    for name, values in averages.items():
        left.bars(list(sample.names), values[year - 1], name, insurance_plots.POLICY_COLOURS[name])
    right = Panel("The response, by our route", "result so far", "volume", rescale=True)
    results, responses = curves[year - 1]
    for name, values, colour in zip(sample.names, responses.T, insurance_plots.LINE_COLOURS, strict=True):
        (right.line if year > 1 else right.points)(results, values, name, colour)
    worst, best = responses[[0, -1]].sum(1)
    reading = (
        f"the network writes {worst:.1f} units after the worst results and {best:.1f} after the best"
        if year > 1
        else f"nothing is known yet, so the network writes {worst:.1f} units on every path"
    )
    return [left, right], f"In year {year}, {reading}. FT writes {averages['FT'][year - 1].sum():.1f}."


nb.moving(
    frame,
    "The volumes of one year: on average, and against the discounted result of the years before.",
    alt="Volumes of each line by policy, and the network's volumes against its result so far",
    case=nb.choice("case", list(views), "IF00 CSTB" if "IF00 CSTB" in views else "IF00 LO"),
    year=nb.slider("year", range(1, 6), 4),
)

# %% [markdown]
# ## How long to train
#
# To explain the gain we will change one thing at a time and train again. That is only fair at equal budgets,
# since a network that trains for longer earns more. Here is how much more. `short` holds the sizes of the
# *short budget*, which every experiment below uses.

# %%
lengths = [short.iterations // 4, short.iterations // 2, short.iterations, short.iterations * 4]
by_length = {n: dl.solve(problem, seed, training=replace(short, iterations=n), cache=True) for n in lengths}

# %% tags=["remove-input"]
# Draw the mean against the budget
curve = pd.DataFrame({n: each.summary().loc["network"] for n, each in by_length.items()}).T
network, static = solution.summary().loc["network"], solution.summary().loc["FT"]
assert not study.checked or (curve["mean"].is_monotonic_increasing and curve["holds"].all())

seen = curve.index * short.batch / 1e6
fig, ax = plt.subplots(figsize=(style.WIDTH, 3))
ax.semilogx(seen, curve["mean"], "o-", label="our route")
ax.plot(seen[2], curve["mean"].iloc[2], "o", color=style.LIMIT, ms=11, mfc="none", label="the short budget")
ax.plot(
    study.epochs() * sizes.train_paths / 1e6,
    network["mean"],
    "s",
    color=style.OPTIMUM,
    label="Table 2, our route",
)
ax.axhline(static["mean"], color=style.SCHEDULE, linestyle="--", label="FT")
ax.set_xticks(seen, [f"{each:.3g}" for each in seen])
ax.minorticks_off()
ax.set(xlabel="paths seen in training, millions", ylabel="mean reward")
fig.legend(loc="outside lower center", ncols=4)
nb.figure(fig, "The network's mean in IF00 LO against the length of its training, under the same limit.")
nb.say(f"""
    The short budget, {short.iterations} steps on {short.batch:,} paths each, earns
    {curve["mean"].iloc[2]:.1f}, and four times that budget {curve["mean"].iloc[3]:.1f}. Table 2, on a budget
    of its own, has {network["mean"]:.1f}. So a network's mean is what some policy attains, not a converged
    optimum, and a difference of a few points between two experiments may only mean that one learns faster.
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
# The first term is the mean of a *blind* policy, which writes the network's average volumes on every path.
# To test the other ideas, we take each source away or add to it.


# %%
def last_year_at(volumes):
    lower, upper = np.zeros((5, 3)), np.full((5, 3), np.inf)
    lower[-1] = upper[-1] = volumes
    return dl.Bounds(lower, upper)


variants = {
    "unchanged": problem,
    "priced at issue": replace(problem, book=replace(portfolio, pricing="current")),
    "one fixed tariff": replace(problem, book=replace(portfolio, pricing="fixed")),
    "factors observed": replace(problem, observe_factors=True),
    "last year as in FT": replace(
        problem, bounds=last_year_at(by_length[short.iterations].baselines["FT"][-1])
    ),
    "nothing in the last year": replace(problem, bounds=last_year_at(0)),
}
changed = {name: dl.solve(each, seed, training=short, cache=True) for name, each in variants.items()}

# %% tags=["remove-input"]
# Split each gain
gains = insurance.sources(changed, study.paths(200_000))
nb.table(
    gains,
    "Means in IF00 LO and five variants, all on the short budget. Volume and timing add up to the network's "
    "gain over FT. The last column is the DCVaR of the blind policy.",
    digits=1,
    labels={"dcvar": "DCVaR", "blind_dcvar": "blind DCVaR"},
    name="gains",
)

# %% tags=["remove-input"]
# Read the table
base, repriced, fixed, informed, frozen, closed = (
    row for _, row in gains.assign(gain=gains["NN"] - gains["FT"]).iterrows()
)
# A fair price cannot be timed.
assert abs(repriced["timing"]) < 4 * repriced["timing_se"] + 0.01 * repriced["NN"]
hedges = base["volume"] > 3 * abs(base["timing"]) and frozen["gain"] < base["gain"] / 2 < repriced["gain"]
if study.checked:
    assert hedges and base["blind_dcvar"] > 1.5 * limit
    assert closed["gain"] > frozen["gain"] and closed["NN"] < base["NN"]

nb.say(f"""
    **The hedge.** Of a gain of {base["gain"]:.1f}, volume brings {base["volume"]:.1f} and timing
    {base["timing"]:z.1f}. Written blindly, the same average volumes would have a DCVaR of
    {base["blind_dcvar"]:.1f}; reacting to results brings it to {base["dcvar"]:.1f}.

    **The tariff.** When every cohort is repriced at issue there is nothing to time, and the gain is
    {repriced["gain"]:.1f}, against {fixed["gain"]:.1f} with one fixed tariff, of which {fixed["timing"]:z.1f}
    is timing. A network that also observes the factors gains {informed["gain"]:.1f}.

    **The last year.** With that year's volumes held at FT's, the gain is {frozen["gain"]:z.1f}: no later
    decision can make up for their risk. With nothing written that year, FT earns {closed["FT"]:.1f} and the
    network {closed["NN"]:.1f}.
""")
if hedges:
    nb.say("""
        So the gain owes little to timing, and most of it survives repricing. It comes from making up for
        losses by writing a great deal of business just before the horizon, whose margin counts and whose
        later risk does not.
    """)

# %% [markdown]
# ## The casualty gamble
#
# A network that can make up for its losses can afford to gamble first, and casualty is the line to gamble on:
# its risk is over within the year. Casualty is also the line that we know least about. The paper's tables
# point to a Gamma shape of 20 or 30 for its claims, and its text says 5; the smaller the shape, the heavier
# the tail. So we cap the gamble, and then vary the shape.

# %%
variants = {
    "unchanged": problem,
    "casualty at most 1": replace(problem, bounds=dl.Bounds(0, [np.inf, np.inf, 1])),
    "shape 5": replace(problem, book=replace(portfolio, casualty=dl.CasualtyLine(shape=5))),
    "shape 30": replace(problem, book=replace(portfolio, casualty=dl.CasualtyLine(shape=30))),
}
casualty = {name: dl.solve(each, seed, training=short, cache=True) for name, each in variants.items()}

# %% tags=["remove-input"]
# Tabulate them
bets = pd.DataFrame(
    {
        name: {
            "FT": each.summary().loc["FT", "mean"],
            **each.summary().loc["network", ["mean", "mean_se", "std", "var", "dcvar"]],
            "bet": each.policy.volumes(each.problem.book.simulate(1, seed))[0, 0, 2],
        }
        for name, each in casualty.items()
    }
).T
free, capped, heavy, thin = (row for _, row in bets.iterrows())
if study.is_paper:
    paper = published.TABLE_2.set_index(insurance.KEYS).sort_index().loc["IF00", "LO"]
    bets.loc["the paper's Table 2"] = {"FT": paper.loc["FT", "mean"], **paper.loc["NN"]}
nb.table(
    bets.rename_axis("variant"),
    "IF00 LO on the short budget: the means of FT and of the network, the network's risks, and the casualty "
    "volume that it writes in year 1. Unchanged, the shape is 20.",
    digits=1,
    labels=insurance_plots.LABELS | {"mean": "NN", "bet": "casualty"},
    name="casualty_gamble",
)

# %% tags=["remove-input"]
# Read the table
nb.say(f"""
    Left free, the network opens with {free["bet"]:.1f} units of casualty and earns {free["mean"]:.1f}. Held
    to one unit a year, it earns {capped["mean"]:.1f}. The shape moves its mean from {heavy["mean"]:.1f} to
    {thin["mean"]:.1f}, and FT's only from {heavy["FT"]:.1f} to {thin["FT"]:.1f}, because FT writes so little
    casualty.
""")
if study.is_paper:
    theirs = paper.loc["NN"]
    nb.say(f"""
        With the cap, the mean and the VaR are {capped["mean"]:.1f} and {capped["var"]:.1f}, beside the
        paper's {theirs["mean"]:.1f} and {theirs["var"]:.1f}. The standard deviation is {capped["std"]:.1f}
        against {theirs["std"]:.1f}.
    """)
    traced = np.allclose(capped[["mean", "var"]], theirs[["mean", "var"]], rtol=0.05)
    traced = traced and free["mean"] > 1.2 * capped["mean"]
    if study.checked:
        assert traced and heavy["mean"] < free["mean"] < thin["mean"]
        assert thin["mean"] - heavy["mean"] > 10 * abs(thin["FT"] - heavy["FT"])
    if traced:
        nb.say("""
            **So our lead over the paper in this case is a casualty gamble, whose size hangs on a shape that
            we had to infer.** That does not show that the authors' network avoids casualty: the paper does
            not print its volumes, we chose the cap with its figures in view, and the standard deviations
            differ. It does show that matching the rows of FT and Const says little about the network's. The
            [reproduction report](10_reproduction.ipynb) therefore calls the networks *not comparable*.
        """)

# %% [markdown]
# ## Train one yourself
#
# In a live notebook, each change of the controls trains a small network, in a few seconds.


# %% tags=["hide-input"]
# Train a small network on the chosen problem
def retrain(kind, units, mortality_age, volatility):
    own = replace(
        portfolio,
        mortality=replace(portfolio.mortality, age=mortality_age),
        factors=dl.Factors(sigma=volatility),
        in_force=(units, units),
    )
    few = study.paths(30_000)
    brief = dl.Training(min(150, short.iterations), 4000, None, few, few, few)
    try:
        small = dl.solve(dl.Underwriting(own, limit, kappa, bounds[kind]), seed, training=brief, cache=True)
    except dl.InfeasibleError as error:
        nb.say(f"No policy was found: {nb.plain(str(error))}.")
        return
    means = small.summary()["mean"]
    nb.figure(
        insurance_plots.decisions(small.policy.volumes(own.simulate(5000, seed)), small.baselines["FT"]),
        f"{kind} with {units:g} units in force: the network earns {means['network']:.1f} and FT "
        f"{means['FT']:.1f}.",
    )


nb.explore(
    retrain,
    kind=nb.choice("bounds", list(bounds), "TDB"),
    units=nb.slider("in-force volume", [0, 0.25, 0.75, 1, 1.25], 0.5),
    mortality_age=nb.slider("mortality age", range(35, 81, 5), ages[0]),
    volatility=nb.slider("factor volatility σ", [0.1, 0.15, 0.25, 0.3], portfolio.factors.sigma),
)

# %% [markdown]
# ## What we learnt
#
# - A network that reacts to its results earns more than any fixed schedule under the same limit, by the
#   paper's algorithm as by ours, unless the bounds leave it no room. That is the paper's finding.
# - It does so by aiming at a target: it writes more after losses and less after gains. Timing the tariff
#   plays little part.
# - How much it gains depends on the length of training and on the tail of casualty claims, which we had to
#   infer. Our networks' means cannot be ranked against the paper's.
# - No insurer should take the policy as advice. Problem (5.1) assumes that any volume can be sold at a 10%
#   margin, and that losses on the way do no harm. [Beyond the paper](08_beyond.ipynb) adds yearly limits.
#
# ## Things to try
#
# **1. What is one more unit of risk worth?** Without business in force or upper bounds, doubling every volume
# doubles both the mean and the DCVaR. Use that to predict `solution.multipliers`, the gain in the mean for
# each unit added to the limit.

# %% tags=["answer"]
# Answer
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
# Answer
rough = replace(problem, book=replace(portfolio, actual=dl.Factors(sigma=0.25)))
stressed = solution.evaluate(rough, paths=paths)["dcvar"]
assert stressed["FT"] > static["dcvar"]
nb.say(f"""
    No. DCVaR goes from {static["dcvar"]:.1f} to {stressed["FT"]:.1f} for FT, and from
    {network["dcvar"]:.1f} to {stressed["network"]:.1f} for the network. A limit is only as good as the model
    that it is computed in.
""")
