# %% [markdown]
# # Extended insurance results
#
# The paper's appendix supports Table 2 with seven more tables. How risky is each line alone? Which bounds
# bind? And do the policies hold up on paths that they were not fitted to?
#
# This chapter recomputes Tables 3 to 9 on the [reconstructed model](04_insurance_model.ipynb), with the
# policies of the [previous chapter](05_insurance_results.ipynb).

# %% tags=["parameters"]
profile = "full"  # "quick" runs a small version, for tests
ages = [67.4, 77.0]  # at issue: mortality, then longevity
terms = [40, 25]  # of the contracts, in years
limit = 30.0  # K, the most DCVaR allowed over the five years
kappa = 0.99  # confidence level
seed = 0  # of the paths and the networks

# %%
from dataclasses import replace

import numpy as np

import dcvar_lib as dl
from dcvar_lib.paper import insurance
from dcvar_lib.paper import insurance_published as published
from dcvar_lib.report import insurance_plots
from dcvar_lib.report import notebook as nb

quick = nb.setup(profile)
study = insurance.Study.of(profile, ages, terms, limit, kappa, seed)


# %% tags=["hide-input"]
def show(frame, number, caption, columns=None, **options):
    """Show a table, under the paper's number if the parameters are the paper's."""
    if study.is_paper:
        nb.export(frame, f"table{number}")
        caption = f"Table {number} of the paper. {caption}"
    shown = frame[[name for name in columns or frame if name in frame]]
    nb.table(shown, caption, **{"labels": insurance_plots.LABELS, "name": f"table{number}"} | options)


figures = insurance_plots.FIGURES

# %% [markdown]
# ## Tables 3 and 4: the lines by themselves
#
# Volumes are written (M, L, C), for mortality, longevity and casualty. Table 3 runs off the book in force for
# five years and writes nothing new.

# %%
old = insurance.unit_table(study, published.TABLE_3, in_force=True)
show(old, 3, f"The book in force alone, on {study.paths(1_000_000):,} paths.", ["volumes", *figures])

# %% tags=["hide-input"]
risk = old.set_index("volumes")["dcvar"]
nb.say(f"""
    The means are close to zero, because these cohorts booked their margins long ago. Their risk is still
    there: a DCVaR of {risk["(1, 1, 0)"]:.1f} for both lines, against a limit of {limit:g}. Apart they would
    add up to {risk["(1, 0, 0)"] + risk["(0, 1, 0)"]:.1f}.
""")

# %% [markdown]
# Table 4 has nothing in force, and writes the same volumes in each of the five years.

# %%
new = insurance.unit_table(study, published.TABLE_4, in_force=False)
show(new, 4, "New business alone.", ["volumes", *figures])

# %% tags=["hide-input"]
if study.is_paper:
    life = [old, new[new["volumes"].str.endswith("0)")]]
    errors = np.concatenate([rows[x] / rows[f"paper_{x}"] - 1 for rows in life for x in ("std", "dcvar")])
    assert not study.checked or abs(errors).max() < 0.08
    nb.say(f"""
        Of the {len(errors)} standard deviations and DCVaRs in the life rows, {(abs(errors) < 0.03).sum()} are
        within 3% of the paper's, and all within {100 * abs(errors).max():.1f}%. The model was fitted to the
        single lines, on other paths; the rows (1, 1, 0) are a prediction.

        The two casualty rows differ, for [reasons found earlier](04_insurance_model.ipynb): the paper's
        (0, 0, 1) appears to include the book in force, and this table needs thinner claims than Table 2 does.
    """)

# %% [markdown]
# ## Tables 5 and 6: the bounds
#
# These two tables are inputs. They are printed from the bounds that the experiments use.

# %% tags=["hide-input"]
sides = {
    f"{side}_{line}": f"{line} {word}"
    for side, word in (("lower", "from"), ("upper", "to"))
    for line in "MLC"
}
order = [f"{side}_{line}" for line in "MLC" for side in ("lower", "upper")]
show(
    insurance.bounds_table(["LO", "CSTB"]), 5, "Constant bounds.", ["bounds", *order], labels=sides, digits=1
)
show(
    insurance.bounds_table(["TDB"]),
    6,
    "Time-dependent bounds, TDB.",
    ["year", *order],
    labels=sides,
    digits=1,
)

# %% tags=["nbval-check-output"]
tdb = published.BOUNDS["TDB"]
print("Const must lie from", tdb.lower.max(axis=0), "to", tdb.upper.min(axis=0))

# %% [markdown]
# A constant policy must respect the bounds of every year, so TDB leaves it little room.
#
# ## Table 7: the best fixed schedules

# %%
solutions, refused = insurance.solutions(study, nb.live())
schedules = insurance.table_7(study)

# %% tags=["hide-input"]
if study.is_paper:
    nb.export(schedules, "table7")
for case in published.IN_FORCE:
    columns = {
        f"{prefix}{case}_{x}": label or x for x in "MLC" for prefix, label in (("", ""), ("paper_", "paper"))
    }
    nb.table(
        schedules[["bounds", "year", *(name for name in columns if name in schedules)]],
        "Table 7 of the paper. " * study.is_paper + f"The volumes of FT in {case}.",
        labels=columns,
        name=f"table7_{case}",
    )
for message in refused:
    nb.say(f"No volumes for {message}.")

# %% tags=["hide-input"]
tight = solutions.get(("IF00", "TDB"))
if tight:
    at_cap = np.isclose(tight.baselines["FT"], tdb.upper, atol=0.01)[:, :2].sum()
    gain = tight.summary()["mean"].pipe(lambda means: means["network"] - means["FT"])
    nb.say(f"""
        In IF00 TDB, {at_cap} of the 10 life volumes sit at their upper bounds. A volume at its cap cannot be
        raised after a loss, which is how the network earns its gain; there it gains {gain:.1f}.
    """)

# %% [markdown]
# Neighbouring cohorts carry nearly the same risk, so quite different schedules are almost equally good, and
# single volumes are a poor test of a model. A better one is to run the paper's own schedules through ours.

# %% tags=["hide-input"]
if study.is_paper:
    theirs = insurance.published_schedules(study.paths(300_000), seed)
    nb.table(
        theirs,
        "The paper's Table 7 volumes in our model; their mean at the margins of the paper's Table 4; and the "
        "mean that its Table 2 reports for them.",
        labels=insurance_plots.LABELS | {"priced": "by Table 4", "paper_mean": "by Table 2"},
        name="published_schedules",
    )
    gap = theirs["priced"] - theirs["paper_mean"]
    nb.say(f"""
        In our model they have a DCVaR from {theirs["dcvar"].min():.1f} to {theirs["dcvar"].max():.1f}, for a
        limit of 30. The last two columns use the paper's numbers only. They agree in
        {(gap.abs() < 0.1).sum()} cases and differ by up to {gap.max():.1f} in the others, which suggests that
        Table 2 combines runs with different parameters.
    """)
else:
    nb.say("That comparison needs the paper's parameters.")

# %% [markdown]
# ## Tables 8 and 9: training and test paths
#
# A policy fitted to a sample looks safer there than it is. The paper therefore trains under a tighter limit,
# $K - \delta$. We measure $\delta$ on separate calibration paths, and add two standard errors for the noise
# in that measurement.

# %%
both = insurance.train_and_test(study, nb.live())

# %% tags=["hide-input"]
for number, case in ((8, "IF00"), (9, "IF11")):
    rows = both[both["in_force"] == case].drop(columns="in_force")
    if len(rows):
        digits = dict.fromkeys(figures[-4:], 1)
        show(rows, number, f"Every policy in {case}.", ["bounds", "policy", "set", *figures], digits=digits)

# %%
by_set = both.pivot(index=insurance.KEYS, columns="set", values="dcvar")
rise = (by_set["Eval"] - by_set["Train"]).groupby("policy").mean()
tested = both[both["set"] == "Eval"]
assert not study.checked or tested["holds"].all()

# %%
nb.say(f"""
    From the training paths to the test paths, DCVaR changes on average by {rise["NN"]:+.2f} for the networks
    and by {rise["FT"]:+.2f} for FT. A standard error on the test paths is at most
    {tested["dcvar_se"].max():.2f}, and the limit holds within two of them in {tested["holds"].sum()} of the
    {len(tested)} cases.
""")

# %% [markdown]
# ## Things to try
#
# **1. Mend Table 4.** Give the casualty line a shape of 30, and leave the book in force switched on for the
# row (0, 0, 1). What are the standard deviations of the two casualty rows now?

# %% tags=["answer"]
book = replace(study.book, casualty=dl.CasualtyLine(shape=30))
paths = study.paths(100_000)
alone = replace(book, in_force=(1, 1)).simulate(paths, seed).rewards([0, 0, 1]).std()
mixed = book.simulate(paths, seed).rewards([1, 1, 1]).std()
printed = published.TABLE_4.set_index("volumes").loc[["(0, 0, 1)", "(1, 1, 1)"], "std"].tolist()
assert not study.checked or np.allclose([alone, mixed], printed, rtol=0.02)
nb.say(
    f"They are {alone:.2f} and {mixed:.2f}."
    + f" The paper prints {printed[0]:.2f} and {printed[1]:.2f}." * study.is_paper
)

# %% [markdown]
# **2. Ask for the impossible.** In IF11 with the CSTB bounds, set the limit to a third of the risk of the
# book in force. What does `solve` say?

# %% tags=["answer"]
paths = max(20_000, study.paths(0))
try:
    impossible = replace(study.problem("IF11", "CSTB"), limit=round(risk["(1, 1, 0)"] / 3, 1))
    dl.solve(impossible, training=dl.Training(25, 4000, None, paths, paths, paths), progress=False)
except dl.InfeasibleError as error:
    nb.say(f"It raises `dl.InfeasibleError`, with the least risk that this short search found: *{error}*.")
else:
    nb.say("With these parameters it finds a policy after all: new business hedges the book in force.")
