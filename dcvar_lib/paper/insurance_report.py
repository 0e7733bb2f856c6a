"""The insurance rows of the reproduction report and of the errata, from the chapters' own experiments."""

from dataclasses import replace

import numpy as np
import pandas as pd

from dcvar_lib.paper import insurance, insurance_fit, insurance_model
from dcvar_lib.paper import insurance_published as published

RESULTS, EXTENDED = "05_insurance_results", "06_extended_results"
Row = tuple[str, ...]


def findings(profile: str) -> pd.DataFrame:
    """Tables 2 to 9 and Figure 3: ours, the paper's, and a verdict derived from the two."""
    study = insurance.Study(profile)
    rows = [
        *_table_2(study),
        _figure_3(study),
        *_tables_3_and_4(study),
        *_tables_5_to_7(study),
        *_tables_8_and_9(study),
    ]
    return pd.DataFrame(rows, columns=["item", "chapter", "ours", "paper", "verdict", "reason"])


def _listed(values: pd.Series, digits: int = 1) -> str:
    return " / ".join(f"{value:.{digits}f}" for value in values)


def _verdict(close: bool) -> str:
    return "matches" if close else "differs"


def _table_2(study: insurance.Study) -> list[Row]:
    rows: list[Row] = []
    for (in_force, policy), group in insurance.table_2(study).groupby(["in_force", "policy"], sort=False):
        error = 100 * (group["mean"] / group["paper_mean"] - 1)
        tolerance, holds = 4 if policy == "FT" else 3, group["holds"].all()
        verdict = _verdict(holds and error.abs().max() < tolerance)
        reason = f"Means within {error.abs().max():.1f}%, on a reconstructed model."
        if policy == "NN" and holds and error.min() > -tolerance and error.max() >= tolerance:
            verdict = "better"
            reason = (
                f"Up to {error.max():.0f}% higher under the same limit, on a reconstructed model: the gap "
                "may come from training or from the model."
            )
        elif policy != "NN" and in_force == "IF11":
            reason += " These rows guided the choice of pricing rule and of fit."
        reason += "" if holds else " The limit is exceeded."
        item = f"Table 2, {in_force} {policy}: means for {' / '.join(group['bounds'])}"
        rows.append((item, RESULTS, _listed(group["mean"]), _listed(group["paper_mean"]), verdict, reason))
    return rows


def _figure_3(study: insurance.Study) -> Row:
    rows = insurance.table_2(study).query("in_force == 'IF00' and bounds == 'LO'").set_index("policy")
    var, std = rows["var"], rows["std"]
    return (
        "Figure 3: the network shifts the loss distribution",
        RESULTS,
        f"VaR from {var['FT']:.0f} (FT) to {var['NN']:.0f}, in IF00 LO",
        "a sketch of a translation",
        _verdict(var["NN"] < var["FT"] and abs(std["NN"] / std["FT"] - 1) < 0.1),
        f"The VaR moves {'left' if var['NN'] < var['FT'] else 'right'}, and the standard deviation goes from "
        f"{std['FT']:.1f} to {std['NN']:.1f}; a translation would keep it.",
    )


def _tables_3_and_4(study: insurance.Study) -> list[Row]:
    old = insurance.unit_table(study, published.TABLE_3, in_force=True)
    new = insurance.unit_table(study, published.TABLE_4, in_force=False)
    life = new["volumes"].str.endswith("0)")
    fitted = "The missing parameters were fitted to the single lines, on other paths."
    rows: list[Row] = []
    for item, table, remark in (
        ("Table 3: DCVaR", old, fitted),
        ("Table 4, life rows: DCVaR", new[life], fitted),
        ("Table 4, casualty rows: DCVaR", new[~life], "No casualty line gives both these rows and Table 2."),
    ):
        error = 100 * max((table[name] / table[f"paper_{name}"] - 1).abs().max() for name in ("std", "dcvar"))
        reason = f"Standard deviations and DCVaRs are up to {error:.1f}% apart. {remark}"
        rows.append(
            (
                item,
                EXTENDED,
                _listed(table["dcvar"]),
                _listed(table["paper_dcvar"]),
                _verdict(error < 8),
                reason,
            )
        )
    return rows


def _tables_5_to_7(study: insurance.Study) -> list[Row]:
    found, rows = insurance.solutions(study)[0], list[Row]()
    for number, names in ((5, ["LO", "CSTB"]), (6, ["TDB"])):
        excess = 0.0
        for solution in (found[key] for key in found if key[1] in names):
            volumes = solution.policy.volumes(solution.problem.book.simulate(10_000, study.seed))
            bounds = solution.problem.bounds
            excess = max(excess, (bounds.lower - volumes).max(), (volumes - bounds.upper).max())
        reason = f"On 10,000 paths the networks exceed them by at most {excess:.1g}."
        item = f"Table {number}: bounds {' and '.join(names)}"
        rows.append((item, EXTENDED, "used as printed", "inputs", _verdict(excess == 0), reason))
    table = insurance.table_7(study)
    columns = [f"{case}_{line}" for case in published.IN_FORCE for line in published.LINES]
    ours, paper = table[columns].to_numpy(), table[[f"paper_{name}" for name in columns]].to_numpy()
    last, apart = (table["year"] == table["year"].max()).to_numpy(), np.abs(ours - paper).sum() / paper.sum()
    theirs = insurance.published_schedules(study.paths(300_000), study.seed)["dcvar"]
    reason = (
        f"Single volumes differ by {apart:.0%} of the total; neighbouring cohorts are close substitutes. The "
        f"paper's schedules have a DCVaR of {theirs.min():.1f} to {theirs.max():.1f} in our model."
    )
    shares = (f"{volumes[last].sum() / volumes.sum():.0%} in the last year" for volumes in (ours, paper))
    return [*rows, ("Table 7: FT volumes", EXTENDED, *shares, _verdict(apart < 0.05), reason)]


def _tables_8_and_9(study: insurance.Study) -> list[Row]:
    both, rows = insurance.train_and_test(study), list[Row]()
    for number, case in ((8, "IF00"), (9, "IF11")):
        networks = both[(both["in_force"] == case) & (both["policy"] == "NN")].set_index(["set", "bounds"])
        rise = (
            networks.loc["Eval", ["dcvar", "paper_dcvar"]] - networks.loc["Train", ["dcvar", "paper_dcvar"]]
        )
        holds = networks.loc["Eval", "holds"].all()
        item = f"Table {number}, {case}: rise of the networks' DCVaR from training to test"
        reason = "A smaller rise is less overfitting, and we train for fewer epochs. "
        reason += f"The limit {'holds' if holds else 'fails'} on the test paths."
        lead = rise["paper_dcvar"].max() - rise["dcvar"].max()
        noise = 2 * np.hypot(*networks["dcvar_se"].groupby("set").max())
        verdict = "better" if holds and lead > noise else _verdict(holds and lead > -noise)
        rows.append(
            (item, EXTENDED, _listed(rise["dcvar"], 2), _listed(rise["paper_dcvar"], 2), verdict, reason)
        )
    return rows


def errata(profile: str) -> pd.DataFrame:
    """Each slip in the insurance sections: where it is, what is printed, and what a computation finds."""
    study = insurance.Study(profile)
    return pd.DataFrame([*_table_slips(study), *_model_slips(study)], columns=["where", "printed", "finding"])


def _table_slips(study: insurance.Study) -> list[Row]:
    casualty = insurance_fit.casualty_readings(insurance_fit.size(study.profile, 300_000))
    literal, scaled, twenty, thirty, paper = (row for _, row in casualty.iterrows())
    alone = (
        insurance.unit_table(study, published.TABLE_4, in_force=False).set_index("volumes").loc["(0, 0, 1)"]
    )
    schedules = insurance.published_schedules(study.paths(300_000), study.seed)
    gaps = (schedules["priced"] - schedules["paper_mean"]).abs()
    printed, ours = published.TABLE_2.set_index(insurance.KEYS), insurance.table_2(study)
    means, over = printed["mean"].unstack(), printed["dcvar"][printed["dcvar"] > published.LIMIT]
    found = insurance.solutions(study)[0]
    tight, loose = means.loc["IF00", "TDB"], means.loc["IF00", "CSTB"]
    largest = max(found[case, "CSTB"].baselines["FT"][:, 2].max() for case in published.IN_FORCE)
    return [
        (
            "Section 6.6.1",
            r"Casualty claims are $\Gamma(5, 1)$, and have a mean of about 10.",
            f"As stated, volumes (1, 1, 1) have a mean of {literal['mean_111']:.2f}, not "
            f"{paper['mean_111']:.2f}. Scaled to 10, their standard deviation is {scaled['std_111']:.2f}, "
            f"not {paper['std_111']:.2f}. A shape of 30 gives {thirty['std_111']:.2f}.",
        ),
        (
            "Table 4, row (0, 0, 1)",
            f"Casualty alone has a standard deviation of {paper['std_001']:.2f}.",
            f"That exceeds the {paper['std_111']:.2f} of all three lines, of which it is an independent "
            f"part. We find {alone['std']:.2f}, and {thirty['std_001']:.2f} with a shape of 30 and the book "
            "in force left on.",
        ),
        (
            "Tables 2 and 4",
            f"Volumes (2, 2, 2) have a standard deviation of {paper['std_222']:.2f} (IF00 TDB Const).",
            f"It must be twice that of (1, 1, 1), {2 * paper['std_111']:.2f}. A casualty shape of 20 gives "
            f"{twenty['std_222']:.2f}, so the tables seem to come from different runs.",
        ),
        (
            "Tables 2 and 7",
            "Table 7 holds the volumes of Table 2's FT rows.",
            f"At Table 4's margins they give Table 2's mean in {(gaps < 0.1).sum()} cases, and miss it by "
            f"{gaps[gaps >= 0.1].min():.1f} to {gaps.max():.1f} in the other {(gaps >= 0.1).sum()}.",
        ),
        (
            "Tables 5 and 7",
            f"CSTB caps casualty at {published.BOUNDS['CSTB'].upper[2]:g} in one and at "
            f"{published.CASUALTY_CAP_IN_TABLE_7:g} in the other.",
            f"We use Table 5. FT never writes more than {largest:.2f}, so neither cap binds it.",
        ),
        (
            "Table 2, IF00 TDB",
            "NN is in bold, and the text explains the case by the book in force.",
            f"FT is higher, at {tight['FT']:.3f} against {tight['NN']:.3f}, "
            "and IF00 has no book in force. Table 7 shows the cause: every life volume is at its cap.",
        ),
        (
            "Appendix A.4",
            "In IF00 the network gains little under both TDB and CSTB.",
            f"Under CSTB, Table 2 shows a gain of {loose['NN'] / loose['FT'] - 1:.0%} over FT.",
        ),
        (
            "Table 2",
            "The limit is 30, and no standard errors are given.",
            f"{len(over)} of the {len(printed)} policies exceed it, by up to "
            f"{over.max() - published.LIMIT:.2f}. On {study.training().test_paths:,} paths we find standard "
            f"errors of {ours['dcvar_se'].min():.2f} to {ours['dcvar_se'].max():.2f}; the paper does not "
            "state the size of its test set.",
        ),
    ]


def _model_slips(study: insurance.Study) -> list[Row]:
    book, paths = study.book, study.paths(50_000)
    survival = insurance_model.survival_check(book, paths).iloc[-1]
    known = insurance_model.predictability(book, study.paths(200_000))
    experience = insurance_model.finite_cohorts(book, 10_000).iloc[-1]
    data = replace(book, in_force=(1, 1)).simulate(paths)
    run_off = data.in_force.sum(2) * data._discount()
    margins = data._discount()[0] * data.results[:, 0, 0, :2].mean(0).sum()
    both = published.TABLE_3.iloc[-1]
    return [
        (
            "Appendix A.3, survival recursion",
            "$f_{h-1,x}$ on the right-hand side.",
            f"It must be $f_{{h-1,x+1}}$. Over {survival['years']:.0f} years that gives a survival of "
            f"{survival['recursion']:.4f}, simulation {survival['simulated']:.4f}, and the printed form "
            f"{survival['as_printed']:.4f}.",
        ),
        (
            "Appendix A.3, annual results",
            "Later results have a conditional mean of zero.",
            "Not quite, with Euler paths and the exact transform: a result has a correlation of "
            f"{known.loc['euler', 'correlation']:.3f} with last year's factor, against "
            f"{known.loc['exact', 'correlation']:.3f} with exact paths (± "
            f"{known['correlation_se'].max():.3f}).",
        ),
        (
            "Appendix A.3, annual results",
            "Results arise from both experience and revisions.",
            "In the large-portfolio limit a year's deaths are known at its start. The experience part has a "
            f"standard deviation of {experience['experience']:.4f}, and the revision "
            f"{experience['revision']:.4f}.",
        ),
        (
            "Section 6.3 and Appendix A.3, total result",
            "New business enters as $X_{i,\\,a+j-i}$, from $i = a + j$.",
            "That asks for $X_{i,0}$, which is not defined, and credits the last cohorts in force with their "
            f"margins, worth {margins:.2f}. Table 3 has a mean of {both['mean']:.2f}, so the index is one "
            "higher.",
        ),
        (
            "Appendix A.4, on Table 3",
            "The horizon is one year.",
            f"In our model the book in force has a standard deviation of {run_off[:, 0].std():.2f} over one "
            f"year and {run_off.sum(1).std():.2f} over five. The table's is {both['std']:.2f}, and only the "
            "five-year reading agrees with Table 2.",
        ),
    ]
