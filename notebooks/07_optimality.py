# %% [markdown]
# # How close to optimal?
#
# Beating constant mix shows that a network is useful, not that it is good. In the Black–Scholes market the
# best possible mean can be computed, because wealth and date are the whole state. This chapter computes it,
# checks it, and measures the paper's networks and ours against it.

# %% tags=["parameters"]
profile = "full"  # "quick" runs a small version, for tests
limit = 30.0  # K, the most DCVaR allowed, for an initial wealth of 100
kappa = 0.99  # confidence level: the tail is the worst 1 - kappa of outcomes
assets = 4  # fewer keeps the first of the paper's four assets, more adds independent copies
all_steps = [4, 12, 52]  # the numbers N of rebalancing dates in the table
bounds = "RC"  # the cell of the maps and the ablation: "LO" or "RC"
steps = 12  # and its N, at least 2
caps = [1, 2, 10, 30]  # caps on each weight that stand in for no bounds; the table uses the last
seeds = 5  # networks trained in each cell
seed = 0

# %%
from dataclasses import replace

import matplotlib.pyplot as plt
import pandas as pd

from dcvar_lib.market.optimum import gaps
from dcvar_lib.paper import ablation, market, market_published, optimality
from dcvar_lib.paper.recorded import recorded
from dcvar_lib.report import market_plots as plots
from dcvar_lib.report import notebook as nb
from dcvar_lib.report import style

quick = nb.setup(profile)
study = market.Study(limit, kappa, assets, seed, profile, progress=nb.live())
as_published = study.is_paper and not quick and tuple(all_steps) == market_published.STEPS
if bounds not in ("LO", "RC"):
    raise ValueError(f'bounds must be "LO" or "RC", got {bounds!r}')
samples = study.training("medium")
audit_paths = samples.test_paths if quick else 3_000_000


def best(problem, refinement=1):
    return optimality.optimal(problem, seed, refinement=1 if quick else refinement, training=samples)


# %% [markdown]
# ## An upper bound by backward induction
#
# The limit ties all dates together, so dynamic programming does not apply to the problem itself. It applies
# to the Lagrangian. With a multiplier $\lambda \ge 0$ and a floor $b = -\eta$,
#
# $$
# \begin{aligned}
# d(\lambda) &= \lambda K + \max_{b, w} \mathbb E[u(V_N)] \\
# u(v) &= (1 - \lambda) v + \lambda b \\
# &\quad - \frac{\lambda}{1 - \kappa} (b - v)_+ .
# \end{aligned}
# \tag{7.1}
# $$
#
# No policy that meets the limit has a mean above $d(\lambda)$, whatever $\lambda$ is. For each $b$ the
# maximum is an expected utility, found backwards from $J_N = u$:
#
# $$
# J_n(v) = \max_{w \in \mathcal C} \; \mathbb E\big[J_{n+1}(v \, w^\top R)\big] .
# \tag{7.2}
# $$
#
# `dl.optimum` solves (7.2) on a grid of wealth, by Newton steps over *all* admissible weights. Scaling wealth
# and $b$ together scales the value, so one pass gives every $b$. It then searches $\lambda$ until the policy
# sits on the limit, and repeats the last pass with twice the grid and four times the quadrature points. The
# change is reported as the bound's *error*.
#
# Newton steps find a local maximum, which is the global one where $J$ is concave: everywhere but close to
# ruin. Two checks come first. On a tree of two steps with 50 branches each, the problem is a linear programme
# in the amounts held, which shares no code with the induction.

# %% tags=["nbval-check-output"]
trees = pd.DataFrame({kind: optimality.tree_check(kind) for kind in ("LO", "RC")}).T.rename_axis("bounds")
assert (trees["dynamic programme"] - trees["linear programme"]).abs().max() < 0.01
nb.table(
    trees[["dynamic programme", "linear programme"]],
    r"The optimal mean on a tree, with $K = 12$ and $\kappa = 0.9$.",
    name="tree",
)

# %% [markdown]
# With a single date there is nothing to react to, so the bound must equal what the static solver finds.
#
# Policies never sit exactly on the limit. To compare them fairly we slide the bound along its slope to each
# policy's own DCVaR, $D$:
#
# $$
# \text{gap} = d(\lambda) + \lambda (D - K) - \mathbb E[V_N] .
# \tag{7.3}
# $$

# %%
one_date = study.problem(bounds, 1)
static = gaps(best(one_date), study.solve(one_date).summary()).loc["constant-mix"]
assert abs(static["gap"]) < 4 * static["gap_se"] + (0.3 if quick else 0.02)

# %% tags=["hide-input"]
nb.say(f"For N = 1 the static solver's gap is {static['gap']:.3f} ± {static['gap_se']:.3f}.")

# %% [markdown]
# ## All cells
#
# Without bounds the induction has nothing to stop it, so for NC we cap each weight. Our NC networks have no
# such cap, which makes their gaps indicative only.

# %%
cells = study.cells(all_steps)
optima = {
    (kind, n): best(market.capped(each.problem, caps[-1]), 2) if kind == "NC" else best(each.problem)
    for (kind, n), each in cells.items()
}
audits = {
    cell: optimality.seed_gaps(
        each,
        optima[cell],
        replace(study.training(), train_paths=samples.train_paths),
        1 if cell[0] == "NC" else seeds,
        audit_paths,
    )
    for cell, each in cells.items()
}

# %% tags=["hide-input"]
rows = {}
for cell, top in optima.items():
    ours, exact = audits[cell].loc["network"], audits[cell].loc["optimum"]
    rows[cell] = {"bound": top.bound, "error": top.error, "λ": top.multiplier}
    rows[cell] |= {
        "exact": exact["gap"],
        "exact_se": exact["gap_se"],
        "ours": ours["gap"],
        "ours_se": ours["gap_se"],
    }
    if as_published:
        printed = market_published.table1().loc[cell[0], "RNN", cell[1]]
        rows[cell]["paper"] = top.bound + top.multiplier * (printed["dcvar"] - limit) - printed["mean"]
table = pd.DataFrame(rows).T.rename_axis(["bounds", "N"])
nb.table(
    table,
    f"The bound on the mean, and each policy's gap (7.3) on {audit_paths:,} new paths, half of them tilted "
    "into "
    f"the tail, ± one standard error. For NC the bound caps weights at {caps[-1]:g}."
    + (" The paper's gaps come from its printed mean and DCVaR." if as_published else ""),
    digits={"error": 3, "exact": 3, "ours": 3},
    labels={
        "exact": "gap of the induction's policy",
        "ours": "gap of our network",
        "paper": "gap of the paper's",
    },
    name="optimality",
)

# %% tags=["hide-input"]
bounded = table.loc[["LO", "RC"]]
text = f"""
    In the LO and RC cells our networks are at most {bounded["ours"].max():.3f} below the bound, with standard
    errors of at most {bounded["ours_se"].max():.3f}. The induction's own policy is a feasible one, so its
    gap, at most {bounded["exact"].abs().max():.3f} either way, shows how tight the bound is."""
if as_published:
    assert bounded["ours"].max() < 0.05
    loose = table.loc[["RC", "NC"], "paper"]
    text += f"""
    The paper's long-only networks are within {table.loc["LO", "paper"].max():.2f} of optimal too. Its RC and
    NC networks leave {loose.min():.1f} to {loose.max():.1f}."""
nb.say(text)
nb.say("For any other problem, `solution.summary(gap=True)` adds the gap to the usual table.")

# %% [markdown]
# Close means could hide different policies. The maps show the learned one beside the exact one.

# %% tags=["hide-input"]
problem = study.problem(bounds, steps)
solution, exact = study.solve(problem), best(problem)
nb.figure(
    plots.policy_maps(
        solution, {"network": plots.at_expected_prices(solution), "backward induction": exact.weights}
    ),
    f"Portfolio volatility by date and wealth, for {bounds} bounds and N = {steps}. Differences matter "
    "only where paths are frequent.",
    alt="Two heat maps of portfolio volatility, for the network and for the exact policy",
)

# %% [markdown]
# ## Was it a lucky seed?
#
# Each LO and RC cell is trained again from the next seeds. All are measured on the same paths, so the spread
# within a cell is that of training, and the Monte Carlo error moves its dots together.

# %% tags=["hide-input"]
spread = {cell: each.drop("optimum")["gap"] for cell, each in audits.items() if cell[0] != "NC"}
fig, ax = plt.subplots(figsize=(style.WIDTH, 2.9))
for x, (cell, found) in enumerate(spread.items()):
    dots = ax.plot([x] * len(found), found, "o", color=style.NETWORK, alpha=0.6)
    reference = audits[cell].loc["optimum"]
    bar = ax.errorbar(x + 0.18, reference["gap"], 2 * reference["gap_se"], fmt="s", color=style.OPTIMUM, lw=1)
ax.axhline(0, color=style.MUTED, linewidth=1)
ax.set_xticks(range(len(spread)), [f"{kind}, N = {n}" for kind, n in spread])
ax.set_ylabel("gap")
fig.legend(
    [dots[0], bar],
    ["one network", "the induction's policy ± two standard errors"],
    loc="outside upper center",
    ncols=2,
)
nb.figure(fig, f"The gaps of {seeds} networks in each cell.")

# %% tags=["hide-input"]
worst = max(found.max() for found in spread.values())
assert worst < 0.15 or not as_published
nb.say(f"The worst of these {seeds * len(spread)} networks is {worst:.3f} below the bound.")

# %% [markdown]
# ## How much leverage does NC need?
#
# The cap is our choice, so here is how the bound moves with it. As $\lambda$ nears 1 the induction's policy
# becomes a wild lottery, and both its simulation and the bound lose precision.

# %% tags=["hide-input"]
rows = []
for cap in caps:
    capped = market.capped(study.problem("NC", steps), cap)
    top = best(capped, 2 if cap == caps[-1] else 1)
    rows.append(
        {
            "cap": f"{cap:g}",
            "bound": top.bound,
            "error": top.error,
            "λ": top.multiplier,
            **top.summary().iloc[0][["median", "std"]],
        }
    )
ladder = pd.DataFrame(rows)
nb.table(
    ladder,
    f"The bound for N = {steps} by cap on each weight, with the median and standard deviation of the "
    "induction's policy.",
    digits={"error": 3, "λ": 3, "median": 1, "std": 1},
    name="caps",
)

# %% [markdown]
# ## What makes training converge
#
# We take out one ingredient of the [tuned route](02_method.ipynb) at a time, on a short budget, where the
# differences show best. Without multipliers the loss is Algorithm 1's penalty, which also rules out
# importance sampling. Without the warm start the policy begins at equal weights.

# %%
budget = replace(samples, iterations=30 if quick else 400)
variants = ablation.compare(problem, "tuned", budget, seed, ablation.ONE_OUT, audit_paths)
variants = variants.join(gaps(exact, variants)).rename_axis("variant")
nb.table(
    variants[["mean", "dcvar", "gap", "gap_se"]],
    f"{bounds} bounds and N = {steps} after {budget.iterations} iterations of one seed, before "
    "calibration, on common paths.",
    digits={"gap": 3},
    labels={"dcvar": "DCVaR"},
    name="ablation",
)

# %% tags=["hide-input"]
extra = (variants["gap"] - variants["gap"].iloc[0]).iloc[1:].sort_values(ascending=False)
names = extra.index.str.removeprefix("no ")
nb.say(f"""
    The gap moves most without the *{names[0]}*, by {extra.iloc[0]:+.2f}, and then without the *{names[1]}*,
    by {extra.iloc[1]:+.2f}. Changes no larger than the spread between seeds mean little, and another cell may
    rank the ingredients differently.
""")
if as_published and bounds == "RC" and names[0] == "elastic projection":
    nb.say("""
        That is about the gap of the paper's RC networks. Weights stuck at their bounds may be the cause there
        too, though without the authors' code this is only a guess.
    """)

# %% [markdown]
# ## The paper's route on every cell: a recorded run
#
# This is the one table of the book that its build does not recompute, as it takes too long. It was made once,
# with the paper's parameters and the route's default sizes, whose batches of 5,000 paths are half those of
# [the market chapter](03_black_scholes.ipynb), by
#
# ```sh
# OMP_NUM_THREADS=1 python -m dcvar_lib.paper.recorded
# ```

# %% tags=["hide-input"]
run = recorded()
run["paper_mean"] = market_published.table1().xs("RNN", level="strategy")["mean"]
columns = ["mean", "mean_se", "paper_mean", "dcvar", "dcvar_se", "cpu_seconds"]
if as_published:
    run = run.join(pd.concat(gaps(optima[cell], run.loc[[cell]]) for cell in run.index))
    columns[5:5] = ["gap", "gap_se"]
nb.table(
    run.loc[list(market_published.BOUNDS), columns],
    f"Recorded on {run['date'].iloc[0]}, on one thread of a shared {run['machine'].iloc[0]} machine with "
    "torch "
    f"{run['torch'].iloc[0]}: {run['cpu_seconds'].sum() / 60:.0f} CPU minutes in all.",
    labels={"steps": "N", "paper_mean": "paper's mean", "dcvar": "DCVaR", "cpu_seconds": "CPU seconds"},
    name="recorded_run",
)

# %% tags=["hide-input"]
behind = run["paper_mean"] - run["mean"]
nb.say(f"""
    In {(behind < 0.2).sum()} of the {len(run)} cells this run is no more than 0.2 below the published mean.
    It is furthest behind in {behind.idxmax()[0]} with N = {behind.idxmax()[1]}, by {behind.max():.1f}. Every
    cell had the same short training, so this measures our budget, not what the authors' method can reach.
""")

# %% [markdown]
# ## Why networks, then?
#
# Here the induction is about as quick as a network, and comes with a bound. But its grid has one axis per
# state variable. Stochastic volatility would add a second, and the [insurer](04_insurance_model.ipynb) has
# one for each cohort on its books. It also needs the law of the returns, where a network needs only
# [paths](09_own_data.ipynb), and each [further limit](08_beyond.ipynb) would add a multiplier and a floor to
# its search. The case that can be solved both ways is what earns the training loop some trust in the others.
#
# ## Things to try
#
# **1.** How much of the gap between constant mix and the optimum does a network close in a few dozen
# iterations?

# %% tags=["answer"]
brief = ablation.compare(
    problem, "tuned", replace(samples, iterations=50), seed, {"brief": ()}, samples.test_paths
)
left, whole = gaps(exact, brief).iloc[0], gaps(exact, solution.summary()).loc["constant-mix"]
nb.say(f"""
    Constant mix has a gap of {whole["gap"]:.2f}. After 50 iterations the network's is {left["gap"]:.2f} ±
    {left["gap_se"]:.2f}.
""")

# %% [markdown]
# **2.** Is the reported error honest? Refine once more and see how far the bound moves.

# %% tags=["answer"]
finer = optimality.optimal(problem, seed, refinement=2, training=samples)
nb.say(f"""
    The bound was {exact.bound:.4f} with an error of {exact.error:.4f}. One more level gives
    {finer.bound:.4f}.
""")
