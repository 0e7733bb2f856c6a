# %% [markdown]
# # Mean–DCVaR in theory
#
# An investor wants the highest expected result, but will not let the bad years fall too far below it. DCVaR
# measures that fall. How does a limit on it differ from the familiar limit on CVaR, and what changes when the
# investor may trade more than once?
#
# This chapter follows Sections 2 and 3 of the paper on problems small enough to solve exactly. Each statement
# is followed by an `assert` that would stop the book from building if it were false. Three facts carry over
# to the later chapters:
#
# - a limit on DCVaR gives every portfolio that a limit on CVaR gives, and can give more;
# - one extra variable, $\eta$, turns that limit into an expectation, fit for gradient methods;
# - over several periods the best plan is one to commit to, since solving again on the way breaks the limit.
#
# Every chapter starts with its parameters. Change them in JupyterLab (see [running the
# book](../book/running.md)) and run all cells: the numbers in the text follow.

# %% tags=["parameters"]
profile = "full"  # "quick" runs a small version, for tests
kappa = 0.95  # confidence level, from 0.5 to 0.999: the tail is the worst 1 - kappa of outcomes
distribution = "lognormal"  # or "uniform", "normal", "Student t", "exponential"
boldness = 0.15  # places the limit between the safest portfolio (0) and the richest (1)
seed = 0  # of the samples and scenarios

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import dcvar_lib as dl
from dcvar_lib.paper import theory
from dcvar_lib.report import notebook as nb
from dcvar_lib.report import style

quick = nb.setup(profile)
draws, scenarios = (100_000, 300) if quick else (1_000_000, 1000)
if not (0.5 <= kappa <= 0.999 and 0 < boldness < 1):
    raise ValueError("kappa must lie from 0.5 to 0.999, and boldness strictly between 0 and 1")

# %% [markdown]
# ## Three measures of a tail
#
# Take a loss $X$ and a confidence level $\kappa$. The *Value-at-Risk* is where the tail begins. The
# *Conditional Value-at-Risk* is the average over the tail. The *Deviation CVaR* is the distance from the mean
# to that average.
#
# $$
# \begin{aligned}
# \mathrm{VaR}_\kappa(X) &= \inf \{ M : \mathbb{P}(X \le M) \ge \kappa \} \\
# \mathrm{CVaR}_\kappa(X) &= \frac{1}{1-\kappa} \int_\kappa^1 \mathrm{VaR}_u(X) \, du \\
# \mathrm{DCVaR}_\kappa(X) &= \mathrm{CVaR}_\kappa(X) - \mathbb{E}[X]
# \end{aligned}
# \tag{1.1}
# $$
#
# Five equally likely losses make a case to check on paper. The worst quarter holds all of the 4 and a quarter
# of the 3, so CVaR is $(4 + 3/4) / (5/4)$.

# %% tags=["nbval-check-output"]
losses = np.array([0, 1, 2, 3, 4])
measures = [dl.var(losses, 0.75), dl.cvar(losses, 0.75), dl.dcvar(losses, 0.75)]

assert np.allclose(measures, [3, (4 + 3 / 4) / (5 / 4), 3.8 - losses.mean()])
print("VaR {:.2f}, CVaR {:.2f}, DCVaR {:.2f}".format(*measures))

# %% [markdown]
# The figure marks the three on a continuous loss.


# %% tags=["hide-input"]
def show_tail(kappa, distribution):
    law = theory.loss_law(distribution)
    var, cvar, dcvar = theory.closed_form(distribution, kappa)
    x = np.linspace(-8, max(40, cvar + 8), 1200)
    top = law.pdf(x).max()

    fig, ax = plt.subplots(figsize=(style.WIDTH, 3.1))
    ax.plot(x, law.pdf(x), color=style.OPTIMUM)
    ax.fill_between(x, law.pdf(x), where=x >= var, color=style.LIMIT, alpha=0.45, linewidth=0)
    for name, at, height, side in (
        ("mean", law.mean(), 1.3, "right"),
        ("VaR", var, 0.6, "right"),
        ("CVaR", cvar, 1.3, "left"),
    ):
        ax.vlines(at, 0, height * top, color=style.MUTED, linewidth=1, linestyle="--")
        ax.text(at, height * top, f" {name} {at:.1f} ", ha=side, va="top")
    arrow = {"arrowstyle": "<->", "color": style.LIMIT, "shrinkA": 0, "shrinkB": 0}
    ax.annotate("", (law.mean(), 1.26 * top), (cvar, 1.26 * top), arrowprops=arrow)
    ax.text((law.mean() + cvar) / 2, 1.33 * top, f"DCVaR {dcvar:.1f}", ha="center", color=style.LIMIT)
    ax.set(xlabel="loss", ylabel="density", xlim=(x[0], x[-1]), ylim=(0, 1.48 * top))
    ax.grid(False)
    nb.figure(
        fig,
        rf"The {distribution} loss with mean 10 and standard deviation 5, at $\kappa = {kappa:g}$. "
        f"The shaded tail holds {100 * (1 - kappa):.3g}% of the probability, and DCVaR is {dcvar:.2f}.",
        alt=f"Density of the {distribution} loss, with its mean, VaR and CVaR, and DCVaR from mean to CVaR",
    )


nb.explore(
    show_tail,
    kappa=nb.slider("confidence level κ", [0.5, 0.75, 0.9, 0.95, 0.975, 0.99, 0.995, 0.999], kappa),
    distribution=nb.choice("distribution", theory.DISTRIBUTIONS, distribution),
)

# %% [markdown]
# Adding a sure amount to the loss slides the whole picture sideways. VaR and CVaR move with it, and DCVaR
# does not: like a standard deviation it measures spread, but only on the side that hurts.
#
# The library computes all three from samples. Here they are beside the closed forms, for five losses that
# share one mean and one standard deviation.

# %%
checked = theory.definitions(kappa, draws, seed)
assert theory.worst_error(checked) < 4.5  # in standard errors
exact = checked.set_index("loss")["dcvar_exact"]

# %% tags=["hide-input", "nbval-check-output"]
names = {"var": "VaR", "cvar": "CVaR", "dcvar": "DCVaR"}
nb.table(
    checked,
    rf"Closed forms, and estimates from {draws:,} draws ± one standard error, at $\kappa = {kappa:g}$.",
    labels={f"{key}_exact": name for key, name in names.items()} | dict.fromkeys(names, "sampled"),
    name="risk_measures",
)

# %%
nb.say(f"""
    The estimates lie within {theory.worst_error(checked):.1f} standard errors of the truth. A standard
    deviation cannot tell these five losses apart, while DCVaR runs from {exact.min():.1f} for the
    {exact.idxmin()} loss to {exact.max():.1f} for the {exact.idxmax()} one.
""")

# %% [markdown]
# ## A limit on CVaR or on DCVaR
#
# A decision $\alpha$ brings a random result $Y_\alpha$ and a reward $U(Y_\alpha)$. Write $m(\alpha)$ for the
# mean reward, and $C(\alpha)$ and $D(\alpha)$ for the CVaR and DCVaR of the loss $-U(Y_\alpha)$, so that
# $D = C + m$. The paper compares two problems:
#
# $$
# \begin{aligned}
# &\max_\alpha m(\alpha) \quad \text{with} \quad C(\alpha) \le K \\
# &\max_\alpha m(\alpha) \quad \text{with} \quad D(\alpha) \le \tilde K
# \end{aligned}
# \tag{1.2}
# $$
#
# > **Theorem 2.1 of the paper.** Let $\alpha^\star$ solve the CVaR problem with its limit active, and set
# > $\tilde K = K + m(\alpha^\star)$. Under convexity assumptions, the two problems then have the same
# > solutions and the same value.
#
# To test it, we split 100 among four invented assets for one period, without short sales, and take the gain
# as the reward. The two problems go to unrelated methods: the first to one linear programme, the second to
# cutting planes, which only ever sort the scenarios.

# %%
gains = theory.example_gains(scenarios, seed)  # (scenarios, assets)
safest = theory.linear_programme(gains, kappa, "cvar")
richest = theory.linear_programme(gains, kappa, "cvar", penalty=0)
K = safest.cvar + boldness * (richest.cvar - safest.cvar)

by_cvar = theory.linear_programme(gains, kappa, "cvar", limit=K)
K_tilde = K + by_cvar.mean
by_dcvar = theory.cutting_planes(gains, kappa, limit=K_tilde)

assert np.isclose(by_cvar.cvar, K)  # the limit is active
assert theory.distance(by_cvar, by_dcvar) < theory.TOLERANCE

# %% tags=["hide-input", "nbval-check-output"]
solved = {f"CVaR ≤ {K:.2f}": by_cvar, f"DCVaR ≤ {K_tilde:.2f}": by_dcvar}
nb.table(
    pd.DataFrame(
        [[name, *p.weights, p.mean, p.cvar, p.dcvar, p.multiplier] for name, p in solved.items()],
        columns=["limit", *theory.ASSETS, "mean", "CVaR", "DCVaR", "multiplier"],
    ),
    f"Both problems on the same {scenarios:,} scenarios: the weights, and what they give. "
    "The multiplier is the mean gained from one more unit of the limit.",
    digits=dict.fromkeys([*theory.ASSETS, "multiplier"], 3),
    name="two_limits",
)

# %% [markdown]
# The portfolios coincide. The reason is short, and uses no convexity. If some $\alpha$ within the DCVaR limit
# had $m(\alpha) \ge m(\alpha^\star)$, then
#
# $$
# C(\alpha) = D(\alpha) - m(\alpha) \le \tilde K - m(\alpha^\star) = K .
# $$
#
# So $\alpha$ is within the CVaR limit too, where nothing beats $\alpha^\star$: it ties, and solves both
# problems. In the other direction, any solution of the CVaR problem has $D = C + m \le \tilde K$.
#
# The theorem therefore holds on any set of decisions, such as the policies that a neural network can express.
# Enumeration agrees, on menus of a dozen arbitrary rewards with limits that need not even be active.

# %%
assert theory.finite_counterexamples(trials=200, seed=seed) == 0

# %% [markdown]
# ## Three formulations, one frontier
#
# With $\phi$ for either risk, there are three ways to trade it against the mean: give it a price, set a
# target for the mean, or set a limit.
#
# $$
# \begin{aligned}
# \text{(P1)} \quad & \max \; m - \lambda \phi \\
# \text{(P2)} \quad & \min \; \phi \quad \text{with} \quad m \ge \mu \\
# \text{(P3)} \quad & \max \; m \quad \text{with} \quad \phi \le K
# \end{aligned}
# \tag{1.3}
# $$
#
# > **Theorem 2.2 of the paper.** If the decisions form a convex set, $\phi$ is convex, $m$ is concave and the
# > constraints can be met strictly, then varying $\lambda$, $\mu$ and $K$ traces the same efficient frontier.
#
# We solve (P1), hand its mean to (P2) and its risk to (P3), and expect the same weights back.

# %%
gaps = {
    measure: max(theory.formulation_gap(gains, kappa, measure, penalty) for penalty in (0.2, 0.5, 0.9, 3))
    for measure in ("cvar", "dcvar")
}
assert max(gaps.values()) < theory.TOLERANCE

# %% [markdown]
# ### From one price to the other
#
# Since $D = C + m$, a price on DCVaR is a price on CVaR with less weight on the mean:
#
# $$
# m - \lambda_D D = (1 - \lambda_D) \, m - \lambda_D C .
# \tag{1.4}
# $$
#
# While $\lambda_D < 1$ we can divide by $1 - \lambda_D$, and (P1) is the same problem for both measures, with
#
# $$
# \lambda_D = \frac{\lambda_C}{1 + \lambda_C} .
# \tag{1.5}
# $$
#
# That must hold for prices that we choose, and for the two multipliers that the solvers returned above.

# %%
price_gap = max(theory.penalty_gap(gains, kappa, lambda_c) for lambda_c in (0.25, 1, 4))
assert price_gap < theory.TOLERANCE

lambda_c, lambda_d = by_cvar.multiplier, by_dcvar.multiplier
assert np.isclose(lambda_d, lambda_c / (1 + lambda_c), atol=1e-4)

# %% [markdown]
# No price on CVaR reaches $\lambda_D = 1$. There the mean drops out of (1.4), and the investor minimises CVaR
# alone. Beyond it the mean counts *against* a portfolio of given CVaR. This is the paper's Remark 2.3.

# %%
at_one = theory.linear_programme(gains, kappa, "dcvar", penalty=1)
steadiest = theory.linear_programme(gains, kappa, "dcvar")  # the least DCVaR: an infinite price

assert np.isclose(at_one.cvar, safest.cvar)
assert steadiest.mean < safest.mean + theory.TOLERANCE

# %% [markdown]
# The next figure draws the DCVaR frontier from each formulation on a grid of its own, and then the same
# portfolios against their CVaR.

# %% tags=["hide-input"]
top = theory.linear_programme(gains, kappa, "dcvar", limit=(safest.dcvar + richest.dcvar) / 2)
limits = steadiest.dcvar + (top.dcvar - steadiest.dcvar) * np.linspace(0.005, 1, 8 if quick else 36) ** 2
grids = {
    "limit": sorted([*limits, safest.dcvar + 1e-6]),
    "target": np.linspace(steadiest.mean, top.mean, 8),
    "penalty": [0.25, 0.3, 0.45, 0.6, 0.75, 0.9, 1.5, 4],
}
traced = {
    kind: pd.DataFrame([theory.linear_programme(gains, kappa, "dcvar", **{kind: value}) for value in grid])
    for kind, grid in grids.items()
}
line, targets, prices = (frame[frame["mean"] <= top.mean + 1e-6] for frame in traced.values())

fig, axes = plt.subplots(1, 2, sharey=True, figsize=(style.WIDTH, 3.8))
for ax, risk in zip(axes, ("dcvar", "cvar"), strict=True):
    ax.axhspan(steadiest.mean - 0.4, safest.mean, color=style.LIMIT, alpha=0.09, linewidth=0)
    ax.plot(prices[risk], prices["mean"], "o", color=style.NETWORK, label="(P1) a price", zorder=3)
    ax.plot(targets[risk], targets["mean"], "D", color=style.CONSTANT, label="(P2) a target", zorder=3)
    ax.plot(line[risk], line["mean"], color=style.OPTIMUM, linewidth=1.2, label="(P3) a limit")
    ax.plot(getattr(safest, risk), safest.mean, "*", color=style.LIMIT, ms=13, label="least CVaR", zorder=4)
    ax.text(0.97, 0.04, r"$\lambda_D > 1$", transform=ax.transAxes, ha="right", color=style.LIMIT)
    ax.set(xlabel=names[risk], title=f"Against {names[risk]}", ylim=(steadiest.mean - 0.4, top.mean + 0.5))
    ax.locator_params(axis="x", nbins=6)
axes[0].set_ylabel("mean gain")
fig.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
nb.figure(
    fig,
    "The lower part of the mean–DCVaR frontier from the three formulations, and the same portfolios "
    "against CVaR. No price on CVaR leads into the shaded band.",
    alt="Mean gain against DCVaR and against CVaR. The three formulations lie on one curve in each panel.",
)

# %%
if steadiest.cvar > safest.cvar + 0.01:
    nb.say(f"""
        The three formulations fall on one curve. Above the star, it is efficient for both measures. Below,
        DCVaR goes on falling, from {safest.dcvar:.2f} to {steadiest.dcvar:.2f}, and the mean falls from
        {safest.mean:.2f} to {steadiest.mean:.2f}. Because the mean falls faster, CVaR *rises*, from
        {safest.cvar:.2f} to {steadiest.cvar:.2f}. A very tight limit on DCVaR buys a result that is more
        predictable, but worse even in its bad cases.
    """)
else:
    nb.say("The three formulations fall on one curve. On these scenarios it goes no further than the star.")

# %% [markdown]
# The paper's Figure 1 sums up these relations. We have now solved the problems at both ends of each arrow.

# %% tags=["hide-input"]
fig, ax = plt.subplots(figsize=(style.WIDTH, 2.9))
ax.set(xlim=(-0.5, 1.5), ylim=(-0.22, 1.38))
ax.axis("off")
box = {"boxstyle": "round,pad=0.6", "facecolor": "#EEF5FA", "edgecolor": style.NETWORK}


def arrow(start, end, **look):
    ax.annotate("", end, start, arrowprops={"arrowstyle": "->", "color": style.OPTIMUM} | look)


for x, measure in enumerate(("cvar", "dcvar")):
    ax.text(x, 1, f"(P1) for {names[measure]}", ha="center", va="center", bbox=box)
    ax.text(x, 0, f"(P2), (P3) for {names[measure]}", ha="center", va="center", bbox=box)
    arrow((x, 0.16), (x, 0.84), arrowstyle="<->")
    ax.text(x + (0.04 if x else -0.04), 0.5, "Theorem 2.2", ha="left" if x else "right", va="center")
arrow((0.2, 1.06), (0.78, 1.06), connectionstyle="arc3,rad=-0.15")
arrow((0.78, 0.94), (0.2, 0.94), connectionstyle="arc3,rad=-0.15", linestyle="--")
ax.text(0.5, 1.24, r"always: $\lambda_D = \lambda_C \, / \, (1 + \lambda_C)$", ha="center")
ax.text(0.5, 0.68, r"only if $\lambda_D < 1$", ha="center")
nb.figure(
    fig,
    "Figure 1 of the paper, redrawn. Along each arrow, "
    f"the {theory.agreement(max(price_gap, *gaps.values()))}.",
    alt="For each measure, P1 is equivalent to P2 and P3. P1 for CVaR is a special case of P1 for DCVaR.",
)

# %% [markdown]
# ## One more variable in place of a sort
#
# DCVaR depends on a quantile, which is awkward to optimise. The remedy is to guess where the tail begins,
# call the guess $\eta$, and charge for every loss beyond it. With $L = -U(Y_\alpha)$,
#
# $$
# g(\alpha, \eta) = \eta + \frac{\mathbb{E}[(L - \eta)_+]}{1 - \kappa} - \mathbb{E}[L] .
# \tag{1.6}
# $$


# %%
def g(loss, eta):
    return eta + np.maximum(loss - eta, 0).mean() / (1 - kappa) - loss.mean()


loss = -gains @ by_dcvar.weights
var, dcvar = dl.var(loss, kappa), dl.dcvar(loss, kappa)

assert np.isclose(g(loss, var), dcvar)
assert min(g(loss, eta) for eta in loss) > dcvar - 1e-9  # g is linear between the losses

# %% [markdown]
# The best guess is VaR, and there $g$ equals DCVaR, as the figure shows for the portfolio found above.

# %% tags=["hide-input"]
etas = var + loss.std() * np.linspace(-0.8, 1.2, 300)
fig, ax = plt.subplots(figsize=(style.WIDTH, 2.8))
ax.plot(etas, [g(loss, eta) for eta in etas], color=style.OPTIMUM, label=r"$g(\alpha, \eta)$")
ax.axhline(dcvar, color=style.LIMIT, linestyle="--", linewidth=1.2, label="DCVaR")
ax.plot(var, dcvar, "o", color=style.LIMIT, label=r"$\eta$ = VaR")
ax.set(xlabel=r"$\eta$", ylabel="risk")
ax.legend(loc="upper center", ncols=3)
nb.figure(
    fig,
    r"$g$ is convex in $\eta$ and never below DCVaR, so a wrong $\eta$ errs on the safe side.",
    alt="A convex curve of g against eta, touching the level of DCVaR where eta equals VaR",
)

# %% [markdown]
# > **Proposition 2.4 of the paper.** Maximising the mean over $\alpha$ with $D(\alpha) \le K$ is equivalent
# > to maximising it over $\alpha$ and $\eta$ together with $g(\alpha, \eta) \le K$. The optimal $\eta$
# > minimises $g$.
#
# The cutting planes never used $\eta$, and the linear programme has it among its unknowns.

# %%
lifted = theory.linear_programme(gains, kappa, "dcvar", limit=K_tilde)

assert theory.distance(lifted, by_dcvar) < theory.TOLERANCE
assert np.isclose(g(-gains @ lifted.weights, lifted.eta), lifted.dcvar)

# %% [markdown]
# ## Several periods
#
# Now the investor rebalances at $N$ dates. The holdings $\alpha_{n+1}$ are chosen at date $n$, at the prices
# $X_n$, and the rest of the wealth earns the cash return $R^0$:
#
# $$
# V_{n+1} = \alpha_{n+1}^\top X_{n+1} + (V_n - \alpha_{n+1}^\top X_n) \, R^0_{n+1} .
# \tag{1.7}
# $$
#
# The reward is $U(V_N)$, and the limit applies to the DCVaR of $-U(V_N)$ as seen from the start.
#
# ### The best plan does not stay best
#
# Take two periods, cash that earns nothing, and one risky asset with five equally likely returns in each
# period. A plan is six amounts between 0 and 100: one at the start, and one after each first return. Final
# wealth is linear in them, so the linear programme finds the best plan.
#
# Then let the investor think again after one period, and solve the same problem from where she stands, with
# the same limit and confidence level.

# %%
tree_limit = 10
plan, replanned = theory.tree_plans(tree_limit)

assert np.isclose(plan.dcvar, tree_limit)
assert replanned.dcvar > tree_limit + 1

# %% tags=["hide-input"]
nodes = np.arange(len(theory.TREE_RETURNS))
fig, ax = plt.subplots(figsize=(style.WIDTH, 2.9))
for shift, choice, colour, label in (
    (-0.19, plan, style.OPTIMUM, "as planned at the start"),
    (0.19, replanned, style.CONSTANT, "solved afresh"),
):
    bars = ax.bar(nodes + shift, 100 * np.abs(choice.weights[1:]), 0.36, color=colour, label=label)
    ax.bar_label(bars, fmt="%.0f", fontsize=9, padding=2)
ax.set_xticks(nodes, [f"{first:+.0%}".replace("-", "−") for first in theory.TREE_RETURNS])
ax.set(xlabel="return in the first period", ylabel="amount in the risky asset", ylim=(0, 112))
ax.grid(False, axis="x")
ax.legend(loc="upper left")
nb.figure(
    fig,
    rf"The second-period holding on the tree, for a limit of {tree_limit} at $\kappa = {theory.TREE_KAPPA}$.",
    alt="The planned holding rises with the first return. The holding solved afresh is the same everywhere.",
)

# %% tags=["nbval-check-output"]
nb.say(f"""
    The plan holds {abs(100 * plan.weights[1]):.0f} after the worst start and {100 * plan.weights[-1]:.0f}
    after the best: it takes its risk where there is a cushion above the tail. An investor who solves afresh
    holds {100 * replanned.weights[1]:.0f} everywhere, since a deviation ignores what is already won or lost.
    She meets her limit at every node. Yet seen from the start, her DCVaR is {replanned.dcvar:.2f} instead of
    {tree_limit}, for a mean gain of {replanned.mean:.2f} against the plan's {plan.mean:.2f}.
""")

# %% [markdown]
# This is *time inconsistency*. The policies in this book are *precommitted*: chosen once, then followed.
#
# There is a way back to dynamic programming. Freeze $\eta$ and the multiplier $\lambda$ at their optimal
# values. Up to a constant, $m - \lambda g$ is then the expectation of a fixed function of the reward $v$:
#
# $$
# u(v) = (1 - \lambda) \, v - \frac{\lambda}{1 - \kappa} (-v - \eta)_+ .
# \tag{1.8}
# $$
#
# An investor who maximises $\mathbb{E}[u]$ at each node never wants to leave the plan.


# %%
def expected_u(first_return, amount):
    v = 100 * plan.weights[0] * first_return + amount * theory.TREE_RETURNS
    beyond = np.maximum(-v - plan.eta, 0)
    return np.mean((1 - plan.multiplier) * v - plan.multiplier / (1 - theory.TREE_KAPPA) * beyond)


for first_return, planned in zip(theory.TREE_RETURNS, 100 * plan.weights[1:], strict=True):
    best = max(expected_u(first_return, amount) for amount in np.linspace(0, 100, 201))
    assert expected_u(first_return, planned) > best - 1e-6

# %% [markdown]
# [How close to optimal?](07_optimality.ipynb) builds on (1.8) to find the best policy in the paper's market.
#
# ### Convex only for a linear utility
#
# Section 3 of the paper calls the problem convex for any concave $U$. But (1.6) contains $+\mathbb{E}[U]$,
# which is concave. Take $U = \log$, $\kappa = 2/3$ and two assets that pay $(80, 100, 160)$ and
# $(80, 160, 100)$ in three equally likely states. Mixing them leaves the worst state alone and raises the
# mean utility, so it *raises* the deviation.

# %%
first, mixed, second = (theory.twin_deviation(share) for share in (1, 0.5, 0))
assert mixed > max(first, second)

# %%
nb.say(f"""
    Each asset meets a limit of {first:.4f}, and their average, at {mixed:.4f}, does not: the feasible set is
    not convex. The paper's tables use the result itself as the reward, for which the claim holds. The
    [errata](11_errata.ipynb) list this slip with the others.
""")

# %% [markdown]
# ## Things to try
#
# **1. When is a limit on DCVaR just a limit on the standard deviation?** Take a normal loss and
# $\kappa = 0.99$, and find the standard deviation that a DCVaR of 30 allows. Those are the level and the
# limit of the paper's experiments.

# %% tags=["answer"]
ratio = theory.closed_form("normal", 0.99)[2] / theory.loss_law("normal").std()
nb.say(rf"""
    For a normal loss DCVaR is always ${ratio:.3f} \, \sigma$, so the limit says $\sigma \le {30 / ratio:.2f}$
    and mean–DCVaR is mean–variance. A policy can only do better by shaping its distribution, as the plan on
    the tree does.
""")

# %% [markdown]
# **2. What does a sure bonus change?** Add 5 to every gain. Which of the two problems in (1.2) keeps its
# portfolio, if the limits stay as they are?

# %% tags=["answer"]
with_cvar = theory.linear_programme(gains + 5, kappa, "cvar", limit=K)
with_dcvar = theory.linear_programme(gains + 5, kappa, "dcvar", limit=K_tilde)
assert theory.distance(with_dcvar, by_dcvar) < theory.TOLERANCE < theory.distance(with_cvar, by_cvar)
nb.say(f"""
    The DCVaR problem does. Under the CVaR limit the bonus is a cushion, which the investor spends on risk:
    DCVaR goes from {by_cvar.dcvar:.2f} to {with_cvar.dcvar:.2f}. A limit on DCVaR cannot be relaxed by
    optimism about a sure income.
""")
