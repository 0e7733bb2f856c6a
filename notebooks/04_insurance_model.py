# %% [markdown]
# # The insurance model
#
# An insurer decides each year how much to write of three lines: term insurance (*mortality*), annuities
# (*longevity*) and short-tailed *casualty* business. A life contract stays on the books for decades, so
# today's decision adds risk to every later year. What does one unit of each line earn, year by year?
#
# The first half of this chapter builds the answer from the paper's appendix, one formula at a time. The
# paper leaves out the ages, the terms, the life table, the discount rate and the size of the book in force,
# so the second half recovers them from its tables. **Every insurance result in this book is a result on that
# reconstruction.**

# %% tags=["parameters"]
profile = "full"  # "quick" runs a small version, for tests
ages = [67.4, 77.0]  # at issue: mortality, then longevity
terms = [40, 25]  # of the contracts, in years
limit = 30.0  # K, the most DCVaR allowed over the five years
kappa = 0.99  # confidence level
seed = 0  # of the simulations; the fit has a seed of its own

# %%
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np

import dcvar_lib as dl
from dcvar_lib.paper import insurance, insurance_fit, insurance_model
from dcvar_lib.paper import insurance_published as published
from dcvar_lib.report import insurance_plots, style
from dcvar_lib.report import notebook as nb

quick = nb.setup(profile)
study = insurance.Study.of(profile, ages, terms, limit, kappa, seed)
book = study.book

# %% [markdown]
# ## Mortality
#
# The baseline force of mortality at age $x$ follows Gompertz and Makeham. A systematic factor $Z_t$, constant
# over a year, multiplies it, which gives the probability of dying within the year:
#
# $$
# \begin{aligned}
# \mu_0(x) &= a + \beta e^{cx}, \qquad K_x = \int_0^1 \mu_0(x+u)\,du \\
# q_x(t) &= 1 - e^{-Z_t K_x}
# \end{aligned}
# \tag{4.1}
# $$
#
# With the parameters of the Standard Ultimate Life Table, (4.1) gives that table's values at 40, 65 and 80.

# %% tags=["nbval-check-output"]
standard = dl.GompertzMakeham(a=0.00022, beta=2.7e-6, c=np.log(1.124))
q = 1 - np.exp(-1.0 * standard.yearly([40, 65, 80]))

assert np.allclose(q, [0.000527, 0.005915, 0.032658], atol=5e-7)
print(q.round(6))

# %% [markdown]
# Each life line has a factor of its own. Both are Cox–Ingersoll–Ross processes with $(g, b, \sigma) =
# (0.3, 0.3, 0.2)$, and their shocks have a correlation of 0.25. The paper takes yearly Euler steps with full
# truncation, so that $Z_t = \max(\tilde Z_t, 0)$:
#
# $$
# \tilde Z_{t+1} = \tilde Z_t + (g - b Z_t) + \sigma \sqrt{Z_t}\,\varepsilon_{t+1}
# \tag{4.2}
# $$

# %%
z = book.factors.paths(20, 5000, np.random.default_rng(seed))  # (lines, years + 1, paths)

# %% tags=["hide-input"]
fig, (left, right) = plt.subplots(1, 2, figsize=(style.WIDTH, 3))
insurance_plots.fan(left, np.arange(21), z[0], style.NETWORK)
left.set(title="The factor", xlabel="year", ylabel="Z", xticks=range(0, 21, 5))
x = np.arange(30, 101)
low, high = np.quantile(z[0, -1], [0.05, 0.95])
law = book.mortality.law
right.fill_between(x, law.death_probability(x, low), law.death_probability(x, high), alpha=0.25, linewidth=0)
right.semilogy(x, law.death_probability(x), label="this model")
right.semilogy(x, standard.death_probability(x), "--", color=style.MUTED, label="standard table")
right.set(title="Death probability", xlabel="age", ylabel="q")
right.legend()
nb.figure(
    fig, "The factor and the mortality it gives. Bands hold 90% of the paths; thin lines are single paths."
)

# %%
nb.say(f"""
    The factor is volatile: in the long run mortality lies between {low:.2f} and {high:.2f} times its baseline
    in nine years out of ten. It also reverts fast, losing 30% of a shock each year. The paper calls these
    values stylised.
""")

# %% [markdown]
# ## Expected survival
#
# To value a contract we need the share of a cohort expected to survive $h$ more years, given today's factor.
# Condition on next year's factor, when the cohort is a year older:
#
# $$
# f_{h,x}(z) = e^{-K_x z}\; \mathbb{E}\left[ f_{h-1,\,x+1}(Z_{t+1}) \mid Z_t = z \right]
# \tag{4.3}
# $$
#
# A CIR process has the Laplace transform $\mathbb{E}[e^{-uZ_{t+1}} \mid Z_t = z] = e^{\phi(u) - \psi(u) z}$,
# with $\phi(u) = -\frac{2g}{\sigma^2}\log(1 + su)$, $\psi(u) = e^{-b} u / (1 + su)$ and
# $s = \sigma^2 (1 - e^{-b}) / 2b$. So $f_{h,x}(z) = e^{A_{h,x} - B_{h,x} z}$, and no nested simulation is
# needed:
#
# $$
# \begin{aligned}
# A_{h,x} &= A_{h-1,\,x+1} + \phi(B_{h-1,\,x+1}) \\
# B_{h,x} &= K_x + \psi(B_{h-1,\,x+1})
# \end{aligned}
# \tag{4.4}
# $$

# %%
A = B = 0.0
for K in book.longevity.hazards()[::-1]:  # from the last year of the contract back to the first
    phi, psi = book.factors.transform(B)
    A, B = A + phi, K + psi

survival = insurance_model.survival_check(book, 5000 if quick else 50_000, seed)
assert np.isclose(np.exp(A - B * book.factors.start), survival["recursion"].iloc[-1])
assert (abs(survival["recursion"] - survival["simulated"]) < 4.5 * survival["simulated_se"] + 1e-6).all()

# %% tags=["hide-input"]
fig, ax = plt.subplots(figsize=(style.WIDTH, 2.8))
ax.plot("years", "recursion", data=survival, label="recursion (4.4)")
ax.plot("years", "simulated", "o", data=survival, color=style.OPTIMUM, markersize=3, label="simulation")
ax.plot("years", "as_printed", "--", data=survival, color=style.PAPER, label="with age x on both sides")
ax.set(xlabel="years since issue", ylabel="share alive", ylim=(0, 1.02))
ax.legend()
nb.figure(fig, f"Expected survival of annuitants aged {ages[1]:g} at issue.")

# %% [markdown]
# The recursion and the simulation agree. The paper prints (4.3) with age $x$ on the right-hand side as well;
# taken literally, nobody would grow older, which gives the dashed line.
#
# ## Cash flows, premiums and annual results
#
# In a large portfolio deaths equal their expectation, so the share alive follows $N_{d+1} = N_d (1 - q)$,
# where $d$ counts the years since issue. Term insurance takes a level premium $P$ and pays $C$ on death. An
# annuity takes a single premium $P$ and then pays $R$ a year:
#
# $$
# \begin{aligned}
# \mathrm{CF}^M_d &= P N_d - C\,(N_d - N_{d+1}) \\
# \mathrm{CF}^L_0 &= P, \qquad \mathrm{CF}^L_d = -R N_d
# \end{aligned}
# \tag{4.5}
# $$
#
# One *unit* of business has benefits worth about 10 at issue. Its premium is the fair one plus 10%, which
# leaves a margin of about 1. The *best estimate* values what is still to come, with $v = 1/(1 + r)$, and the
# *annual result* is the cash flow plus the change in that value:
#
# $$
# \begin{aligned}
# \mathrm{BE}_d &= \mathbb{E}\Big[ \sum_{i \ge d} v^{\,i-d+1}\, \mathrm{CF}_i \;\Big|\; \mathcal{F}_d \Big] \\
# X_1 &= \mathrm{CF}_0 + \mathrm{BE}_1 \\
# X_d &= \mathrm{CF}_{d-1} + \mathrm{BE}_d - \mathrm{BE}_{d-1} / v
# \end{aligned}
# \tag{4.6}
# $$

# %%
twenty_years = replace(book, years=20)
cohorts = {
    line: insurance_model.cohort(twenty_years, line, 4000, seed)[0] for line in ("mortality", "longevity")
}

for cohort in cohorts.values():
    X = cohort.cash + cohort.estimate
    X[1:] -= (1 + book.rate) * cohort.estimate[:-1]
    assert np.allclose(X, cohort.result, atol=1e-4)

# %% tags=["hide-input"]
fig, axes = plt.subplots(2, 3, figsize=(style.WIDTH, 4.4), sharex=True)
for row, (line, cohort), colour in zip(axes, cohorts.items(), insurance_plots.LINE_COLOURS, strict=False):
    for ax, values in zip(row, (cohort.cash, cohort.estimate, cohort.result), strict=True):
        insurance_plots.fan(ax, np.arange(1, 21), values, colour)
    row[0].set_ylabel(line)
for top, bottom, title in zip(*axes, ("Cash flow", "Best estimate", "Annual result"), strict=True):
    top.set_title(title)
    bottom.set(xlabel="year since issue", xticks=[1, 5, 10, 15, 20])
nb.figure(fig, "One unit of each life line over twenty years: the mean, 90% of the paths, and single paths.")

# %% [markdown]
# The two products have quite different cash flows and much the same results. **The whole margin is booked in
# the first year. After that a cohort earns nothing on average and only adds risk.** This drives the next
# chapter: with a horizon of five years, a cohort written in the last year brings its full margin for one
# year of risk.
#
# ### Experience and revision
#
# A later result has two parts: the surprise in the year's cash flow, and the revision of the estimate.
#
# $$
# \begin{aligned}
# X_d ={}& \mathrm{CF}_{d-1} - \mathbb{E}[\mathrm{CF}_{d-1} \mid \mathcal{F}_{d-1}] \\
# &+ \mathrm{BE}_d - \mathbb{E}[\mathrm{BE}_d \mid \mathcal{F}_{d-1}]
# \end{aligned}
# \tag{4.7}
# $$
#
# `dl.LifeLine(..., lives=1000)` draws binomial deaths in place of their expectation.

# %%
sizes = insurance_model.finite_cohorts(book, 20_000, seed)
assert sizes["experience"].is_monotonic_decreasing and sizes["experience"].iloc[-1] < 1e-4
nb.table(sizes, "Standard deviation of a mortality cohort's second result, and of its parts.", digits=3)

# %% [markdown]
# The experience part falls with the square root of the number of lives. In the limit that the paper uses it
# is exactly zero, because the factor at the start of the year already fixes the year's deaths. All the life
# risk in its tables is revision risk.
#
# Both parts of (4.7) should be unpredictable. That needs the paths to follow the law that the best estimates
# assume, and the paper pairs Euler paths, which keep 70% of a shock, with the exact transform, which keeps
# $e^{-0.3} = 74\%$. `dl.Factors(scheme="exact")` removes the mismatch.

# %%
known = insurance_model.predictability(book, 20_000 if quick else 200_000, seed)
assert abs(known.loc["exact", "correlation"]) < 4.5 * known.loc["exact", "correlation_se"]
nb.table(known, "Correlation of a mortality cohort's second result with the factor a year earlier.", digits=3)

# %% [markdown]
# The effect is small, and the rest of the book keeps the paper's pairing.
#
# ## The whole book
#
# A unit of casualty business earns $1.1\,\mathbb{E}[S] - S$ in the year it is written, with Gamma claims $S$
# that are independent of everything else. The book *in force* holds the life cohorts of past years: none in
# the paper's case IF00, one unit of each line for every past year in IF11. With volumes $\alpha_i^\ell$ for
# year $i$ and line $\ell$, and $Y_j^{\mathrm{IF}}$ for the result of the book in force, the reward is
#
# $$
# R = \sum_{j=0}^{4} v^{\,j+1} \Big( Y_j^{\mathrm{IF}}
#   + \sum_{\ell} \sum_{i \le j} \alpha_i^\ell \, X^\ell_{i,\,j-i+1} \Big)
# \tag{4.8}
# $$

# %%
data = replace(book, in_force=(1, 1)).simulate(20_000, seed)
alpha = np.ones((5, 3))  # one unit of each line, each year
v = (1 + book.rate) ** -np.arange(1, 6)

R = (data.in_force.sum(2) + np.einsum("il,pijl->pj", alpha, data.results)) @ v
assert np.allclose(R, data.rewards(alpha), atol=1e-3)

# %% [markdown]
# The next figure shows how much risk each unit brings, and the best volumes that can be fixed in advance.


# %% tags=["hide-input"]
def show_book(mortality_age, longevity_age, volatility, in_force):
    changed = replace(
        book,
        mortality=replace(book.mortality, age=mortality_age),
        longevity=replace(book.longevity, age=longevity_age),
        factors=dl.Factors(sigma=volatility),
        in_force=(in_force, in_force),
    )
    view = insurance_model.overview(dl.Underwriting(changed, limit, kappa), max(20_000, study.paths(0)), seed)
    verdict = (
        f"The best schedule under a limit of {limit:g} earns {view.mean:.1f} on the same paths."
        if view.feasible
        else f"No schedule meets the limit of {limit:g}; the safest is shown."
    )
    nb.figure(
        insurance_plots.overview(view.unit_risks, view.schedule),
        f"The book in force has a DCVaR of {view.in_force_risk:.1f} by itself. {verdict}",
        alt="DCVaR of one unit, and the best fixed volumes, by underwriting year and line",
    )


nb.explore(
    show_book,
    mortality_age=nb.slider("mortality age", range(35, 81, 5), ages[0]),
    longevity_age=nb.slider("longevity age", range(60, 91, 5), ages[1]),
    volatility=nb.slider("factor volatility σ", [0.05, 0.1, 0.15, 0.25, 0.3, 0.4], book.factors.sigma),
    in_force=nb.slider("in-force volume", [0, 0.25, 0.5, 0.75, 1.25, 1.5], 1),
)

# %% [markdown]
# Every unit earns about the same margin, so the best schedule goes where a unit adds the least risk.

# %% [markdown]
# ## Recovering the missing parameters
#
# From here on the subject is the paper's own model, so the ages, terms and limit at the top play no part.
#
# ### What can be read off
#
# A unit of casualty business has a margin of 1 a year. In Table 4 of the paper, adding it raises the mean
# from 9.505 to 14.221, so the five discount factors must sum to the difference.

# %%
means = published.TABLE_4.set_index("volumes")["mean"]
annuity = means["(1, 1, 1)"] - means["(1, 1, 0)"]
assert abs(v.sum() - annuity) < 0.01
print(f"the paper: {annuity:.3f}; at r = {book.rate}: {v.sum():.3f}")

# %% [markdown]
# That gives $r = 2\%$. By (4.6) a life margin of 1 is booked as $1/v$, or 4.81 over five years, which is the
# paper's mean for mortality. Its 4.695 for longevity makes that unit 2% smaller.
#
# The casualty line is harder. The paper states $\Gamma(5, 1)$ claims, and also mean claims of about 10.

# %%
casualty = insurance_fit.casualty_readings(insurance_fit.size(profile, 300_000))

# %% tags=["hide-input"]
nb.table(
    casualty,
    "Figures of Tables 2 and 4 that depend on the casualty line, for volumes (M, L, C).",
    labels={
        "mean_111": "mean (1,1,1)",
        "std_111": "std (1,1,1)",
        "std_222": "std (2,2,2)",
        "dcvar_222": "DCVaR (2,2,2)",
        "std_001": "std (0,0,1) with IF11",
    },
    name="casualty_readings",
)

# %% [markdown]
# The literal line, `dl.CasualtyLine(shape=5, claims=5)`, earns half the margin. Scaled up to claims of 10 it
# is twice too volatile. No line fits every column, because doubling the volumes must double the standard
# deviation and the paper's figures do not. Table 4 matches a shape of 30, and its row (0, 0, 1) matches only
# if the book in force was left switched on. The row (2, 2, 2) of Table 2 matches a shape of 20. We use 20,
# since Table 2 is the main result.
#
# ### The fit
#
# Tables 3 and 4 give eight figures for the life lines: the standard deviation and the DCVaR of each, in force
# and newly written. For every term on a grid, `fits` finds the age that matches new business, then scores
# each number of in-force years. The life table is held at round values.

# %%
fits = insurance_fit.fits(dl.InsuranceBook(), insurance_fit.size(profile, 200_000))
near = insurance_fit.near_fits(profile)

# %% tags=["hide-input"]
nb.table(
    near,
    f"The best fit for each of the four best pairs of terms, among {len(fits)} candidates. Errors are in per "
    "cent of the paper's value: the largest on Tables 3 and 4, then on the means of Table 2, which the fit "
    "never sees. Each is the largest over the three kinds of bounds; FT / Const is their ratio in IF11 LO. "
    "Sampling noise moves the IF11 errors by a few points.",
    digits=1,
    labels={
        "mortality_age": "age M",
        "mortality_term": "term M",
        "longevity_age": "age L",
        "longevity_term": "term L",
        "in_force_years": "years in force",
        "worst": "Tables 3, 4",
    },
    name="near_fits",
)

# %%
default = dl.InsuranceBook()
errors = insurance_fit.predictions(default, insurance_fit.size(profile, 300_000))
if not quick:
    mature = fits.query("mortality_term == 40 and longevity_term == 25 and in_force_years == 40").iloc[0]
    assert abs(mature["mortality_age"] - default.mortality.age) < 0.1 and mature["worst"] < 0.08
    assert abs(mature["longevity_age"] - default.longevity.age) < 0.1

# %%
nb.say(f"""
    Quite different books fit Tables 3 and 4 within {near["worst"].max():.1f}%. They agree on IF00, where they
    predict Table 2 within {near[["IF00 FT", "IF00 Const"]].abs().max().max():.1f}%. They disagree on IF11,
    where the error on Const runs from {near["IF11 Const"].min():+.0f}% to {near["IF11 Const"].max():+.0f}%.
    The book in force uses {published.TABLE_3["dcvar"].iloc[-1]:.0f} of the limit of 30, so a small error in
    its risk is a large error in what is left for new business.

    The library's default is the *mature* book: ages {default.mortality.age:g} and {default.longevity.age:g},
    terms of {default.mortality.term} and {default.longevity.term} years, and a cohort in force at every
    duration. Its twelve static means are within {errors.abs().max():.1f}% of Table 2. We chose it among the
    good fits with IF11 in view, so its agreement there is no independent evidence.
""")

# %% [markdown]
# Some parameters cannot be determined at all. Ten more years of age multiply $\beta e^{cx}$ by $e^{10c}$, so
# younger lives with a larger $\beta$ give the very same results. The fitted ages are only ages on our life
# table.

# %%
law = default.mortality.law
younger = replace(
    default.mortality, age=default.mortality.age - 10, law=replace(law, beta=law.beta * np.exp(10 * law.c))
)
assert np.allclose(younger.hazards(), default.mortality.hazards())

# %% [markdown]
# ### Five readings of the model
#
# The paper does not say how later cohorts are priced, and that matters, because term insurance written when
# the factor is high is worth less. We fitted five readings afresh:
#
# | reading | `dl.InsuranceBook(...)` | meaning |
# | :-- | :-- | :-- |
# | one fixed tariff | `pricing="fixed"` | every cohort is priced at $Z = 1$ |
# | fixed, deaths at year end | also `deaths="end"` | a year's deaths follow the factor at its end |
# | fixed, random history | also `history="simulated"` | the factors move from the first in-force year |
# | priced at issue | `pricing="current"` | each cohort is priced at the current factor |
# | priced a year ahead | `pricing="lagged"` | at the factor's forecast from a year before |

# %%
readings = insurance_fit.readings(profile)

# %% tags=["hide-input"]
nb.table(
    readings,
    "The best fit under each reading, with errors in per cent as in the table above.",
    digits=1,
    labels={"fit": "Tables 3, 4"},
    name="readings",
)

# %%
ratio = readings["FT / Const"]
if not quick:
    assert ratio.abs().idxmin() == "priced a year ahead"
    assert ratio.iloc[:3].max() < 0 < ratio["priced at issue"]

# %%
nb.say(f"""
    The last column tells the readings apart, as it depends less on the size of the book in force. It measures
    how much is gained by writing late, and so how risky the last cohort is. The error is
    {ratio["one fixed tariff"]:+.0f}% with one fixed tariff, whose last cohort carries every earlier shock,
    and {ratio["priced at issue"]:+.0f}% with pricing at issue, where it carries none of them. Pricing a year
    ahead lies between the two, at {ratio["priced a year ahead"]:+.0f}%, and is the default.

    The paper does say that contracts are issued before their underwriting year, and that decisions use the
    information of the year before. Still, this reading is our inference from its numbers, and the authors'
    code may reach them in another way.
""")

# %% [markdown]
# ## Things to try
#
# **1. Do the two life lines hedge each other?** More deaths hurt insurance and help annuities. Compare the
# risk of one unit of each, every year, when their factors have a correlation of 0.25 and of 1.

# %% tags=["answer"]
risks = {}
for corr in (0.25, 1.0):
    rewards = (
        replace(book, factors=dl.Factors(corr=corr)).simulate(study.paths(50_000), seed).rewards([1, 1, 0])
    )
    risks[corr] = dl.dcvar(-rewards, kappa)
assert risks[1.0] < risks[0.25]
nb.say(f"""
    DCVaR falls from {risks[0.25]:.1f} to {risks[1.0]:.1f} when one factor drives both lines. At the paper's
    correlation the natural hedge is weak.
""")

# %% [markdown]
# **2. Use a life table of your own.** Fit the law to a few death probabilities, and put it in the mortality
# line. How does the risk of that line change?

# %% tags=["answer"]
own = dl.GompertzMakeham.fit(ages=[40, 50, 65, 80], q=[0.000527, 0.001209, 0.005915, 0.032658])
before, after = (
    dl.dcvar(-each.simulate(study.paths(50_000), seed).rewards([1, 0, 0]), kappa)
    for each in (book, replace(book, mortality=replace(book.mortality, law=own)))
)
nb.say(rf"""
    These four values come from the standard table, and the fit finds its law: $a = {own.a:.5f}$ and
    $e^c = {np.exp(own.c):.3f}$. The DCVaR of a unit a year goes from {before:.1f} to {after:.1f}. A unit is
    sized by the value of its benefits, so what counts is how soon they fall due: a shock fades before it
    reaches distant claims.
""")
