# %% [markdown]
# # Errata
#
# Recomputing a paper line by line turns up slips, as it would in this book. We list those that a reader who
# implements the method would stumble on, each with the computation behind it. They are our reading, which the
# authors have not reviewed. The paper's main finding stands: a policy that adapts earns more at the same
# DCVaR.

# %% tags=["parameters"]
profile = "full"  # "quick" runs a small version, for tests

# %%
from dcvar_lib.paper import insurance_report, market_report, theory
from dcvar_lib.report import notebook as nb

nb.setup(profile)


def show(entries):
    for entry in entries.itertuples():
        nb.say(f"**{entry.where}.** {entry.printed}\n\n> {entry.finding}")


# %% [markdown]
# Each entry gives the place and the point, in our words, and then what we find.
#
# ## Theory

# %% tags=["hide-input"]
show(theory.errata())

# %% [markdown]
# ## Method and market

# %% tags=["hide-input"]
show(market_report.errata(profile))

# %% [markdown]
# ## Insurance

# %% tags=["hide-input"]
show(insurance_report.errata(profile))
