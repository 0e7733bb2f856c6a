# %% [markdown]
# # Reproduction report
#
# Does the paper reproduce? This page lists each of its theorems, figures and tables, with our result and a
# verdict. It is generated from the same experiments as the chapters, with the paper's parameters.

# %% tags=["parameters"]
profile = "full"  # "quick" runs a small version, for tests
verdicts = ["matches", "better", "differs"]  # the rows to list

# %%
import pandas as pd

from dcvar_lib.paper import insurance_report, market_report, theory
from dcvar_lib.report import notebook as nb

nb.setup(profile)
if not set(verdicts) <= {"matches", "better", "differs"}:
    raise ValueError(f'verdicts must be among "matches", "better" and "differs", got {verdicts!r}')
parts = {
    "theory": theory.findings(),
    "market": market_report.findings(profile),
    "insurance": insurance_report.findings(profile),
}
report = pd.concat(parts.values())


def show(part, caption):
    rows = parts[part][parts[part]["verdict"].isin(verdicts)]
    linked = rows.assign(
        item="[" + rows["item"] + "](" + rows["chapter"] + ".ipynb)", verdict="**" + rows["verdict"] + "**"
    )
    nb.table(
        linked[["item", "verdict", "ours", "paper", "reason"]], caption, name=f"report_{part}", markdown=True
    )


# %% tags=["hide-input"]
count = report["verdict"].value_counts().reindex(["matches", "better", "differs"], fill_value=0)
nb.say(
    f"Of the {len(report)} results that we compared with the paper, {count['matches']} match, "
    f"{count['better']} are better here, and {count['differs']} differ.",
    name="verdicts",
)

# %% [markdown]
# *Matches* means agreement within the tolerance given in the row. *Better* is a higher mean under the same
# limit, or less overfitting. Each item links to the chapter that computes it, where the standard errors are.
#
# ## Theory

# %% tags=["hide-input"]
show("theory", "Sections 2 and 3.")

# %% [markdown]
# ## Black–Scholes market

# %% tags=["hide-input"]
show("market", "Sections 4 and 5. Table 1's rows give expected terminal wealth at N = 4 / 12 / 52.")

# %% [markdown]
# ## Insurance
#
# The paper does not give all the parameters of its insurer, so these are results on a
# [reconstructed model](04_insurance_model.ipynb). Some of its parameters were fitted to the very tables
# compared here, and a network that earns more in it has not beaten the authors' in theirs.

# %% tags=["hide-input"]
show("insurance", "Section 6 and the appendix.")

# %% [markdown]
# ## What was not done
#
# We found no public code for the paper, so every comparison is with its printed figures, which come without
# standard errors. Its cited sources were not reread. Everything ran on a CPU: the `device` argument has never
# met a GPU. The slips that we found on the way are in the [errata](11_errata.ipynb).
