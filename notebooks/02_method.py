# %% [markdown]
# # The method
#
# Dynamic programming works backwards from the horizon, and its cost explodes with the number of state
# variables. The paper goes forwards instead: it lets a neural network choose the weights, simulates wealth,
# and follows the gradient of a penalised objective.
#
# This chapter builds that *paper's route* (Section 4), trains it, and lists what we changed to make it
# converge. It then derives the *tuned route*, which solves the same problem in a fraction of the time and is
# the default in the next chapters.

# %% tags=["parameters"]
profile = "full"  # "quick" runs a small version, for tests
bounds = "LO"  # "LO" is long only, "RC" bounds each weight, "NC" has no bounds
steps = 4  # N, the number of rebalancing dates in the year; at least 2
limit = 30.0  # K, the most DCVaR allowed, for an initial wealth of 100
kappa = 0.99  # confidence level: the tail is the worst 1 - kappa of outcomes
assets = 4  # fewer keeps the first of the paper's four assets, more adds independent copies
seed = 0

# %%
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import torch

import dcvar_lib as dl
from dcvar_lib.paper import market_report
from dcvar_lib.paper.market import Study
from dcvar_lib.report import market_plots as plots
from dcvar_lib.report import notebook as nb
from dcvar_lib.report import style
from dcvar_lib.training import layers

quick = nb.setup(profile)
study = Study(limit, kappa, assets, seed, profile, progress=nb.live())
problem = study.problem(bounds, steps)
as_published = study.is_paper and not quick and (bounds, steps) == ("LO", 4)

# %% [markdown]
# ## One network for every date
#
# At date $n$ the network sees wealth $V_n$, the prices $X_n$ and the date itself. An output layer turns its
# scores into admissible weights, and the next returns $R_{n+1}$ turn those into the next wealth.
#
# $$
# \begin{aligned}
# w_{n+1} &= \Pi_{\mathcal C}\big(B_\theta(V_n, X_n, n)\big) \\
# V_{n+1} &= V_n \, w_{n+1}^\top R_{n+1}
# \end{aligned}
# \tag{2.1}
# $$
#
# Wealth feeds back into the network, which is what makes it recurrent. $B_\theta$ has two hidden layers of 50
# ReLU units, the second a residual correction to the first. A path that reaches zero or less stops there.

# %% tags=["hide-input"]
nb.figure(
    plots.pipeline(),
    "Figure 2 of the paper, redrawn. Every arrow is differentiable, so the loss has a gradient in $\\theta$.",
    alt="A loop from state to network, output layer, weights and wealth, with an exit to the loss",
)

# %% [markdown]
# ## Three output layers
#
# The bounds $\mathcal C$ are never penalised: the output layer makes it impossible to break them. Long-only
# weights come from a *softmax*. Without bounds, the risky scores are the weights and *cash takes the
# residual*. Any other box needs the *projection*
#
# $$
# \Pi_{\mathcal C}(z)_i = \min\big(u_i, \max(\ell_i, z_i - \tau)\big),
# \tag{2.2}
# $$
#
# where the shift $\tau$ makes the weights sum to one. That sum is piecewise linear in $\tau$, so $\tau$ has a
# closed form once its piece is known. Here are all three on the same scores, cash first.

# %% tags=["nbval-check-output"]
scores = torch.tensor([0.0, 0.9, 0.3])
lower, upper = torch.tensor([-1.0, -1.0, -1.0]), torch.tensor([torch.inf, 0.4, 0.6])

for name, weights in {
    "softmax": layers.softmax(scores),
    "projection": layers.project(scores, lower, upper),
    "residual cash": layers.residual_cash(scores),
}.items():
    assert abs(weights.sum() - 1) < 1e-6
    print(f"{name:14}", *(f"{weight:6.3f}" for weight in weights))

# %% [markdown]
# The figure raises the first asset's score and holds the others still.

# %% tags=["hide-input"]
sweep = scores.repeat(301, 1)
sweep[:, 1] = torch.linspace(-2, 2, 301)
outputs = [layers.softmax(sweep), layers.project(sweep, lower, upper), layers.residual_cash(sweep)]
fig, axes = plt.subplots(1, 3, sharey=True, figsize=(style.WIDTH, 2.8))
for ax, title, weights in zip(axes, ["softmax", "projection", "residual cash"], outputs, strict=True):
    ax.plot(sweep[:, 1], weights[:, 0], "--", color=style.MUTED, label="cash")
    ax.plot(sweep[:, 1], weights[:, 1:], label=["asset 1", "asset 2"])
    ax.set(title=title, xlabel="score of asset 1", ylim=(-1.5, 1.8))
axes[0].set_ylabel("weight")
axes[0].legend(loc="lower left")
nb.figure(fig, "Weights from the three output layers. The projection keeps asset 1 between −1 and 0.4.")

# %% [markdown]
# Where a curve is flat, the score has no gradient. A network that overshoots a bound early in training can
# stay there for good, a trap that the tuned route has to avoid.
#
# ## Algorithm 1
#
# With the function $g$ of [the theory chapter](01_theory.ipynb), the limit reads $g(\theta, \eta) \le K$. The
# paper adds its violation $v = g - K$ to the loss:
#
# $$
# \mathcal L = -\mathbb E[U(V_N)] + \lambda_1 v_+ + \lambda_2 v_+^2 .
# \tag{2.3}
# $$
#
# The linear term makes the penalty *exact*: once $\lambda_1$ exceeds the limit's multiplier, breaking the
# limit never pays. Both coefficients grow with a moving average of $v$, up to a cap. Gradients are clipped,
# and AdamW runs through four phases: a warm-up, adaptive penalties, fixed penalties, and a few large batches
# that take out the noise.
#
# `study.solve` is `dl.solve` with a disk cache: it trains the first time, and again when a parameter changes.

# %%
paper = study.solve(problem, route="paper")

# %% tags=["hide-input"]
nb.figure(
    plots.training_curves(paper),
    "Algorithm 1, batch by batch. The warm-up and the fixed-penalty phase are shaded; the orange-red line "
    "is $K$.",
    alt="Four training curves: the mean, the constraint, the two penalty coefficients and eta",
)

# %% tags=["hide-input"]
batch = study.training("paper").batch
nb.say(rf"""
    A batch of {batch:,} paths has only {batch * (1 - kappa):.0f} in the tail, so $g$ is noisy, and a policy
    that sits on the limit breaks it in about every other batch. Training alone therefore cannot promise that
    the limit holds.
""")

# %% [markdown]
# ## Calibration and test
#
# The paper's remedy is to aim at $K - \delta$. We measure the trained policy on *calibration* paths that it
# has never seen, and take Newton steps in $\theta$ until its DCVaR there lies two standard errors below $K$.
# A third set of paths, used for nothing else, gives every figure that we report.

# %% tags=["hide-input"]
COLUMNS = ["mean", "mean_se", "dcvar", "dcvar_se", "std"]
tested = paper.summary()
nb.table(
    tested[COLUMNS],
    f"The paper's route and two static baselines on {tested['paths'].iloc[0]:,} test paths, ± one standard "
    "error.",
    labels={"dcvar": "DCVaR"},
    name="paper_route",
)
assert tested.loc["network", "dcvar"] <= limit + 4 * tested.loc["network", "dcvar_se"]

# %% [markdown]
# ## What we changed
#
# The paper leaves some details open, and our first reading of it converged too slowly. These are our
# departures from the printed algorithm.
#
# - **$\eta$ stays on the quantile**, by three Newton steps on each batch. At the printed learning rate of
#   $10^{-4}$ it cannot travel the several units that it must, and it has no gradient while the limit is
#   slack. The paper takes such inner steps itself in Section 6.
# - **$\lambda_2$ grows only with violations.** As printed it grows with $\bar v^2$, so also while the limit
#   is slack.
# - **Inputs are centred and scaled.** Raw wealth and prices vary little around a large level.
# - **The learning rate is $3 \times 10^{-3}$** in place of $10^{-3}$, to need fewer iterations.
# - **The first policy is constant mix**, through a last layer that starts at zero.
# - **Each batch is new**, recombined from a pool of one-step returns. The paper passes over epochs of $10^5$
#   paths.
# - **Violations are rescaled so that $K$ reads 30**, which lets the printed step sizes suit any wealth.
#
# The next experiment gives the same short budget to the printed algorithm and to each repair in turn. All of
# them start from a zero last layer and divide wealth by $V_0$; the first three start from equal weights.

# %%
repairs, iterations = market_report.departures(study, bounds, steps)

# %% tags=["hide-input"]
nb.table(
    repairs[COLUMNS].rename_axis("variant"),
    f"Algorithm 1 after {iterations} iterations, before calibration, on common new paths.",
    labels={"dcvar": "DCVaR"},
    name="departures",
)

# %% tags=["hide-input"]
if as_published:
    first, last = repairs.iloc[0], repairs.iloc[-1]
    assert last["mean"] > first["mean"]
    nb.say(rf"""
        As printed, the algorithm reaches {first["mean"]:.2f} with a DCVaR of {first["dcvar"]:.1f}: a stale
        $\eta$ makes $g$ overstate the risk. The repairs bring it to {last["mean"]:.2f}. This says nothing
        against the published figures, which a longer run or other unprinted details may well give.
    """)

# %% [markdown]
# ## The tuned route
#
# In a Black–Scholes market the next returns do not depend on the past, and the objective and the limit depend
# on wealth alone. For a fixed $\eta$ and multiplier the problem is an expected utility of $V_N$, whose best
# policy is a function of $(V_n, n)$. **Prices tell the policy nothing.**
#
# That can be tested on the network above, which was free to use them. We roll it forward twice on the same
# returns: once with the true prices, once with their expected values.


# %%
def terminal_wealth(decide, returns):
    wealth, prices = np.full(len(returns), problem.wealth), np.ones_like(returns[:, 0])
    for step in range(steps):
        weights = decide(step, wealth, prices)
        growth = weights[:, 0] * problem.market.cash + (weights[:, 1:] * returns[:, step]).sum(axis=1)
        wealth, prices = np.where(wealth > 0, wealth * growth, wealth), prices * returns[:, step]
    return wealth


tuned = study.solve(problem)
returns = problem.market.returns(20_000 if quick else 200_000, seed)
blind = plots.at_expected_prices(paper)
seeing = terminal_wealth(paper.policy.weights, returns)
unseeing = terminal_wealth(lambda step, wealth, prices: blind(step, wealth), returns)

# %% tags=["hide-input"]
risks = [dl.dcvar(-wealth, kappa) for wealth in (seeing, unseeing)]
worth = seeing.mean() - unseeing.mean() - tuned.multipliers[0] * (risks[0] - risks[1])
nb.say(f"""
    With prices the mean is {seeing.mean():.2f} and DCVaR {risks[0]:.2f}. Without them they are
    {unseeing.mean():.2f} and {risks[1]:.2f}. At equal DCVaR, seeing the prices is worth {worth:z.2f} to this
    network.
""")

# %% [markdown]
# With two inputs left, the network need not be called on every path. The tuned route calls it once per
# iteration, on a grid of dates and wealth levels, and each path reads its weights from that table by linear
# interpolation. A blend of admissible weights is admissible, so the table is itself a valid policy, and it is
# the one that is trained, tested and returned.
#
# The roll-out and its derivative are then two short compiled loops. With $a_n = \partial \mathcal L /
# \partial V_n$, the second runs backwards:
#
# $$
# \begin{aligned}
# a_n &= a_{n+1} \, \frac{\partial V_{n+1}}{\partial V_n} \\
# \frac{\partial \mathcal L}{\partial w_{n+1}} &= a_{n+1} V_n R_{n+1} .
# \end{aligned}
# \tag{2.4}
# $$
#
# The test suite checks it against PyTorch's automatic gradient. The training loop is the same one, with four
# more changes, each weighed in [How close to optimal?](07_optimality.ipynb):
#
# - **Multipliers.** The loss is the Lagrangian, with the batch's exact tail in place of $\eta$, and a
#   multiplier that rises and falls smoothly with the violation.
# - **Importance sampling.** Half of each batch is tilted towards losses and reweighted, which fills the tail.
# - **An elastic projection.** It gives the weights of (2.2), also for long-only bounds, but lets the gradient
#   through a bound and pulls stray scores back.
# - **Local features.** Besides wealth and date, the network sees which stretch of each it is in. With them,
#   narrower layers are enough.

# %% tags=["hide-input"]
nb.figure(
    plots.policy_maps(tuned, {"paper's route": blind, "tuned route": plots.at_expected_prices(tuned)}),
    "The volatility that each route's portfolio takes, by date and wealth. White areas are rarely reached.",
    alt="Two heat maps of portfolio volatility over steps and wealth, one for each route",
)

# %% [markdown]
# The compiled roll-out must agree with the plain loop above, which knows only the public `weights`.

# %%
plain = terminal_wealth(tuned.policy.weights, returns)
compiled = tuned.simulate(
    len(returns), problem=replace(problem, market=dl.Scenarios(returns, problem.market.cash, test=returns))
)
assert np.allclose(plain, compiled[:, -1], rtol=1e-3, atol=0.05)

# %% tags=["hide-input"]
nb.say(f"""
    Over {len(returns):,} paths the largest difference in terminal wealth is
    {np.abs(plain - compiled[:, -1]).max():.1g}, the rounding of single precision. The
    [speed page](../book/speed.md) has what the tuned route saves.
""")

# %% [markdown]
# ## Things to try
#
# **1.** The multiplier $\lambda$ is the price of the limit. Use it to predict the mean at a limit that is 10%
# higher, then check.

# %% tags=["answer"]
base = tuned.summary().loc["network"]
looser = study.solve(replace(problem, limit=1.1 * limit), "medium").summary().loc["network"]
predicted = base["mean"] + tuned.multipliers[0] * (looser["dcvar"] - base["dcvar"])
nb.say(rf"""
    With $\lambda = {tuned.multipliers[0]:.2f}$ the prediction is {predicted:.2f}, and solving again gives
    {looser["mean"]:.2f} ± {looser["mean_se"]:.2f}. The prediction follows the frontier's tangent, so it tends
    to be high where the frontier bends.
""")

# %% [markdown]
# **2.** Project the scores $(0, 0.9, 0.3)$ of the example by hand.

# %% tags=["answer"]
shift = (0.4 + 0.0 + 0.3 - 1) / 2
assert torch.allclose(layers.project(scores, lower, upper), torch.tensor([-shift, 0.4, 0.3 - shift]))
nb.say(rf"""
    Asset 1 is pinned at its bound of 0.4. The two free weights must add up to 0.6, so $\tau = {shift:.2f}$
    and they are {-shift:.2f} and {0.3 - shift:.2f}, both inside their bounds.
""")
